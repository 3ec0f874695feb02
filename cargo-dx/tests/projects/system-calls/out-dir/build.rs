fn main() {
    let stamp = std::env::var("OUT_DIR").unwrap();
    println!("cargo:rustc-env=STAMP={stamp:?}");
}
