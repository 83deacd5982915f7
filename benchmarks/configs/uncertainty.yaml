# How well the default method knows its own error.
output_folder: results/benchmarks/uncertainty
methods: [patchgmm]
metrics: [coverage, estimate_error]
seeds: [0, 1, 2]
experiments:
  - {name: sparse, rates: [0.05]}
  - {name: noisy, rates: [0.1], noise: 0.05}
  - {name: bands, mask: bands, rates: [0.9]}
  - {name: rates, rates: [0.01, 0.02, 0.2, 0.5, 0.9, 0.99], seeds: [0]}
