# From the repository's root: conda env create --file environment.yml
# `snakemake --sdm conda` builds from a copy with absolute paths.
name: hsi-ldmm
channels: [conda-forge]  # no `nodefaults`, which conda 26 takes for the name of a channel
dependencies:
  - python >=3.11,<3.14  # the pins have no wheels for later ones
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .[workflow,dev]
