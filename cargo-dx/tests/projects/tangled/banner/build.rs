// Two faults in one line.
fn main() {
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
    let user = std::env::var("USER").unwrap_or_default();
    println!("cargo:rustc-env=STAMP=<b>{user}</b> at {now}");
}
