name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    # The steps run on Debian, because Ubuntu has Chromium only as a snap.
    runs-on: ubuntu-latest
    container:
      image: python:3.11-bookworm
      options: --init --shm-size 1g
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - run: .ci/run
