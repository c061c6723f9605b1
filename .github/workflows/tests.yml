# This workflow has never been run. Only Linux has been tested, by .ci/run.
name: Tests

on: [push, pull_request]

permissions:
  contents: read

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12" # as in Slicer 5.12
      - name: Install the libraries that Qt and VTK load, and Connectome Workbench
        if: runner.os == 'Linux'
        run: |
          sudo apt-get update
          sudo apt-get install --yes libegl1 libgl1 libxkbcommon0 libdbus-1-3 libfontconfig1 libxrender1 libxt6 connectome-workbench
      - run: python -m pip install --editable ".[test]"
      - run: python -m pytest --numprocesses auto --maxprocesses 4 --dist loadgroup
        env:
          INFANTBRAIN_TEST_LONG: "1"
          OPENBLAS_NUM_THREADS: "1"
