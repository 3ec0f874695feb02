/// Stamps the package whose build script calls this.
pub fn stamp() {
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
    println!("cargo:rustc-env=STAMP={now}");
}
