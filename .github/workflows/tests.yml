# The README's two commands on each system. .ci/run has the long checks, and needs data that are not distributed.
name: Tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  tests:
    name: ${{ matrix.os }}, Python ${{ matrix.python }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
        python: ["3.11", "3.12"] # Mesa 3.3 on the first, and a later one on the second
    env:
      MPLBACKEND: agg
      OPENBLAS_NUM_THREADS: "1" # the tests already use every core
      OMP_NUM_THREADS: "1"
      VECLIB_MAXIMUM_THREADS: "1"
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - name: Install
        run: python -m pip install .
      - name: The main job
        run: ipmtwin compare --check
      - name: Install for the tests
        run: python -m pip install -e ".[app,bayes,cluster,rds,sensitivity,test]"
      - name: Quick tests # those that need outside data skip, and are listed
        run: python -m pytest -n auto -ra
