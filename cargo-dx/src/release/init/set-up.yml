      - name: Keep line ends as they are committed
        run: git config --global core.autocrlf false
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
          submodules: <SUBMODULES>
      - name: Install Rust
        working-directory: <DIRECTORY>
        run: |
          rustup toolchain install<TOOLCHAIN> --no-self-update
          rustup target add "$TARGET"
