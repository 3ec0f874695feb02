name: Set up Rust
description: The toolchain and build cache of this repository's own workflows

inputs:
  toolchain:
    description: A rustup toolchain
    default: stable
  cache:
    description: Whether to restore and save built dependencies
    default: "true"

runs:
  using: composite
  steps:
    - uses: dtolnay/rust-toolchain@master
      with:
        toolchain: ${{ inputs.toolchain }}
        components: rustfmt, clippy
    - uses: Swatinem/rust-cache@v2
      if: ${{ inputs.cache == 'true' }}
