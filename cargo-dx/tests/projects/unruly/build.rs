//! Takes all that it can from the machine. Only a hermetic build of this repeats.

use std::process::Command;
use std::time::{Duration, Instant, SystemTime};
use std::{env, fs, thread};

const QUESTIONS: &str = r#"
    date +%s; id; whoami; uname -nrv; nproc; umask; pwd; head -n 1 /etc/os-release
    od -An -N8 -tx1 /dev/urandom; ls -lU --full-time pages | tail -n +2; mktemp > /dev/null; mktemp > /dev/null
    git describe --dirty; git rev-parse --abbrev-ref HEAD; git rev-list --count HEAD; git remote; git status --short
    "$RUSTC" --print sysroot
"#;

const COMPILE: &str = r#"
    cd "$OUT_DIR"
    make -s -f "$CARGO_MANIFEST_DIR/native/Makefile" VPATH="$CARGO_MANIFEST_DIR/native"
    make -q -f "$CARGO_MANIFEST_DIR/native/Makefile" VPATH="$CARGO_MANIFEST_DIR/native"
    cmake -B . -S "$CARGO_MANIFEST_DIR/native" && cmake --build .
"#;

fn sh(script: &str) -> String {
    let output = Command::new("sh").args(["-ec", script]).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn main() {
    let out = env::var("OUT_DIR").unwrap();
    let mut facts = sh(QUESTIONS);
    facts += &format!("{:?}\n{:?}\n", SystemTime::now(), thread::available_parallelism());
    for (name, value) in env::vars() {
        facts += &format!("{name}={value}\n");
    }
    fs::write(format!("{out}/facts"), facts).unwrap();

    // Each of these would wait for ever on a clock that stood quite still.
    let (started, date) = (Instant::now(), SystemTime::now());
    while started.elapsed() < Duration::from_millis(30) {
        thread::park_timeout(Duration::from_millis(10));
    }
    while date.elapsed().unwrap() < Duration::from_millis(60) {
        thread::sleep(Duration::from_millis(10));
    }

    sh(COMPILE);
    println!("cargo:rustc-link-search=native={out}");
    println!("cargo:rustc-link-lib=static=by_make");
    println!("cargo:rustc-link-lib=static=by_cmake");
}
