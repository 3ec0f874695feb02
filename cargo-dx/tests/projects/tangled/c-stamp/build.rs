use std::process::Command;

fn main() {
    let out = std::env::var("OUT_DIR").unwrap();
    let (object, library) = (format!("{out}/stamp.o"), format!("{out}/libstamp.a"));
    assert!(Command::new("cc")
        .args(["-fPIC", "-c", "stamp.c", "-o", &object])
        .status()
        .unwrap()
        .success());
    assert!(Command::new("ar")
        .args(["crD", &library, &object])
        .status()
        .unwrap()
        .success());
    println!("cargo:rustc-link-search=native={out}");
    println!("cargo:rustc-link-lib=static=stamp");
}
