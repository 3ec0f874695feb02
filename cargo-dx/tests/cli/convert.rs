//! `convert`.

use serde_json::json;

use crate::support::{Member, Sandbox};

const PACKAGE_JSON: &str = r#"{
  "name": "@scope/thing", "version": "1.0.0-beta", "description": "A thing",
  "author": {"name": "The makers", "email": "makers@example.org"}, "license": [{"type": "MIT"}, "ISC"],
  "scripts": {"test": "node test.js", "build": "make"}, "main": "index.js",
  "dependencies": {"left": "git+https://example.org/left.git"}
}"#;

#[test]
fn an_untidy_npm_tarball_becomes_a_package() {
    let sandbox = Sandbox::new();
    let manifest = format!("\u{feff}{}", PACKAGE_JSON.replace('\n', "\r\n"));
    sandbox.tarball(
        "in.tgz",
        &[
            ("./thing/index.js", Member::File(0o644, b"first")),
            ("thing/index.js", Member::File(0o644, b"last")),
            ("thing/linked.js", Member::HardLink("thing/index.js")),
            (
                "thing/package.json",
                Member::File(0o600, manifest.as_bytes()),
            ),
        ],
    );
    sandbox
        .dx("verify in.tgz")
        .exits(1)
        .says("cargo dx convert");

    let outcome = sandbox.dx("convert in.tgz out.dxp --json").exits(0);
    let outcome = outcome
        .says("appears twice")
        .says("hard link becomes a copy")
        .says("mode 0600 becomes 0644");
    let expected = json!({
        "name": "@scope/thing", "version": "1.0.0-beta", "description": "A thing",
        "authors": ["The makers <makers@example.org>"], "license": "MIT OR ISC",
        "scripts": [["test", "node test.js"], ["build", "make"]], "exports": [[".", "index.js"]],
        "dependencies": [{ "name": "left", "requirement": "git+https://example.org/left.git", "dev": false, "optional": false, "peer": false }],
    });
    assert_eq!(outcome.json()["metadata"], expected);
    sandbox.dx("info out.dxp").exits(0).says("@scope/thing");
    sandbox.dx("extract out.dxp node_modules/thing").exits(0);
    assert_eq!(
        sandbox.names("node_modules/thing"),
        ["index.js", "linked.js", "package.json"]
    );
    assert_eq!(sandbox.read("node_modules/thing/index.js"), b"last");

    sandbox
        .dx("convert out.dxp back.tgz")
        .exits(0)
        .says("no room for the package's metadata");
    sandbox.dx("list back.tgz").says("package/index.js");
    sandbox
        .dx("convert in.tgz kept.dxp --top-folder keep")
        .exits(0);
    sandbox.dx("list kept.dxp").says("thing/index.js");
}

