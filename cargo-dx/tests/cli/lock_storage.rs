//! How a DXL file is stored: compressed or not, and with the links of its chain.

use serde_json::Value;

use crate::support::Sandbox;

fn golden(name: &str) -> Vec<u8> {
    std::fs::read(format!(
        "{}/../goldens/dxl/{name}.dxl",
        env!("CARGO_MANIFEST_DIR")
    ))
    .unwrap()
}

fn verified(sandbox: &Sandbox, rest: &str) -> Value {
    sandbox
        .dx(&format!("lock verify {rest} --json"))
        .exits(0)
        .json()
}

#[test]
fn compression_is_kept_until_it_is_turned_off() {
    let sandbox = Sandbox::new();
    let text = |version: &str| format!("[[package]]\nname = \"a\"\nversion = \"{version}\"\n");
    sandbox
        .write("0.lock", text("1.0.0"))
        .write("1.lock", text("1.1.0"));
    sandbox.dx("keygen key").exits(0);
    for (command, is_compressed, revision) in [
        ("lock import 0.lock --compress", true, 0),
        ("lock update dx.lock 1.lock", true, 1),
        ("lock rollback dx.lock", true, 2),
        ("lock update dx.lock 0.lock --no-compress", false, 2),
        ("lock rollback dx.lock", false, 3),
        ("lock rollback dx.lock --compress", true, 4),
        ("sign dx.lock --key key", true, 4),
        ("lock update dx.lock 0.lock", true, 4),
    ] {
        sandbox.dx(command).exits(0);
        let report = verified(&sandbox, "dx.lock");
        assert_eq!(report["compressed"], is_compressed, "{command}");
        assert_eq!(report["revision"], revision, "{command}");
        assert_eq!(sandbox.read("dx.lock")[4..6], [1, is_compressed.into()]);
    }
    sandbox.dx("verify dx.lock --key key.pub").exits(0);
    assert_eq!(
        sandbox.dx("lock export dx.lock --revision 1").stdout,
        text("1.1.0")
    );

    sandbox.dx("convert 0.lock small.lock --compress").exits(0);
    assert_eq!(verified(&sandbox, "small.lock")["compressed"], true);
    sandbox.dx("lock import small.lock -o back.lock").exits(0);
    sandbox.dx("lock import 0.lock -o plain.lock").exits(0);
    assert_eq!(sandbox.read("back.lock"), sandbox.read("plain.lock"));
}

#[test]
fn a_log_without_links_gains_them_with_its_next_revision() {
    let sandbox = Sandbox::new();
    sandbox.write("dx.lock", golden("valid/history"));
    sandbox
        .dx("lock log dx.lock")
        .exits(0)
        .says("8 entries with no stored link");
    let link = verified(&sandbox, "dx.lock")["link"]
        .as_str()
        .unwrap()
        .to_owned();
    sandbox.dx("lock rollback dx.lock").exits(0);
    let report = verified(&sandbox, &format!("dx.lock --continues {link}"));
    assert_eq!(report["unlinked_entries"], 0);
    sandbox
        .dx("lock log dx.lock -v")
        .exits(0)
        .says(&format!("  link {link}"));
}

#[test]
fn an_edited_entry_is_named_and_never_built_upon() {
    let sandbox = Sandbox::new();
    let edited = golden("invalid/chain-reason-edited");
    sandbox.write("dx.lock", &edited);
    for command in ["verify", "lock verify", "lock log", "lock rollback"] {
        sandbox
            .dx(&format!("{command} dx.lock"))
            .exits(1)
            .says("revision 1 does not match its link");
    }
    assert_eq!(sandbox.read("dx.lock"), edited);
}

#[test]
fn a_history_too_long_to_chain_is_still_read_and_revised() {
    use dx_dxl::{Contents, Editor, Reason};

    // Each link covers its entry's package, so this one is hashed again for every revision.
    let versions = ["1.0.0", "2.0.0"].map(|version| {
        let package = serde_json::json!({ "version": version, "deprecated": "x".repeat(1 << 20) });
        let lock =
            serde_json::json!({ "lockfileVersion": 3, "packages": { "node_modules/p": package } });
        Contents::parse(lock.to_string().as_bytes()).unwrap()
    });
    let mut lock = versions[1].to_lock().unwrap();
    for contents in versions.iter().cycle().take(160) {
        let mut editor = Editor::new(&lock).unwrap();
        editor.apply(contents).unwrap();
        lock = editor.finish(&Reason::at("again", 0)).unwrap();
    }
    let sandbox = Sandbox::new();
    sandbox.write("dx.lock", lock.as_bytes());
    for command in ["lock log", "lock rollback"] {
        let outcome = sandbox.dx(&format!("{command} dx.lock")).exits(0);
        outcome.says("too long to be chained");
    }
    assert_eq!(verified(&sandbox, "dx.lock")["unlinked_entries"], 161);
}
