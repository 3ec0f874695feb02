fn main() {
    let stamp = std::thread::available_parallelism().unwrap();
    println!("cargo:rustc-env=STAMP={stamp:?}");
}