#[test]
fn a_broken_manifest_costs_only_the_description() {
    let sandbox = Sandbox::new();
    sandbox
        .write("tree/package/package.json", "{ not json")
        .dx("pack --dir tree -o in.tgz")
        .exits(0);
    sandbox
        .dx("convert in.tgz out.dxp")
        .exits(0)
        .says("no description from package.json");
    assert_eq!(sandbox.dx("list out.dxp").stdout, "package.json\n");
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs `ulimit -d`")]
fn nesting_in_a_manifest_does_not_multiply_its_memory() {
    let sandbox = Sandbox::new();
    let nested = "[".repeat(100) + &"0,".repeat(400_000) + "0" + &"]".repeat(100);
    sandbox
        .write(
            "tree/package/package.json",
            format!(r#"{{"name": "deep", "x": {nested}}}"#),
        )
        .dx("pack --dir tree -o in.tgz")
        .exits(0);
    let report = sandbox
        .dx_within(512, "convert in.tgz out.dxp -j1 --json")
        .exits(0)
        .json();
    assert_eq!(report["metadata"]["name"], "deep");
}

#[test]
fn a_crate_brings_its_manifest_along() {
    let sandbox = Sandbox::new();
    let manifest = r#"
        package = { name = "thing", version = "0.1.0", authors = ["The makers"], license = "MIT" }
        lib = { path = "src/lib.rs" }
        dependencies = { short = { package = "long-name", version = "1", optional = true } }
        target.'cfg(unix)'.dev_dependencies = { tester = "0.2" }"#;
    sandbox
        .write("tree/thing-0.1.0/Cargo.toml", manifest)
        .dx("pack --dir tree -o in.crate")
        .exits(0);
    let metadata = &sandbox
        .dx("convert in.crate out.dxp --json")
        .exits(0)
        .json()["metadata"];
    assert_eq!(
        (&metadata["name"], &metadata["exports"]),
        (&json!("thing"), &json!([["thing", "src/lib.rs"]]))
    );
    let expected = json!([
        { "name": "long-name", "requirement": "1", "dev": false, "optional": true, "peer": false },
        { "name": "tester", "requirement": "0.2", "dev": true, "optional": false, "peer": false },
    ]);
    assert_eq!(metadata["dependencies"], expected);
    sandbox.dx("convert out.dxp back.crate").exits(0);
    assert_eq!(sandbox.read("back.crate"), sandbox.read("in.crate"));
}

#[test]
fn any_other_tree_goes_through_every_format_unchanged() {
    let sandbox = Sandbox::new();
    sandbox
        .write("tree/only/tool", "text")
        .set_mode("tree/only/tool", 0o755)
        .symlink("tool", "tree/only/link")
        .directory("tree/only/empty");
    sandbox.dx("pack --dir tree -o start.dxp").exits(0);
    let optional = [
        ("dompkg", cfg!(feature = "dompkg")),
        ("cpar", cfg!(feature = "cpac")),
    ];
    let optional = optional
        .into_iter()
        .filter_map(|(format, is_built)| is_built.then_some(format));
    let mut last = "start.dxp".to_owned();
    for format in ["tar.gz", "arcx", "zip"]
        .into_iter()
        .chain(optional)
        .chain(["tar.zst", "dxp"])
    {
        let next = format!("step.{format}");
        assert_eq!(
            sandbox
                .dx(&format!("convert -q {last} {next}"))
                .exits(0)
                .stderr,
            ""
        );
        last = next;
    }
    assert_eq!(sandbox.read("step.dxp"), sandbox.read("start.dxp"));
    sandbox
        .dx("convert step.zip bare.zip --top-folder drop")
        .exits(0);
    assert_eq!(sandbox.dx("list bare.zip").stdout, "empty/\nlink\ntool\n");
}

#[test]
fn a_signature_is_checked_and_never_dropped_in_silence() {
    let sandbox = Sandbox::new();
    sandbox.write("tree/a", "text");
    for command in [
        "keygen key",
        "keygen other",
        "pack --dir tree -o in.dxp --sign key",
    ] {
        sandbox.dx(command).exits(0);
    }
    sandbox
        .dx("convert in.dxp out.zip --key other.pub")
        .exits(1)
        .says("refuse.signature_invalid");
    assert!(!sandbox.path("out.zip").exists());
    sandbox
        .dx("convert in.dxp out.zip --key key.pub --sign other")
        .exits(0)
        .says("is dropped");
    let renewed = sandbox.dx("convert -q in.dxp again.zip --sign key");
    assert_eq!(renewed.exits(0).stderr, "");
    sandbox.dx("verify out.zip --key other.pub").exits(0);
    sandbox
        .dx("convert -q out.zip out.dxp")
        .exits(0)
        .says("is dropped");
    sandbox.dx("convert in.dxp out").exits(2).says("--format");
}

#[test]
fn a_converted_release_still_rebuilds() {
    let sandbox = Sandbox::new();
    sandbox.fixture("clean-single", "app").commit("app");
    sandbox.dx_in("app", "pack -o ../app.dxp").exits(0);
    for (from, to, verdict) in [
        ("app.dxp", "app.zip", "identical"),
        ("app.zip", "back.dxp", "same-files"),
    ] {
        sandbox.dx(&format!("convert {from} {to}")).exits(0);
        let report = sandbox
            .dx(&format!("verify {to} --rebuild --from app --json"))
            .exits(0)
            .json();
        assert_eq!(report["verdict"], verdict);
        sandbox.dx(&format!("diff app.dxp {to}")).exits(0);
    }
}

#[test]
#[cfg(feature = "dompkg")]
fn unknown_dompkg_fields_are_never_dropped_in_silence() {
    let sandbox = Sandbox::new();
    let goldens = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../goldens/dompkg/valid");
    for (golden, output, warns) in [
        ("unknown-fields", "out.dxp", true),
        ("unknown-fields", "out.dompkg", false),
        ("package-default", "out.dxp", false),
    ] {
        sandbox.write(
            "in",
            std::fs::read(goldens.join(format!("{golden}.dompkg"))).unwrap(),
        );
        let said = sandbox.dx(&format!("convert in {output}")).exits(0).stderr;
        assert_eq!(
            said.contains("does not know"),
            warns,
            "{golden} to {output}"
        );
    }
}
