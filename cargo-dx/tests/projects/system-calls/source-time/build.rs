fn main() {
    let stamp = std::fs::metadata("build.rs").unwrap().modified().unwrap();
    println!("cargo:rustc-env=STAMP={stamp:?}");
}
