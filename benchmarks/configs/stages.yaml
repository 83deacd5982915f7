# What each stage of the default method gives, on a cube of the kind that it is there for.
output_folder: results/benchmarks/stages
experiments:
  - name: smoothing
    scenes: [PU_crop]
    rates: [0.1]
    noise: 0.05
    methods:
      - &with {method: patchgmm, label: With}
      - &without {function: "benchmarks.stages:changed", label: Without, options: {smooths: false}}
  - name: misfits
    scenes: [mirrored]
    rates: [0.05]
    methods: [*with, {<<: *without, options: {discounts_misfits: false}}]
  - name: mixture_noisy
    scenes: [PU_crop]
    rates: [0.1]
    noise: 0.05
    methods: [*with, {<<: *without, options: {groups: 1}}]
  - name: mixture
    scenes: [JR]
    rates: [0.05]
    methods: [*with, {<<: *without, options: {groups: 1}}]
  - name: field
    scenes: [JR]
    mask: pixels
    rates: [0.2]
    methods: [*with, {<<: *without, options: {field_steps: 0}}]
  - name: similarity_noisy
    scenes: [PU_crop]
    rates: [0.1]
    noise: 0.05
    methods: [*with, {<<: *without, options: {passes: 0}}]
  - name: similarity
    scenes: [JR]
    rates: [0.05]
    methods: [*with, {<<: *without, options: {passes: 0}}]
  - name: rounds_in_each_tile
    scenes: [mosaic]
    rates: [0.05]
    methods: [*with, {<<: *without, options: {local_rounds: 0}}]
  - name: blur
    scenes: [rank128]
    rates: [0.1]
    noise: 0.02
    methods: [*with, {<<: *without, options: {without: [Blur]}}]
  - name: leftover
    scenes: [IP]
    rates: [0.05]
    methods: [*with, {<<: *without, options: {without: [Leftover]}}]
  - name: components
    scenes: [minerals]
    rates: [0.3]
    noise: 0.02
    methods: [*with, {<<: *without, options: {without: [Components]}}]
  - name: faint_signals
    scenes: [sources]
    rates: [1]
    noise: 0.01
    methods: [*with, {<<: *without, options: {without: [Faint]}}]
  - name: detail
    scenes: [JR]
    rates: [0.5]
    methods: [*with, {<<: *without, options: {without: [Detail]}}]
  - name: axes_from_denoised_scores
    scenes: [PU_crop]
    rates: [1]
    noise: 0.1
    methods: [*with, {<<: *without, options: {axis_rounds: 0}}]
  - name: similar_patches
    scenes: [PU_crop]
    rates: [1]
    noise: 0.03
    methods: [*with, {<<: *without, options: {without: [Similar]}}]
  - name: wide_patches
    scenes: [PU_crop]
    rates: [1]
    noise: 0.1
    methods: [*with, {<<: *without, options: {without: [WidePatches]}}]
  - name: stationary
    scenes: [smooth]
    rates: [1]
    noise: 0.01
    methods: [*with, {<<: *without, options: {without: [Stationary]}}]
  - name: local_rank
    scenes: [minerals]
    rates: [1]
    noise: 0.01
    methods: [*with, {<<: *without, options: {without: [LocalRank]}}]
