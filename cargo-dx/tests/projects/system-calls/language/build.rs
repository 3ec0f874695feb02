fn main() {
    let stamp = std::env::var("LANG").unwrap_or_default();
    println!("cargo:rustc-env=STAMP={stamp:?}");
}
