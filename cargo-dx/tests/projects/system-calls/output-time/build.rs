use std::os::unix::fs::MetadataExt;

fn main() {
    let path = std::env::var("OUT_DIR").unwrap() + "/touched";
    std::fs::write(&path, "").unwrap();
    let stamp = std::fs::metadata(&path).unwrap().mtime();
    println!("cargo:rustc-env=STAMP={stamp:?}");
}
