//! What is linked for Windows and macOS repeats. The programs are `no_core` and the linker is the
//! toolchain's own LLD, so no standard library of those targets is needed.

use object::Object;

use crate::support::{Outcome, Sandbox};

const NO_CORE: &str = r#"
#![feature(no_core, lang_items)]
#![no_core]
#![no_main]
#![allow(internal_features)]
#[lang = "pointee_sized"] pub trait PointeeSized {}
#[lang = "meta_sized"] pub trait MetaSized: PointeeSized {}
#[lang = "sized"] pub trait Sized: MetaSized {}
#[lang = "copy"] pub trait Copy {}
#[no_mangle] pub extern "C" fn start() -> i32 { 0 }
"#;

/// Packs for `target`, rebuilds, and gives the entry `product`.
fn repeated(target: &str, manifest: &str, link_args: &[&str], product: &str) -> Vec<u8> {
    let sandbox = Sandbox::new();
    let flags: Vec<_> = link_args
        .iter()
        .map(|arg| format!("-Clink-arg={arg}"))
        .collect();
    let source = if manifest.contains("[lib]") {
        "src/lib.rs"
    } else {
        "src/main.rs"
    };
    sandbox
        .package(".", "app", manifest)
        .write(source, NO_CORE)
        .write(
            ".cargo/config.toml",
            format!("[target.{target}]\nlinker = 'rust-lld'\nrustflags = {flags:?}"),
        )
        .lock(".");
    for args in [
        &format!("pack --target {target} -o app.dxp"),
        "verify app.dxp --rebuild --exact",
    ] {
        Outcome::of(sandbox.dx_command(".", args).env("RUSTC_BOOTSTRAP", "1")).exits(0);
    }
    sandbox.dx("extract app.dxp unpacked").exits(0);
    sandbox.read(&format!("unpacked/{product}"))
}

#[test]
fn a_macos_library_names_neither_its_path_nor_its_objects() {
    for profile in [
        "",
        "[profile.release]\ndebug = true\nsplit-debuginfo = 'unpacked'",
    ] {
        let manifest = format!("[lib]\ncrate-type = ['cdylib']\n{profile}");
        let library = repeated("aarch64-apple-darwin", &manifest, &[], "libapp.dylib");
        let text = String::from_utf8_lossy(&library);
        assert!(text.contains("@rpath/libapp.dylib") && !text.contains("dx-test-"));
    }
}

#[test]
fn a_windows_executable_keeps_a_pdb_identity_that_repeats() {
    let guids = ["/STACK:65536", "/STACK:131072"].map(|stack| {
        let link_args = ["/ENTRY:start", "/SUBSYSTEM:console", "/RELEASE", stack];
        let image = repeated("x86_64-pc-windows-msvc", "", &link_args, "app.exe");
        let file = object::File::parse(&*image).unwrap();
        file.pdb_info().unwrap().unwrap().guid()
    });
    assert_ne!(
        guids[0], guids[1],
        "two programs must not share an identity"
    );
}
