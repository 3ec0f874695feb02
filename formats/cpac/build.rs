//! Lets `lzham-sys` link: it asks for `libc++` on every platform.

use std::{env, fs, io, path::PathBuf};

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=build.rs");
    let is_linux = env::var("CARGO_CFG_TARGET_OS").is_ok_and(|os| os == "linux");
    if env::var_os("CARGO_FEATURE_LZHAM").is_some() && is_linux {
        let out_dir = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
        // The codec is compiled against libstdc++ there, so a linker script stands in for libc++.
        fs::write(out_dir.join("libc++.so"), "INPUT(-lstdc++)\n")?;
        println!("cargo::rustc-link-search=native={}", out_dir.display());
    }
    Ok(())
}
