//! Encrypted DXP, and proving one file with `cat --key`.

use dx_core::keys::SigningKey;

use crate::support::{Outcome, Sandbox};

const SECRET: &str = "the launch is on Tuesday\n";

/// The tree `site`, and the keys `ann`, `bob` and `eve`.
fn site() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox
        .write("site/secret-plan.txt", SECRET)
        .write("site/large.txt", "filler\n".repeat(5000));
    for (seed, name) in [(1, "ann"), (2, "bob"), (3, "eve")] {
        let key = SigningKey::from_seed([seed; 32]);
        sandbox
            .write(name, key.to_openssh().unwrap().as_bytes())
            .write(&format!("{name}.pub"), key.public_key().to_openssh());
    }
    sandbox
}

fn code(sandbox: &Sandbox, args: &str) -> serde_json::Value {
    sandbox.dx(&format!("{args} --json")).exits(1).json()["code"].take()
}

#[test]
fn only_recipients_read_an_encrypted_package() {
    let sandbox = site();
    let pack = "pack --dir site -o a.dxp --encrypt-to ann.pub --encrypt-to bob.pub --sign eve";
    sandbox.dx(pack).exits(0);
    let file = sandbox.read("a.dxp");
    assert!(!file.windows(6).any(|it| it == b"secret" || it == b"launch"));
    for key in ["ann", "bob", "eve --identity bob"] {
        let cat = sandbox.dx(&format!("cat a.dxp secret-plan.txt --identity {key}"));
        assert_eq!(cat.exits(0).stdout, SECRET);
    }
    for command in [
        "list a.dxp",
        "cat a.dxp secret-plan.txt",
        "extract a.dxp out",
    ] {
        assert_eq!(code(&sandbox, command), "refuse.key_required");
        assert_eq!(
            code(&sandbox, &format!("{command} --identity eve")),
            "refuse.key_required"
        );
    }
    assert!(!sandbox.path("out").exists());

    // Anyone can check the signature, and is told how little that shows.
    let verified = sandbox.dx("verify a.dxp --key eve.pub --json").exits(0);
    assert_eq!(verified.json()["locked"], true);
    let verified = sandbox.dx("verify a.dxp --key eve.pub --identity ann --json");
    assert!(verified.exits(0).json()["locked"].is_null());

    sandbox.dx("pack --dir site -o plain.dxp").exits(0);
    (sandbox.dx("convert a.dxp b.dxp --identity ann").exits(0)).says("not encrypted");
    assert_eq!(sandbox.read("b.dxp"), sandbox.read("plain.dxp"));
    sandbox
        .dx("convert b.dxp c.dxp --encrypt-to eve.pub")
        .exits(0);
    let mut streamed = sandbox.dx_command("", "extract - out --identity env:KEY");
    streamed.env("KEY", String::from_utf8(sandbox.read("eve")).unwrap());
    Outcome::of(streamed.stdin(std::fs::File::open(sandbox.path("c.dxp")).unwrap())).exits(0);
    assert_eq!(sandbox.read("out/secret-plan.txt"), SECRET.as_bytes());
}

#[test]
fn what_cannot_be_encrypted_is_not_written_in_the_clear() {
    let sandbox = site();
    for flags in [
        "-o a.zip",
        "-o a.dxp --recipe 1",
        "-o a.dxp --encrypt-to bob",
    ] {
        (sandbox.dx(&format!("pack --dir site --encrypt-to ann.pub {flags}"))).exits(2);
    }
    assert!(!sandbox.path("a.zip").exists() && !sandbox.path("a.dxp").exists());
}

#[test]
fn an_encrypted_release_rebuilds_for_its_recipient() {
    let sandbox = site();
    sandbox.package("app", "app", "");
    sandbox
        .write("app/src/lib.rs", "")
        .lock("app")
        .commit("app");
    let pack = "pack --source -o ../a.dxp --encrypt-to ../ann.pub";
    sandbox.dx_in("app", pack).exits(0);
    let verify = "verify a.dxp --rebuild --from app";
    assert_eq!(code(&sandbox, verify), "refuse.key_required");
    let rebuilt = sandbox.dx(&format!("{verify} --identity ann --json"));
    assert_eq!(rebuilt.exits(0).json()["verdict"], "identical");
}

#[test]
fn cat_proves_one_file_without_reading_the_others() {
    let sandbox = site();
    sandbox.dx("pack --dir site -o a.dxp --sign ann").exits(0);
    let mut file = sandbox.read("a.dxp");
    // The last block, in front of the signature, holds the large file.
    let in_last_block = file.len() - 100;
    file[in_last_block] ^= 1;
    sandbox.write("damaged.dxp", file);
    let cat = sandbox.dx("cat damaged.dxp secret-plan.txt --key ann.pub --json");
    let cat = cat.exits(0).json();
    assert_eq!(
        (&cat["content"], &cat["signature"]),
        (&SECRET.into(), &"trusted".into())
    );

    sandbox.dx("pack --dir site -o unsigned.dxp").exits(0);
    sandbox
        .dx("pack --dir site -o first.dxp --recipe 1 --sign ann")
        .exits(0);
    sandbox.dx("pack --dir site -o a.zip --sign ann").exits(0);
    for (args, refusal) in [
        ("damaged.dxp large.txt --key ann.pub", "hash_mismatch"),
        ("unsigned.dxp large.txt --key ann.pub", "signature_required"),
        ("a.dxp large.txt --key bob.pub", "signature_invalid"),
        ("first.dxp large.txt --key bob.pub", "signature_invalid"),
        ("a.zip large.txt --key bob.pub", "signature_invalid"),
    ] {
        let refused = sandbox.dx(&format!("cat {args}")).exits(1);
        assert_eq!(refused.says(&format!("refuse.{refusal}")).stdout, "");
    }
    for file in ["first.dxp", "a.zip"] {
        let cat = sandbox.dx(&format!("cat {file} secret-plan.txt --key ann.pub"));
        assert_eq!(cat.exits(0).stdout, SECRET);
    }
}
