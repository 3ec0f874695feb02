//! The runner must turn red for the right reasons. The format under test here is hexadecimal text.

use std::fs;
use std::path::PathBuf;

use clap::Parser;
use serde_json::{Value, json};

use super::{Params, Refused, Suite, cli};
use crate::kit::{self, Tool};

const CODE: &str = "refuse.schema_invalid";

fn read(file: &[u8], _: &Params) -> Result<Value, Refused> {
    let bytes = hex::decode(file).map_err(|error| Refused::new(CODE, error))?;
    Ok(json!({ "size": bytes.len() }))
}

fn suite_writing(file: &'static str) -> Suite {
    let mut suite = Suite::new("hex", "txt", read);
    suite
        .valid("two", move || Ok(file.into()), || Ok(json!({ "size": 2 })))
        .param("key", "a b");
    suite.foreign("upper", || Ok(json!({ "size": 2 })));
    suite.invalid("odd", CODE, || Ok(b"686".into()));
    suite.property(
        "round-trip",
        8,
        || kit::payloads(50),
        |bytes| kit::same_bytes(&bytes, &hex::decode(hex::encode(&bytes))?),
    );
    // The name must be that of a real target.
    suite.fuzz("zip", |input| drop(hex::decode(input)));
    suite
}

fn suite() -> Suite {
    suite_writing("6869")
}

/// A folder of blessed goldens.
struct Scene(tempfile::TempDir);

impl Scene {
    fn new() -> Self {
        let scene = Self(tempfile::tempdir().unwrap());
        fs::create_dir_all(scene.path("valid")).unwrap();
        fs::write(scene.path("valid/upper.txt"), "6A6B").unwrap();
        scene.expect(suite(), &["--bless", "--all"], true, "7 passed, 0 failed\n");
        scene
    }

    fn path(&self, relative: &str) -> PathBuf {
        self.0.path().join("hex").join(relative)
    }

    #[track_caller]
    fn expect(&self, suite: Suite, arguments: &[&str], ok: bool, said: &str) -> String {
        let head = ["conformance", "--goldens", self.0.path().to_str().unwrap()];
        let options = cli::Options::try_parse_from(head.iter().chain(arguments)).unwrap();
        let mut out = Vec::new();
        let found = cli::run(&options, vec![suite], &mut out).unwrap();
        let out = String::from_utf8(out).unwrap();
        assert!(found == ok && out.contains(said), "{out}");
        out
    }
}

#[test]
fn any_flipped_byte_of_any_golden_fails_its_case() {
    let scene = Scene::new();
    for case in ["valid/two", "valid/upper", "invalid/odd"] {
        for path in ["txt", "json"].map(|extension| scene.path(case).with_extension(extension)) {
            let intact = fs::read(&path).unwrap();
            kit::every_flip(&intact, |copy| {
                fs::write(&path, copy)?;
                scene.expect(suite(), &[], false, &format!("FAILED hex/{case}\n"));
                Ok(())
            })
            .unwrap();
            fs::write(path, intact).unwrap();
        }
    }
}

#[test]
fn bless_does_not_change_a_vector() {
    let scene = Scene::new();
    scene.expect(
        suite_writing("6870"),
        &["--bless"],
        false,
        "the writer no longer gives",
    );
    assert_eq!(fs::read(scene.path("valid/two.txt")).unwrap(), b"6869");
}

#[test]
fn bless_does_not_add_a_vector_that_fails() {
    let (scene, mut suite) = (Scene::new(), suite());
    suite.invalid("sound", CODE, || Ok(b"68".into()));
    suite.invalid("other-code", "refuse.hash_mismatch", || Ok(b"6".into()));
    suite.valid(
        "other-size",
        || Ok(b"68".into()),
        || Ok(json!({ "size": 2 })),
    );
    scene.expect(suite, &["--bless"], false, "5 passed, 3 failed");
    assert_eq!(fs::read_dir(scene.path("invalid")).unwrap().count(), 2);
}

