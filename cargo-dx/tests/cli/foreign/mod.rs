//! Rebuilding binaries that a plain `cargo build` made, without a record.

#![cfg(all(target_os = "linux", target_arch = "x86_64", target_env = "gnu"))]

mod archives;
mod makers;
mod sources;

use std::collections::BTreeMap;

use object::{Object, ObjectSection, ObjectSymbol};
use serde_json::{Value, json};

use crate::support::{Outcome, Sandbox};

const MAIN: &str = r#"
#[inline(never)]
fn scale(n: usize) -> usize { n * 0x1234_5677 + if cfg!(feature = "extra") { 9 } else { 1 } }
fn main() { println!("a greeting {}", scale(std::env::args().count())); }
"#;

/// Writes a project to `app`, and builds a copy of it elsewhere into `made/app`.
fn made(manifest: &str, config: &str, flags: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox
        .package("app", "app", &format!("[features]\nextra = []\n{manifest}"))
        .write("app/src/main.rs", MAIN)
        .write("app/.cargo/config.toml", config)
        .lock("app")
        .copy("app", "elsewhere");
    sandbox.run(
        "elsewhere",
        &format!("cargo build --quiet --release {flags}"),
    );
    sandbox.write("made/app", sandbox.read("elsewhere/target/release/app"));
    sandbox
}

/// Where a section starts in the file.
fn offset_of(file: &[u8], section: &str) -> usize {
    let file = object::File::parse(file).unwrap();
    file.section_by_name(section)
        .unwrap()
        .file_range()
        .unwrap()
        .0 as usize
}

fn position(file: &[u8], bytes: &[u8]) -> usize {
    memchr::memmem::find(file, bytes).unwrap()
}

fn statuses(json: &Value) -> BTreeMap<&str, String> {
    let status = |file: &Value| match file["inert"] == true {
        true => "inert".to_owned(),
        false => file["status"].as_str().unwrap().to_owned(),
    };
    let files = json["files"].as_array().unwrap().iter();
    files
        .map(|file| (file["path"].as_str().unwrap(), status(file)))
        .collect()
}

#[test]
fn the_recipe_is_found_with_one_build_and_can_be_given_again() {
    let sandbox = made("[profile.release]\ndebug = 1\n", "", "--features extra");
    let info = sandbox.dx("info made/app --json").exits(0).json();
    let paths = &info["binaries"][0]["paths"];
    assert_eq!(paths["workspace"], json!(sandbox.path("elsewhere")));

    let args = "verify made/app --rebuild --from app --json";
    let json = sandbox
        .dx(&format!("{args} --save-recipe r.json"))
        .exits(0)
        .json();
    let binary = &json["binaries"][0];
    assert_eq!(
        (&json["verdict"], &binary["builds"]),
        (&json!("identical"), &json!(1))
    );
    assert_eq!(binary["recipe"]["cargo"]["features"]["all"], true);

    // The same bytes come from the description of this system, where there is one.
    let mut saved: Value = serde_json::from_slice(&sandbox.read("r.json")).unwrap();
    match &info["binaries"][0]["image"] {
        Value::Null => eprintln!("skipped: this system's C runtime has no description"),
        image => saved["recipes"][0]["link"]["runtime"] = image.clone(),
    }
    sandbox.write("r.json", format!("\u{feff}{saved:#}").replace('\n', "\r\n"));
    let json = sandbox
        .dx(&format!("{args} --recipe r.json"))
        .exits(0)
        .json();
    assert_eq!(json["binaries"][0]["recipe"], saved["recipes"][0]);

    saved["recipes"][0]["cargo"]["profile"] = json!("x --config=y");
    sandbox.write("r.json", saved.to_string());
    sandbox
        .dx(&format!("{args} --recipe r.json"))
        .exits(2)
        .says("not a plain word");
}

