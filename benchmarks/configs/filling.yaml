# Our methods and the plain ones, under each pattern of loss.
output_folder: results/benchmarks/filling
methods:
  [apg, ldmm1, ldmm2, patchgmm, {method: patchgmm, options: {fast: true}}, tucker, cp, biharmonic, spectral]
experiments:
  - {name: sparse, rates: [0.05]}
  - {name: noisy, rates: [0.1], noise: 0.05}
  - {name: half, rates: [0.5], scenes: &two [PU_crop, JR]}
  - {name: columns, mask: columns, rates: [0.8], scenes: *two}
  - {name: lines, mask: lines, rates: [0.8], scenes: *two}
  - {name: pixels, mask: pixels, rates: [0.2], scenes: *two}
  - {name: blocks, mask: blocks, rates: [0.9], scenes: *two}
  - {name: bands, mask: bands, rates: [0.9], scenes: *two}
