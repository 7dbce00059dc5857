# This workflow has not yet been run on GitHub. The script that it calls has been, on Debian 12.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        runner: [ubuntu-24.04, ubuntu-24.04-arm]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # A test installs from this repository with git.
      - uses: actions/setup-python@v5
        with:
          # The oldest and the newest, for `make test-versions`. The last is the default.
          python-version: |
            3.x
            3.11
      - run: .ci/run
      - if: failure()
        uses: actions/upload-artifact@v4
        with:
          name: logs-${{ matrix.runner }}
          path: build/logs
