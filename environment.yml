# From the repository's root: conda env create --file environment.yml
name: hsi-ldmm
channels: [conda-forge, nodefaults]
dependencies:
  - python >=3.11
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .[workflow,dev]
