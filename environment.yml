# For conda users: conda env create -f environment.yml
# The dependencies stand in pyproject.toml, and their pinned versions in constraints.txt.
name: openpoint
channels: [conda-forge]
dependencies:
  - python=3.13  # Binder understands no other form
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .[lab]
