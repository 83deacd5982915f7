# `make smoke`: every rule of the paper's workflow, on a tiny crop. The figures mean nothing.
output_folder: results-smoke
scenes: [IP]
methods: [ldmm2, patchgmm]  # LDMM2 runs APG for its start
require_all_methods: true
seeds: [0]
crop: {size: [24, 24], origin: centre}
experiments:
  - {name: smoke, title: A smoke test, rates: [0.1, 0.2], noise: 0.05}
