# For conda users: conda env create -f environment.yml
# The dependencies stand in pyproject.toml, and their pinned versions in constraints.txt.
name: openpoint
channels: [conda-forge]
dependencies:
  - python>=3.11,<3.14
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .[lab]
