name: prepare
description: Python, with the packages and the compiled code of an earlier run.

runs:
  using: composite
  steps:
    - uses: actions/setup-python@v7
      with:
        python-version: "3.11"
    - id: keys
      run: bash .ci/cache-keys >> "$GITHUB_OUTPUT"
      shell: bash
    - uses: actions/cache@v5
      with:
        path: ~/.cache/uv
        key: packages-${{ github.job }}-${{ steps.keys.outputs.packages }}
    # numba knows a source file by its content, so the new dates of a checkout do no harm. Another
    # study may need more kernels, so it starts from the last cache and saves one of its own.
    - uses: actions/cache@v5
      with:
        path: |
          lib/**/*.nbi
          lib/**/*.nbc
        key: compiled-${{ github.job }}-${{ steps.keys.outputs.engine }}-${{ hashFiles('study.yml') }}
        restore-keys: compiled-${{ github.job }}-${{ steps.keys.outputs.engine }}-
