fn main() {
    let stamp = std::fs::read_to_string("/proc/uptime").unwrap();
    println!("cargo:rustc-env=STAMP={stamp:?}");
}
