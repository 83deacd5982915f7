# Denoising with faults that nobody marked, with and without the search for them.
output_folder: results/benchmarks/faults
scenes: [PU_crop, SDA_crop]
methods: [patchgmm, {method: patchgmm, options: {find_faults: false}, label: No search}]
metrics: [psnr, coverage]
experiments:
  - {name: none, rates: [1], noise: 0.02}
  - {name: gains, faults: [gains], rates: [1], noise: 0.02}
  - {name: photons, faults: [photons], rates: [1]}
  - {name: stripes, faults: [stripes], rates: [1], noise: 0.02}
  - {name: slanted, faults: [slanted], rates: [1], noise: 0.02}
  - {name: flat_field, faults: [flat_field], rates: [1], noise: 0.02}
  - {name: resampled, faults: [resampled], rates: [1], noise: 0.02}
  - {name: broken, faults: [broken], rates: [1], noise: 0.02}
  - {name: ripple, faults: [ripple], rates: [1], noise: 0.02}
  - {name: smeared, faults: [smeared], rates: [1]}
  - {name: patchy, faults: [patchy], rates: [1]}
  - {name: saturation, faults: [saturation], rates: [1], noise: 0.02}
  - {name: spikes, faults: [spikes], rates: [1], noise: 0.02}
  - {name: rays, faults: [rays], rates: [1], noise: 0.02}
  - {name: tracks, faults: [tracks], rates: [1], noise: 0.02}
  - {name: impulses, faults: [impulses], rates: [1], noise: 0.02}
  - {name: dead, faults: [dead], rates: [1], noise: 0.02}
  - {name: mixed, faults: [stripes, dead, spikes], rates: [1], noise: 0.02}
