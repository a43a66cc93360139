name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    container:
      image: mambaorg/micromamba:debian12-slim
      options: --user root
    timeout-minutes: 30
    steps:
      - run: apt-get update -qq && apt-get install -y -qq git
      - uses: actions/checkout@v4
      - run: .ci/run
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: quick
          path: |
            figures/quick
            results/quick/report.html
            results/quick/check.xml
