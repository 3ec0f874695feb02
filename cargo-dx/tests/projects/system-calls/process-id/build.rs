fn main() {
    let stamp = std::process::id();
    println!("cargo:rustc-env=STAMP={stamp:?}");
}
