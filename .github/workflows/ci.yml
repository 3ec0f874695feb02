name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

env:
  CARGO_TERM_COLOR: always

defaults:
  run:
    shell: bash

jobs:
  full:
    name: Formatting, lints, LZHAM, interop and the Python reader
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: ./.github/actions/rust
        with:
          # `cargo xtask promises` reads the JSON of this rustdoc.
          toolchain: "1.95"
      - run: .ci/run

  test:
    name: Tests on ${{ matrix.os }}, ${{ matrix.toolchain }}
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, ubuntu-24.04-arm, windows-2025, windows-11-arm, macos-15-intel, macos-15]
        toolchain: [stable, nightly]
        include:
          # The rust-version of Cargo.toml.
          - os: ubuntu-24.04
            toolchain: "1.95"
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    continue-on-error: ${{ matrix.toolchain == 'nightly' }}
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: ./.github/actions/rust
        with:
          toolchain: ${{ matrix.toolchain }}
      - run: cargo test --workspace --locked --no-fail-fast -- --skip conformance/
      - run: cargo xtask conformance --junit conformance.xml
        if: ${{ !cancelled() }}
      - uses: actions/upload-artifact@v4
        if: ${{ !cancelled() }}
        with:
          name: conformance-${{ matrix.os }}-${{ matrix.toolchain }}
          path: conformance.xml

  simd:
    name: SIMD tiers
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: ./.github/actions/rust
      - run: rustup target add aarch64-unknown-linux-gnu
      - run: sudo apt-get update && sudo apt-get install --yes qemu-user gcc-aarch64-linux-gnu libc6-dev-arm64-cross
      # Not every runner has AVX-512, so that tier alone may be skipped.
      - run: cargo xtask simd-matrix --require --tier scalar,sse2,sse4.1,avx2,neon
      - run: cargo xtask simd-matrix --tier scalar,avx512

  wine:
    name: The bytes of Windows against those of Linux
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: ./.github/actions/rust
      - run: rustup target add x86_64-pc-windows-gnu aarch64-apple-darwin
      - run: sudo apt-get update && sudo apt-get install --yes gcc-mingw-w64-x86-64-win32 wine wine64
      - run: cargo xtask platforms
      # The rest runs on real Windows, above.
      - run: cargo xtask wine --only commands

  coverage:
    name: Coverage
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: ./.github/actions/rust
      - run: cargo install --locked cargo-tarpaulin
      - run: cargo tarpaulin --workspace --locked --engine llvm --follow-exec --timeout 900 --out xml
      - uses: codecov/codecov-action@v5
        with:
          files: cobertura.xml
          token: ${{ secrets.CODECOV_TOKEN }}

  # Our own composite action, used as another project would use it.
  pack:
    name: Pack on one runner
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: ./.github/actions/rust
      - uses: ./.github/actions/dx
        with:
          command: pack
          args: --package cargo-dx

  rebuild:
    name: Rebuild on another
    needs: pack
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: ./.github/actions/rust
      - uses: ./.github/actions/dx
        with:
          command: verify