#[test]
fn a_suite_must_be_complete_and_declare_every_file() {
    let out = Scene::new().expect(
        Suite::new("hex", "txt", read),
        &[],
        false,
        "no vector declares",
    );
    assert!(
        out.contains("lacks valid goldens, invalid goldens, properties, a fuzz target"),
        "{out}"
    );
}

#[test]
fn properties_and_fuzz_bodies_can_fail() {
    let mut suite = suite();
    suite.property(
        "small",
        64,
        || 0..1000,
        |n| {
            anyhow::ensure!(n < 100, "too large");
            Ok(())
        },
    );
    suite.fuzz("even", |input| assert!(input.len() % 2 == 0));
    let out = Scene::new().expect(suite, &["--all"], false, "minimal failing input: 100");
    assert!(out.contains("lacks fuzz_targets/even.rs"), "{out}");
    assert!(
        out.contains("panicked on") && out.contains("odd.txt"),
        "{out}"
    );
}

#[test]
fn a_missing_tool_is_a_visible_skip() {
    let with_step = || {
        let mut suite = suite();
        let tool = Tool {
            name: "no-such-tool",
            install: "get <it>",
        };
        suite.interop("peer", move || tool.command().map(drop));
        suite
    };
    let scene = Scene::new();
    scene.expect(with_step(), &[], true, "5 passed, 0 failed, 1 skipped\n");
    scene.expect(
        with_step(),
        &["--require"],
        false,
        "install it with `get <it>`",
    );

    let junit = scene.path("junit.xml");
    scene.expect(with_step(), &["--junit", junit.to_str().unwrap()], true, "");
    let xml = fs::read_to_string(junit).unwrap();
    assert!(
        xml.contains(r#"<testsuite name="hex" tests="6" failures="0" skipped="1">"#),
        "{xml}"
    );
    assert!(xml.contains("`get &lt;it&gt;`\"/>"), "{xml}");
}

#[test]
fn shards_run_each_case_once() {
    let scene = Scene::new();
    let names = |shards: &[&str]| {
        let mut names = Vec::new();
        for shard in shards {
            let out = scene.expect(suite(), &["--json", "--shard", shard], true, "");
            let report: Value = serde_json::from_str(&out).unwrap();
            names.extend(
                report["cases"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .map(|case| case["name"].to_string()),
            );
        }
        names.sort();
        names
    };
    assert_eq!(names(&["1/1"]).len(), 5);
    assert_eq!(names(&["1/3", "2/3", "3/3"]), names(&["1/1"]));
    for shard in ["0/2", "3/2", "1"] {
        assert!(cli::Options::try_parse_from(["conformance", "--shard", shard]).is_err());
    }
}

#[cfg(unix)]
#[test]
fn another_implementation_is_held_to_the_protocol() {
    let scene = Scene::new();
    let refuse = format!(r#"echo '{{"code": "{CODE}"}}'; exit 1"#);
    let sound = format!(
        r#"case "$0 $1 $(cat)" in "hex key=a b 6869"|"hex  6A6B") echo '{{"size": 2}}';; *) {refuse};; esac"#
    );
    for (script, ok, said) in [
        (sound.as_str(), true, "3 passed, 0 failed\n"),
        (&refuse, false, "refused a valid file"),
        (
            r#"echo '{"size": 3}'"#,
            false,
            "at $.size: expected 2, got 3",
        ),
        (
            r#"echo '{"size": 2}'"#,
            false,
            "accepted a file that must get",
        ),
        (
            "echo crashed >&2; exit 1",
            false,
            "without a refusal code on stdout; stderr: crashed",
        ),
        ("exit 3", false, "0 passed, 0 failed, 3 skipped"),
    ] {
        let command = shlex::try_join(["sh", "-c", script]).unwrap();
        scene.expect(suite(), &["--against", &command], ok, said);
    }
    scene.expect(
        suite(),
        &["--against", "sh -c 'exec sleep 60'", "--timeout=0"],
        false,
        "no answer within",
    );
}
