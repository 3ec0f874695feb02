      - name: Install cargo-dx
        working-directory: ${{ runner.temp }}
        run: |
          rustup toolchain install <DX-RUST> --profile minimal --no-self-update
          cargo +<DX-RUST> install --locked <DX-SOURCE> cargo-dx
