//! `pack --attest`, `verify --rebuild --attest` and `verify --rebuilders`.

use dx_attest::{Bundle, Role, Statement};
use dx_core::Sha256;
use dx_core::keys::{PublicKey, SigningKey};

use crate::support::{Outcome, Sandbox};

const TOO_FEW: &str = "refuse.too_few_rebuilders";

/// The statements about `file` by the key `name`.
fn statements(sandbox: &Sandbox, file: &str, name: &str) -> Vec<Statement> {
    let keys = PublicKey::parse_all(&sandbox.read(&format!("{name}.pub"))).unwrap();
    let bundle = Bundle::parse(&sandbox.read(&format!("{file}.intoto.jsonl")));
    let found = bundle.about(Sha256::of(&sandbox.read(file)), &keys).trusted;
    found.into_iter().map(|it| it.statement).collect()
}

fn with_keys(names: &[&str]) -> Sandbox {
    let sandbox = Sandbox::new();
    for name in names {
        sandbox.dx(&format!("keygen {name}")).exits(0);
    }
    sandbox
}

#[test]
fn a_rebuild_is_attested_only_after_a_pass_and_the_key_stays_hidden() {
    let sandbox = with_keys(&["maker", "first"]);
    sandbox
        .package("app", "app", "")
        .write("app/.gitignore", "target");
    let program = r#"fn main() { print!("{:?}", option_env!("REBUILDER_KEY")) }"#;
    sandbox
        .write("app/src/main.rs", program)
        .lock("app")
        .commit("app");
    let commit = sandbox.run("app", "git rev-parse HEAD").stdout;
    sandbox
        .dx_in(
            "app",
            "pack -o ../a.tar.xz --level fast --sign ../maker --attest",
        )
        .exits(0);
    let [provenance] = &statements(&sandbox, "a.tar.xz", "maker")[..] else {
        panic!("the maker says one thing");
    };
    assert_eq!(provenance.role, Role::Maker);
    assert_eq!(provenance.parameters["packages"][0]["name"], "app");
    assert_eq!(provenance.dependencies[0].commit_id(), Some(commit.trim()));
    let count = "verify a.tar.xz --rebuilders 1 --key maker.pub --key first.pub --json";
    sandbox
        .dx(count)
        .exits(1)
        .says(TOO_FEW)
        .says("the maker's provenance");

    let attest = |from: &str| {
        let args = format!("verify a.tar.xz --rebuild --from {from} --attest env:REBUILDER_KEY");
        let key = String::from_utf8(sandbox.read("first")).unwrap();
        Outcome::of(sandbox.dx_command(".", &args).env("REBUILDER_KEY", key))
    };
    let before = sandbox.read("a.tar.xz.intoto.jsonl");
    sandbox
        .copy("app", "changed")
        .append("changed/src/main.rs", "// more");
    attest("changed").exits(1);
    assert_eq!(sandbox.read("a.tar.xz.intoto.jsonl"), before);
    // Had the build seen the key, the program would differ.
    attest("app").exits(0).says("Attested");
    assert!(sandbox.read("a.tar.xz.intoto.jsonl").starts_with(&before));

    let counted = sandbox.dx(count).exits(0).json();
    assert_eq!(counted["signature"], "trusted");
    let rebuilder = &counted["rebuilders"][0];
    assert_eq!(rebuilder["verdict"], "identical");
    assert_eq!(rebuilder["commit"], commit.trim());
    let own = &statements(&sandbox, "a.tar.xz", "first")[0];
    assert_eq!(own.parameters["build"], provenance.parameters["build"]);
    let place = sandbox.path("app").display().to_string();
    assert!(!format!("{provenance:?}{own:?}").contains(&place));
}

#[test]
fn only_distinct_trusted_keys_that_rebuilt_these_bytes_count() {
    let sandbox = with_keys(&["maker", "a", "b"]);
    sandbox.write("site/index.html", "hello");
    sandbox.dx("pack --dir site -o a.zip").exits(0);
    let sha256 = Sha256::of(&sandbox.read("a.zip"));
    let line = |name: &str, sha256, verdict: &str| {
        let mut statement = Statement::new(Role::Rebuilder, "a.zip", sha256);
        statement
            .circumstances
            .insert("verdict".into(), verdict.into());
        statement.sign(&SigningKey::parse(&sandbox.read(name), None).unwrap())
    };
    let (a, b) = (
        line("a", sha256, "identical"),
        line("b", sha256, "identical"),
    );
    let both = "--key a.pub --key b.pub";
    for (second, flags, code) in [
        (&b, both, None),
        (&a, "--key a.pub --key a.pub --key b.pub", Some(TOO_FEW)),
        (&b, "--key a.pub --key maker.pub", Some(TOO_FEW)),
        (
            &line("b", Sha256::of(b""), "identical"),
            both,
            Some(TOO_FEW),
        ),
        (&line("b", sha256, "different-files"), both, Some(TOO_FEW)),
        (&line("b", sha256, "same-files"), both, None),
        (
            &line("b", sha256, "same-files"),
            "--key a.pub --key b.pub --exact",
            Some(TOO_FEW),
        ),
        (&b, "--rebuilder-key a.pub --rebuilder-key b.pub", None),
        (
            &b,
            "--rebuilder-key a.pub --rebuilder-key b.pub --key maker.pub",
            Some("refuse.signature_required"),
        ),
    ] {
        sandbox.write("a.zip.intoto.jsonl", format!("{a}{second}"));
        let outcome = sandbox.dx(&format!("verify a.zip --rebuilders 2 --json {flags}"));
        let json = outcome.exits(code.map_or(0, |_| 1)).json();
        assert_eq!(json["code"].as_str(), code, "{flags}");
    }
    for flags in ["--rebuilders 1", "--rebuilders 0 --key a.pub", "--attest a"] {
        sandbox.dx(&format!("verify a.zip {flags}")).exits(2);
    }
    let key = sandbox.read("a");
    let slip = sandbox.dx("verify a.zip --rebuild --attest a --attestations a");
    slip.exits(2).says("not a file of attestations");
    assert_eq!(sandbox.read("a"), key);
}

#[test]
fn keys_can_vouch_for_a_program_that_has_no_record() {
    let sandbox = with_keys(&["a"]);
    let key = SigningKey::parse(&sandbox.read("a"), None).unwrap();
    let program = b"\x7fELF and the rest of a program";
    let mut statement = Statement::new(Role::Rebuilder, "app", Sha256::of(program));
    statement
        .circumstances
        .insert("verdict".into(), "identical".into());
    sandbox
        .write("app", program)
        .write("app.intoto.jsonl", statement.sign(&key));
    let (counted, signed) = (
        "verify app --rebuilders 1 --key a.pub",
        "verify app --key a.pub",
    );
    sandbox.dx(counted).exits(0);
    sandbox
        .dx(signed)
        .exits(1)
        .says("refuse.signature_required");
    sandbox.write(
        "app.minisig",
        dx_core::keys::minisign::sign(&key, program, "app"),
    );
    sandbox.dx(signed).exits(0).says("signed by the given key");

    sandbox.append("app", "!");
    sandbox.dx(signed).exits(1).says("refuse.signature_invalid");
    std::fs::remove_file(sandbox.path("app.minisig")).unwrap();
    sandbox.dx(counted).exits(1).says("about other bytes");
}
