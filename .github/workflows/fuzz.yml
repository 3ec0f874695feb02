name: Fuzz

on:
  schedule:
    - cron: "23 3 * * 1,4"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  list:
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    outputs:
      targets: ${{ steps.list.outputs.targets }}
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: ./.github/actions/rust
      - id: list
        run: |
          targets=$(cargo xtask fuzz --list)
          echo "targets=$targets" >> "$GITHUB_OUTPUT"

  fuzz:
    needs: list
    strategy:
      fail-fast: false
      matrix:
        target: ${{ fromJSON(needs.list.outputs.targets) }}
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    env:
      FUZZ_TARGET: ${{ matrix.target }}
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: ./.github/actions/rust
        with:
          toolchain: nightly
      - name: Continue from the last run's corpus
        uses: actions/cache@v4
        with:
          path: conformance/fuzz/corpus
          key: corpus/${{ matrix.target }}/${{ github.run_id }}
          restore-keys: corpus/${{ matrix.target }}/
      - run: cargo install --locked cargo-fuzz
      - run: cargo xtask fuzz "$FUZZ_TARGET" --time 900 --sanitizer address
      - uses: actions/upload-artifact@v4
        if: ${{ failure() }}
        with:
          name: regressions-${{ matrix.target }}
          path: conformance/fuzz/regressions
