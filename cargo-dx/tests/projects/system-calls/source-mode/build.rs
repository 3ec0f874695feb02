fn main() {
    let stamp = std::fs::metadata("build.rs").unwrap().permissions();
    println!("cargo:rustc-env=STAMP={stamp:?}");
}
