# The whole protocol. Edit it and run again: only what an edit affects is redone.
# docs/config.md describes every key.

scenes: [IP, PC, PU, SDA]  # names from the catalogue below, in the order of the tables' rows
require_all_scenes: false  # true: a scene that cannot be had stops the run
methods: [apg, ldmm1, ldmm2, patchgmm]  # patchgmm is not in the paper
# Baselines, sweeps and methods of your own go in that list too: see docs/your-method.md.
seeds: [0]  # several give mean ± standard deviation
metrics: [psnr, time]  # also mpsnr, ssim, sam, ergas
average: true  # a row for the mean of the scenes
# compare_with: ldmm2  # a table of paired differences from this method
scaling: cube  # to [0, 1] as a whole; or band, for each band on its own
output_folder: results

# Each experiment gives results/tables/<name>.csv, .md and .tex, and figures for each scene.
experiments:
  - name: table1
    title: "Table 1: from 5 % of the voxels"
    mask: random  # or columns, lines, pixels, blocks, bands
    rates: [0.05]  # the share of the voxels that is kept; several add a plot against the rate
    noise: 0  # standard deviation, on the [0, 1] scale; a list sweeps it
    band: 33  # shown in the figures, counted from 1
  - name: table2
    title: "Table 2: from 10 % of the voxels, with noise"
    mask: random
    rates: [0.10]
    noise: 0.05
    band: 38
  - name: table1_matched  # two settings found by matching Indian Pines; they are not the authors'
    title: "Table 1 again, with the settings that match the published figures"
    rates: [0.05]
    band: 33
    apg: {truncate: false}
    ldmm: {position: 3}
#  - name: faults
#    faults: [stripes, spikes]  # or any other of those in docs/config.md
#    rates: [1]
#    noise: 0.02

crop:  # a scene's own `crop` overrides this; a smaller scene is used whole
  size: [200, 200]
  origin: centre  # or [row, column], counted from 0; the paper gives none

apg:
  truncate: true  # false: no cap on the rank

ldmm:
  neighbours: 20
  iterations: 3
  position: 0  # the weight of a patch's place in the scene; the paper's text has none
  fidelity:  # λ for noisy samples, which the paper does not give; clean samples are kept exactly
    ldmm1: 1
    ldmm2: 200

download:
  timeout: 30  # seconds of silence before a mirror is given up
  retries: 1  # further tries of a mirror whose failure may pass

catalogue:
  IP:  # 145×145×200
    full_name: Indian Pines
    builtin: indian_pines  # ships with tensorly
  PC:  # 1096×715×102
    full_name: Pavia Centre
    homepage: https://www.ehu.eus/ccwintco/index.php/Hyperspectral_Remote_Sensing_Scenes
    file: data/raw/Pavia.mat
    variable: pavia
    checksum: sha256:b60341da323fd271cd97dd6d7a69514d385ccd7fdfc5a60c4ff5994b047f152e
    mirrors:
      - https://media.githubusercontent.com/media/hxlnwpu/Hyperspectral_image_classification/bd5beccbca612633a597f9af2f921421f51f6f68/Data/matData/Pavia.mat
      - https://www.ehu.eus/ccwintco/uploads/e/e3/Pavia.mat
  PU:  # 610×340×103
    full_name: Pavia University
    homepage: https://www.ehu.eus/ccwintco/index.php/Hyperspectral_Remote_Sensing_Scenes
    file: data/raw/PaviaU.mat
    variable: paviaU
    checksum: sha256:28447fa87f7a5797845e9a189c0da85e23b1d06a4ba7361e5ff44efbf834d2fb
    mirrors:
      - https://media.githubusercontent.com/media/hxlnwpu/Hyperspectral_image_classification/bd5beccbca612633a597f9af2f921421f51f6f68/Data/matData/PaviaU.mat
      - https://raw.githubusercontent.com/gokriznastic/HybridSN/8e9fd37cdcbff5f9717433cddb83f5215f9ec54e/data/PaviaU.mat
      - https://huggingface.co/datasets/danaroth/pavia/resolve/8582000f3769db8e19720efabd0692ad2edfde41/PaviaU.mat
      - https://www.ehu.eus/ccwintco/uploads/e/ee/PaviaU.mat
  SDA:  # 400×400×224
    full_name: San Diego airport
    homepage: https://github.com/huyanning/Hyperspectral-Anomaly-Detection
    file: data/raw/Sandiego.mat
    drop_bands: 1-6, 33-35, 97, 107-113, 153-166, 221-224  # the customary cut to 189
    checksum: git-sha1:0559ff9e2940a9e12f7a8395f2e0a20b2a2e6276
    mirrors:
      - https://raw.githubusercontent.com/huyanning/Hyperspectral-Anomaly-Detection/4b33663b0f72b567321abbfbb9e3b47303244fba/Sandiego.mat
  # mine:  # a complete cube of your own, in any format; add its name to `scenes`
  #   file: data/raw/mine.hdr
  #   label: My scene

# Damaged cubes of your own, which `snakemake cubes` restores with tiles as separate jobs.
cubes: []
#  - input: data/raw/line1.hdr
#    output: line1.hdr  # in results/cubes/
#  - {input: "data/raw/*.tif", denoise: true, report: true}  # each alone, under its own name
tile_jobs:
  threads: 2
  max_memory: 2G
  tiles_per_job: 64
