name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    container:
      image: python:3.11-bookworm
      options: --init --shm-size 1g
    env:
      CONTRACTS_REQUIRED: "1"
    steps:
      - uses: actions/checkout@v4
        with:
          path: fbsflow
          persist-credentials: false
      # The official contracts may not be published with the project. See CONTRIBUTING.md.
      - uses: actions/checkout@v4
        if: vars.CONTRACTS_REPOSITORY != ''
        with:
          repository: ${{ vars.CONTRACTS_REPOSITORY }}
          token: ${{ secrets.CONTRACTS_TOKEN }}
          path: shared/reference
          persist-credentials: false
      - uses: mamba-org/setup-micromamba@v2
        with:
          micromamba-binary-path: /usr/local/bin/micromamba
          init-shell: none
      - run: .ci/run
        working-directory: fbsflow
