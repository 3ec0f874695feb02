name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

defaults:
  run:
    shell: bash

# No job restores a cache: a release is built from the tag alone.
jobs:
  dist:
    strategy:
      matrix:
        os: [ubuntu-24.04, ubuntu-24.04-arm, windows-2025, windows-11-arm, macos-15-intel, macos-15]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: ./.github/actions/rust
        with:
          cache: "false"
      - run: cargo xtask conformance
      - run: cargo xtask dist
      - name: Keep one copy of the manuals
        if: ${{ matrix.os != 'ubuntu-24.04' }}
        run: rm target/dist/*-manuals.*
      - uses: actions/upload-artifact@v4
        with:
          name: dist-${{ matrix.os }}
          path: target/dist

  # A hermetic release must repeat on an image with another C compiler and C library.
  rebuild:
    needs: dist
    strategy:
      matrix:
        include:
          - { built: ubuntu-24.04, os: ubuntu-22.04 }
          - { built: ubuntu-24.04-arm, os: ubuntu-22.04-arm }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: ./.github/actions/rust
        with:
          cache: "false"
      - uses: actions/download-artifact@v5
        with:
          name: dist-${{ matrix.built }}
          path: ${{ runner.temp }}/dist
      - run: cargo run --locked -- verify "$RUNNER_TEMP"/dist/cargo-dx-*-linux-gnu.tar.gz --rebuild --exact

  publish:
    needs: [dist, rebuild]
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v5
        with:
          path: dist
          merge-multiple: true
      - name: Unpack the release, which must have the tag's version
        run: tar --extract --strip-components=1 --file "dist/cargo-dx-${GITHUB_REF_NAME#v}-x86_64-unknown-linux-gnu.tar.gz"
      - name: Sign
        env:
          DX_SIGNING_KEY: ${{ secrets.DX_SIGNING_KEY }}
        run: for file in dist/*.tar.gz dist/*.zip; do ./cargo-dx sign "$file" --key env:DX_SIGNING_KEY; done
      - name: Draft the release
        env:
          GH_TOKEN: ${{ github.token }}
        run: gh release create "$GITHUB_REF_NAME" dist/* --repo "$GITHUB_REPOSITORY" --draft --verify-tag --generate-notes
