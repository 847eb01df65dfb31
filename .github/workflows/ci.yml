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
