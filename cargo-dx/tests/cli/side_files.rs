//! Checksum files and minisign signatures beside an artifact.

use dx_core::Sha256;
use dx_core::keys::{SigningKey, minisign};
use serde_json::Value;

use crate::support::Sandbox;

/// A sandbox with `a.zip`, which has no side files, and the digest of that.
fn with_archive() -> (Sandbox, Sha256) {
    let sandbox = Sandbox::new();
    sandbox.write("site/index.html", "hello");
    sandbox.dx("pack --dir site -o a.zip").exits(0);
    sandbox.remove("a.zip.sha256");
    let digest = Sha256::of(&sandbox.read("a.zip"));
    (sandbox, digest)
}

fn verify(sandbox: &Sandbox, args: &str) -> Value {
    let outcome = sandbox.dx(&format!("verify --json {args}"));
    let json = outcome.json();
    outcome.exits(if json["ok"] == true { 0 } else { 1 });
    json
}

#[test]
fn a_checksum_file_must_match() {
    let (sandbox, right) = with_archive();
    let wrong = Sha256::of(b"");
    let (mismatch, unreadable) = (Some("refuse.hash_mismatch"), Some("refuse.schema_invalid"));
    sandbox.write("other/a.zip", "");
    for (file, text, is_used, code) in [
        (
            "a.zip.sha256",
            format!("SHA256 (renamed.zip) = {right}\n"),
            true,
            None,
        ),
        ("a.zip.sha256", format!("{wrong}  a.zip\n"), false, mismatch),
        ("a.zip.sha256", "<html>".to_owned(), false, unreadable),
        (
            "SHA256SUMS",
            format!("{wrong}  b.zip\n{right} *./a.zip\n"),
            true,
            None,
        ),
        (
            "SHA256SUMS",
            format!("{right}  b.zip\n{wrong}  a.zip\n"),
            false,
            mismatch,
        ),
        (
            "SHA256SUMS",
            format!("{right}  a.zip\n{wrong}  a.zip\n"),
            false,
            mismatch,
        ),
        (
            "SHA256SUMS",
            format!("{wrong}  b.zip\n{wrong}  data.zip\n"),
            false,
            None,
        ),
        (
            "SHA256SUMS",
            format!("{wrong}  dist/a.zip\n"),
            false,
            mismatch,
        ),
        ("SHA256SUMS", format!("{wrong}  other/a.zip\n"), false, None),
        (
            "SHA256SUMS",
            format!("{wrong}  x/a.zip\n{right}  y/a.zip\n"),
            true,
            None,
        ),
    ] {
        sandbox.write(file, &text);
        let json = verify(&sandbox, "a.zip");
        assert_eq!(json["code"].as_str(), code, "{text}");
        assert_eq!(json["checksum_files"][0] == file, is_used, "{text}");
        sandbox.remove(file);
    }
}

#[test]
fn our_minisign_signature_is_enough_and_follows_the_file() {
    let (sandbox, _) = with_archive();
    let made = sandbox.dx("keygen key --minisign --json").exits(0).json();
    let key = made["minisign_key"].as_str().unwrap();
    sandbox
        .dx("pack --dir site -o b.zip --minisign")
        .exits(2)
        .says("--sign");
    let printed = sandbox
        .dx("sign a.zip --key key --minisign")
        .exits(0)
        .stdout;
    let manifest: toml::Table = printed.parse().unwrap();
    let signing = &manifest["package"]["metadata"]["binstall"]["signing"];
    assert_eq!(signing["pubkey"].as_str(), Some(key));
    assert_eq!(signing["file"].as_str(), Some("{ url }.minisig"));
    sandbox.remove("a.zip.sig");
    for spelling in ["key.pub", key] {
        assert_eq!(
            verify(&sandbox, &format!("a.zip --key {spelling}"))["signature"],
            "trusted"
        );
    }

    let pack = "pack --dir site -o a.dxp --sign key --json";
    let packed = sandbox.dx(&format!("{pack} --minisign")).exits(0).json();
    assert_eq!(packed["minisign_key"], key);
    let signature = sandbox.read("a.dxp.minisig");
    sandbox.dx(pack).exits(0);
    assert_eq!(sandbox.read("a.dxp.minisig"), signature);
    sandbox.write("site/more", "").dx(pack).exits(0);
    assert!(!sandbox.path("a.dxp.minisig").exists());
    // The signature inside is good, but an installer would refuse this one.
    sandbox.write("a.dxp.minisig", signature);
    assert_eq!(
        verify(&sandbox, "a.dxp --key key.pub")["code"],
        "refuse.signature_invalid"
    );
}

#[test]
fn another_signers_minisign_signature_is_read_wherever_it_lies() {
    let (sandbox, digest) = with_archive();
    let theirs = SigningKey::from_seed([3; 32]);
    let public = format!(
        "untrusted comment: a key\n{}\n",
        theirs.public_key().to_minisign()
    );
    sandbox
        .write("theirs.pub", public)
        .dx("keygen other")
        .exits(0);
    let invalid = "refuse.signature_invalid";
    for file in ["a.zip.minisig", "a.zip.sig"] {
        sandbox.write(
            file,
            minisign::sign(&theirs, &sandbox.read("a.zip"), "a.zip"),
        );
        assert_eq!(verify(&sandbox, "a.zip")["signature"], "unchecked");
        assert_eq!(
            verify(&sandbox, "a.zip --key theirs.pub")["signature"],
            "trusted"
        );
        assert_eq!(verify(&sandbox, "a.zip --key other.pub")["code"], invalid);
        sandbox.write(file, minisign::sign(&theirs, b"another file", "a.zip"));
        assert_eq!(verify(&sandbox, "a.zip --key theirs.pub")["code"], invalid);
        sandbox.dx("extract a.zip out --key theirs.pub").exits(1);
        sandbox.remove(file);
    }

    let (right, wrong) = (
        format!("{digest}  a.zip\n"),
        format!("{}  a.zip\n", Sha256::of(b"")),
    );
    let unlisted = format!("{digest}  b.zip\n");
    let planted = format!("Some other document.\n{right}");
    for (list, signed, code) in [
        (&planted, &planted, Some("refuse.signature_required")),
        (&right, &right, None),
        (&right, &wrong, Some(invalid)),
        (&wrong, &wrong, Some(invalid)),
        (&unlisted, &unlisted, Some("refuse.signature_required")),
    ] {
        let signature = minisign::sign(&theirs, signed.as_bytes(), "SHA256SUMS");
        sandbox
            .write("SHA256SUMS", list)
            .write("SHA256SUMS.minisig", signature);
        assert_eq!(
            verify(&sandbox, "a.zip --key theirs.pub")["code"].as_str(),
            code
        );
    }
}