/// The source asks for no build id, so that only the digests and the table of symbols stand in the way.
#[test]
fn one_changed_byte_never_passes() {
    let config = "[build]\nrustflags = ['-Clink-arg=-Wl,--build-id=none']\n";
    let sandbox = made("", config, "");
    let good = sandbox.read("made/app");
    let file = object::File::parse(&*good).unwrap();
    let import = |name| {
        file.dynamic_symbols()
            .find(|it| it.name() == Ok(name))
            .unwrap()
            .index()
            .0
    };
    let version_of = |name| offset_of(&good, ".gnu.version") + 2 * import(name);
    let flipped = |at: usize| (at, good[at] ^ 1);
    for (name, (at, byte)) in [
        (
            "code",
            flipped(position(&good, &0x1234_5677_u32.to_le_bytes())),
        ),
        ("entry", flipped(offset_of(&good, ".text") + 1)),
        ("init", flipped(offset_of(&good, ".init") + 3)),
        ("data", flipped(position(&good, b"a greeting"))),
        ("name", flipped(position(&good, b"realpath\0"))),
        (
            "version",
            (version_of("realpath"), good[version_of("malloc")]),
        ),
        ("unversioned", (version_of("realpath"), 1)),
        ("library", flipped(position(&good, b"libgcc_s.so.1\0") + 12)),
    ] {
        let mut bad = good.clone();
        assert_ne!(std::mem::replace(&mut bad[at], byte), byte, "{name}");
        sandbox.write(&format!("made/{name}"), bad);
    }
    sandbox
        .dx("pack --dir made -o all.zip --level fast")
        .exits(0);
    let json = sandbox
        .dx("verify all.zip --rebuild --from app --json")
        .exits(1)
        .json();
    assert_eq!(json["code"], "differs.not_reproduced");
    let binaries = json["binaries"].as_array().unwrap();
    assert_eq!(binaries.len(), 9);
    for binary in binaries {
        assert_eq!(
            binary["verdict"] == "identical",
            binary["path"] == "app",
            "{}",
            binary["path"]
        );
    }
    let code = &binaries.iter().find(|it| it["path"] == "code").unwrap()["code"];
    assert_eq!(code["matching"].as_u64().unwrap() + 1, code["functions"]);
    assert_eq!(code["only_in_rebuild"][0]["name"], "app::scale");
}

#[test]
fn what_cannot_match_is_said_before_anything_is_built() {
    let sandbox = made("", "", "");
    let good = sandbox.read("made/app");
    let verify = |bytes: &[u8], status, reason: &str| {
        sandbox.write("changed", bytes);
        sandbox.dx("info changed").exits(0).says("rustc");
        let json = sandbox
            .dx("verify changed --rebuild --from app --json")
            .exits(status)
            .json();
        assert_eq!(
            (&json["causes"][0]["reason"], &json["binaries"][0]["builds"]),
            (&json!(reason), &json!(0))
        );
        json
    };
    let mut for_arm = good.clone();
    for_arm[18] = 183;
    assert_eq!(
        verify(&for_arm, 2, "unsupported")["code"],
        "error.unsupported"
    );

    let mut by_other_rustc = good.clone();
    by_other_rustc[position(&good, b"rustc version 1.") + 14] = b'7';
    assert_eq!(
        verify(&by_other_rustc, 2, "rustc")["code"],
        "error.toolchain_missing"
    );

    let planted = "/c/registry/src/i/log-0.4.1/src/lib.rs";
    let main = format!("fn main() {{ std::hint::black_box(&[{planted:?}]); }}");
    sandbox.write("elsewhere/src/main.rs", main);
    sandbox.run("elsewhere", "cargo build --quiet --release");
    let json = verify(
        &sandbox.read("elsewhere/target/release/app"),
        1,
        "dependencies",
    );
    assert_eq!(
        (&json["verdict"], &json["causes"][0]["crate"]),
        (&json!("wrong-source"), &json!("log"))
    );
}
