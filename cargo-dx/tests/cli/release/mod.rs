//! The shapes of a release: names, places, generated files, bare executables and their kin.

mod auditable;
mod init;
mod layout;
mod parts;
mod sections;
mod selection;

use crate::support::{Outcome, Sandbox};

const NO_CORE: &str =
    "#![feature(no_core, lang_items)]\n#![no_core]\n#![no_main]\n#![allow(internal_features)]
#[lang = \"pointee_sized\"] pub trait PointeeSized {}
#[lang = \"meta_sized\"] pub trait MetaSized: PointeeSized {}
#[lang = \"sized\"] pub trait Sized: MetaSized {}
#[lang = \"copy\"] pub trait Copy {}
#[no_mangle] pub extern \"C\" fn start() -> i32 { 0 }";

const WINDOWS: &str = "x86_64-pc-windows-msvc";
const MACOS: &str = "aarch64-apple-darwin";

/// The program `app`, with `rest` after its `[package]` table.
fn app(rest: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox
        .package(".", "app", rest)
        .write("src/main.rs", "fn main() { println!(\"hello\") }")
        .lock(".");
    sandbox
}

/// A program that needs no standard library, so that rust-lld links it for Windows and macOS anywhere.
fn portable_app(rest: &str) -> Sandbox {
    let sandbox = app(rest);
    let config = format!(
        "[target.{WINDOWS}]\nlinker = 'rust-lld'\nrustflags = ['-Clink-arg=/ENTRY:start', '-Clink-arg=/SUBSYSTEM:console']\n\
         [target.{MACOS}]\nlinker = 'rust-lld'\nrustflags = ['-Clink-arg=-e', '-Clink-arg=_start', '-Cstrip=none']\n"
    );
    sandbox
        .write("src/main.rs", NO_CORE)
        .write(".cargo/config.toml", config);
    sandbox
}

/// `cargo dx` with unstable Rust, for [`portable_app`].
fn dx_unstable(sandbox: &Sandbox, args: &str) -> Outcome {
    Outcome::of(sandbox.dx_command(".", args).env("RUSTC_BOOTSTRAP", "1"))
}

#[track_caller]
fn assert_rebuilds(sandbox: &Sandbox, file: &str) {
    let report = sandbox.dx(&format!("verify {file} --rebuild --exact --json"));
    assert_eq!(report.exits(0).json()["verdict"], "identical");
}
