//! `--trust-on-first-use`.

use crate::support::Sandbox;

/// The same tree, unsigned and signed by each of two keys.
fn releases(format: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("tree/file", "content");
    sandbox
        .dx(&format!("pack --dir tree -o unsigned.{format}"))
        .exits(0);
    for key in ["first", "second"] {
        sandbox.dx(&format!("keygen {key}")).exits(0);
        sandbox
            .dx(&format!("pack --dir tree -o {key}.{format} --sign {key}"))
            .exits(0);
    }
    sandbox
}

#[test]
fn the_first_signer_is_remembered_and_no_other_passes() {
    for format in ["dxp", "tar.gz"] {
        let sandbox = releases(format);
        let verify = |file: &str, name: &str, status| {
            let line = format!("verify {file}.{format} --trust-on-first-use {name} --json");
            sandbox.dx(&line).exits(status).json()
        };
        assert_eq!(
            verify("unsigned", "app", 1)["code"],
            "refuse.signature_required"
        );
        assert_eq!(verify("first", "app", 0)["signature"], "first-use");
        assert_eq!(verify("first", "app", 0)["signature"], "remembered");
        assert_eq!(
            verify("second", "App", 1)["code"],
            "refuse.signature_invalid"
        );
        assert_eq!(
            verify("unsigned", "app", 1)["code"],
            "refuse.signature_required"
        );
        assert_eq!(verify("second", "other", 0)["signature"], "first-use");
        verify("first", "../app", 2);

        let extract = format!("extract second.{format} out --trust-on-first-use app");
        sandbox.dx(&extract).exits(1).says("has changed");
        assert!(!sandbox.path("out").exists());
        let key = String::from_utf8(sandbox.read("second.pub")).unwrap();
        sandbox.append(".data/signers/app.pub", &key);
        sandbox.dx(&extract).exits(0);
        assert_eq!(sandbox.read("out/file"), b"content");

        // A memory that is damaged is no first use.
        sandbox.write(".data/signers/app.pub", "");
        verify("first", "app", 2);
    }
}

#[test]
fn a_file_that_fails_leaves_no_memory_and_one_run_has_one_signer() {
    let sandbox = releases("dxp");
    sandbox
        .dx("verify second.dxp --trust-on-first-use app --rebuild")
        .exits(2);
    assert!(!sandbox.path(".data/signers/app.pub").exists());
    let both = sandbox.dx("verify first.dxp second.dxp --trust-on-first-use app");
    both.exits(1).says("has changed");
}
