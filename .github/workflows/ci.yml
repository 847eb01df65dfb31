# This workflow has not been run: we have only run .ci/run itself, on Debian.
name: CI
on: [push, pull_request]
permissions:
  contents: read
jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      # The runner has Chrome, and Ubuntu's Chromium is only a snap.
      - run: CHROMIUM=$(command -v google-chrome) .ci/run
  # The README's commands for a machine with no make.
  laptop:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest, macos-15-intel]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: python -m pip install -c constraints.txt -e ".[lab,test]"
      - run: qpm run --jobs 2
      - run: qpm compare build figures
      - run: python -m pytest --nbval
