# Synthetic cubes of many components, as in microscopy and astronomy.
output_folder: results/benchmarks/synthetic
scenes: [moving_lines, minerals, sources, rank128, smooth]
methods: [blur, pca, patchgmm]
experiments:
  - {name: denoised, rates: [1], noise: 0.01}
  - {name: clean, rates: [0.1, 0.5]}
  - {name: noisy, rates: [0.3], noise: 0.02}
