# Written by `cargo dx init`, and yours to change. What is packed is set in Cargo.toml.
name: Release

on:
  push:
    tags: ["v[0-9]*", "[0-9]*"]

permissions:
  contents: read

defaults:
  run:
    shell: bash

env:
  <VARIABLES>

# No job restores a cache: a release is built from the tag alone.
jobs:
  pack:
    strategy:
      matrix:
        include:
<PACK-MATRIX>
    runs-on: ${{ matrix.os }}
    timeout-minutes: 120
    env:
      TARGET: ${{ matrix.target }}
    steps:
<SET-UP>
<INSTALL-STEP>
      - name: Pack
        working-directory: <DIRECTORY>
        run: cargo-dx pack<PACKAGES><TARGET-FLAG> --out-dir "$RUNNER_TEMP/dist" ${{ matrix.flags }}
      - uses: actions/upload-artifact@v4
        with:
          name: packed-${{ matrix.target }}
          path: ${{ runner.temp }}/dist
          if-no-files-found: error

  # A hermetic build is rebuilt on another image. The others need the same linker, so they get
  # another runner of the same image.
  rebuild:
    needs: pack
    strategy:
      fail-fast: false
      matrix:
        include:
<REBUILD-MATRIX>
    runs-on: ${{ matrix.os }}
    timeout-minutes: 120
    env:
      TARGET: ${{ matrix.target }}
    steps:
<SET-UP>
<INSTALL-STEP>
      - uses: actions/download-artifact@v5
        with:
          name: packed-${{ matrix.target }}
          path: ${{ runner.temp }}/dist
      - name: Rebuild
        working-directory: <DIRECTORY>
        run: |
          for checksum in "$RUNNER_TEMP"/dist/*.sha256; do
            cargo-dx verify "${checksum%.sha256}" --rebuild --exact
          done

  # This job has the key, and so runs no code of the project or of its dependencies.
  sign:
    needs: rebuild
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    environment: release
    steps:
<INSTALL-STEP>
      - uses: actions/download-artifact@v5
        with:
          pattern: packed-*
          path: dist
          merge-multiple: true
      - name: Sign
        working-directory: dist
        env:
          DX_SIGNING_KEY: ${{ secrets.DX_SIGNING_KEY }}
        run: |
          for checksum in ./*.sha256; do
            cargo-dx sign "${checksum%.sha256}" --key env:DX_SIGNING_KEY --minisign --attest
          done
          cat ./*.sha256 > SHA256SUMS
          for record in *.dx.json; do
            if [ -e "$record" ]; then sha256sum -- "$record" >> SHA256SUMS; fi
          done
      - uses: actions/upload-artifact@v4
        with:
          name: signed
          path: dist

  draft:
    needs: sign
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v5
        with:
          name: signed
          path: dist
      - name: Draft the release
        env:
          GH_TOKEN: ${{ github.token }}
        run: gh release create "$GITHUB_REF_NAME" dist/* --repo "$GITHUB_REPOSITORY" --draft --verify-tag --generate-notes
