use std::{env, fs};

// All that this writes differs between builds, and none of it reaches the binary.
fn main() {
    let out = env::var("OUT_DIR").unwrap();
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
    fs::write(
        format!("{out}/answer.rs"),
        "#[inline]\npub fn answer() -> u8 { 42 }",
    )
    .unwrap();
    fs::write(
        format!("{out}/index.rs"),
        format!("include!(\"{out}/answer.rs\");"),
    )
    .unwrap();
    fs::write(
        format!("{out}/build.log"),
        format!("process {}", std::process::id()),
    )
    .unwrap();
    println!("cargo:rustc-env=BUILT_AT={now}");
}
