# What the configs beside this one share. `make bench PARTS=filling` runs one, and so does
#   snakemake --cores 8 --configfile benchmarks/configs/scenes.yaml benchmarks/configs/filling.yaml
scenes: [IP, PU_crop, PC_crop, SDA_crop, JR]
crop: {size: [1000, 1000]}  # so each is used whole
require_all_methods: true
metrics: [psnr]
average: false

catalogue:
  # Real scenes: docs/benchmarks.md says where each comes from.
  PU_crop: {label: PU crop, file: data/crops/UPavia_Subset.mat}
  PC_crop: {label: PC crop, file: data/crops/pavia.mat}
  SDA_crop:
    label: SDA crop
    file: data/crops/Sandiego.mat
    drop_bands: 1-6, 33-35, 97, 107-113, 153-166, 221-224
  JR: {label: JR, file: data/crops/JasperRidge2_R198.mat}
  # `make bench` writes these. Two are large scenes made of the real ones, and five are synthetic.
  mirrored: {label: "PU crop, mirrored", file: data/made/mirrored.npy}
  mosaic: {label: Mosaic, file: data/made/mosaic.npy}
  moving_lines: {label: Moving lines, file: data/made/moving_lines.npy}
  minerals: {label: 36 minerals, file: data/made/minerals.npy}
  sources: {label: Small sources, file: data/made/sources.npy}
  rank128: {label: Rank 128, file: data/made/rank128.npy}
  smooth: {label: Very smooth, file: data/made/smooth.npy}
