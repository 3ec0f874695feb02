fn main() {
    let stamp = 1970 + std::time::UNIX_EPOCH.elapsed().unwrap().as_secs() / 31_556_952;
    println!("cargo:rustc-env=STAMP={stamp:?}");
}
