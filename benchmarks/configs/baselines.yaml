# The baselines of the completion literature, beside LDMM2 and the default method.
output_folder: results/benchmarks/baselines
methods: [halrtc, tnn, tctv, {method: tctv, options: {growth: 1.1}}, ldmm2, patchgmm]
metrics: [psnr, mpsnr, ssim, sam, ergas, time]
average: true
compare_with: patchgmm
experiments:
  - {name: sparse, rates: [0.05]}
