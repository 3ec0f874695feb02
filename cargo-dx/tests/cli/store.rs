//! `store`.

use std::fs;
use std::process::Stdio;

use dx_core::Sha256;

use crate::delta::noise;
use crate::support::Sandbox;

/// `one.dxp` and `two.dxp`, which share a large file.
fn packages() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("tree/large", noise(1_200_000));
    sandbox.dx("keygen key").exits(0);
    for name in ["one", "two"] {
        sandbox.write("tree/README", name);
        sandbox
            .dx(&format!("pack --dir tree -o {name}.dxp --sign key"))
            .exits(0);
    }
    sandbox
}

#[track_caller]
fn assert_gives_back(sandbox: &Sandbox, name: &str) {
    sandbox.dx(&format!("store get {name} -o got")).exits(0);
    assert!(sandbox.read("got") == sandbox.read(name), "{name}");
}

#[test]
fn equal_blocks_are_kept_once_and_every_package_comes_back() {
    let sandbox = packages();
    sandbox.dx("store add one.dxp --key key.pub").exits(0);
    let second = sandbox.dx("store add two.dxp --json").exits(0).json();
    assert!(second["new_size"].as_u64().unwrap() < 5000, "{second}");
    for (name, flags) in [
        ("old.dxp", "--recipe 1"),
        ("secret.dxp", "--encrypt-to key.pub"),
    ] {
        sandbox
            .dx(&format!("pack --dir tree -o {name} {flags}"))
            .exits(0);
        sandbox
            .dx(&format!("store add {name} --key key.pub"))
            .exits(1);
        sandbox.dx(&format!("store add {name}")).exits(0);
        assert_gives_back(&sandbox, name);
    }
    assert_gives_back(&sandbox, "one.dxp");
    sandbox
        .dx("store remove one.dxp old.dxp secret.dxp")
        .exits(0);
    sandbox.dx("store get one.dxp -o got").exits(2);
    assert_gives_back(&sandbox, "two.dxp");
    let list = sandbox.dx("store list --json").exits(0).json();
    assert_eq!(list["stored_size"], sandbox.read("two.dxp").len());

    sandbox
        .dx("store add one.dxp --store tree")
        .exits(2)
        .says("not a store");
    assert_eq!(sandbox.names("tree"), ["README", "large"]);
}

#[test]
fn damage_to_any_file_is_found_and_adding_again_mends_it() {
    let sandbox = packages();
    sandbox.dx("store add one.dxp").exits(0);
    let id = Sha256::of(&sandbox.read("one.dxp"));
    for folder in [".data/store/blocks", ".data/store/packages"] {
        for name in sandbox.names(folder) {
            let path = format!("{folder}/{name}");
            let mut bytes = sandbox.read(&path);
            let middle = bytes.len() / 2;
            bytes[middle] ^= 1;
            sandbox.write(&path, bytes);
            sandbox.dx("store verify").exits(1);
            sandbox.dx(&format!("store get {id:.8} -o bad")).exits(1);
            assert!(!sandbox.path("bad").exists());
            sandbox.dx("store add one.dxp").exits(0);
        }
    }
    assert_gives_back(&sandbox, "one.dxp");
}

#[test]
fn a_kill_costs_no_package_and_what_it_leaves_can_be_removed() {
    let sandbox = packages();
    sandbox.dx("store add one.dxp").exits(0);
    // Enough blocks that a kill lands among them.
    for (number, piece) in noise(3_000_000).chunks(10_000).enumerate() {
        sandbox.write(&format!("tree/small-{number}"), piece);
    }
    sandbox.dx("pack --dir tree -o new.dxp").exits(0);
    let count = || sandbox.names(".data/store/blocks").len();
    let before = count();
    sandbox.dx("store add new.dxp").exits(0);
    let after = count();

    for (change, undo) in [("remove", "add"), ("add", "remove")] {
        let is_killed_halfway = || {
            sandbox.dx(&format!("store {undo} new.dxp"));
            sandbox.dx("store remove").exits(0);
            let start = count();
            let mut command = sandbox.dx_command(".", &format!("store {change} new.dxp"));
            let mut child = command.stderr(Stdio::null()).spawn().unwrap();
            while count().abs_diff(start) < 2 && child.try_wait().unwrap().is_none() {}
            child.kill().unwrap();
            child.wait().unwrap();
            sandbox.dx("store verify").exits(0);
            (before + 1..after).contains(&count())
        };
        if !(0..10).any(|_| is_killed_halfway()) {
            eprintln!("skipped: `store {change}` always ended before its kill");
            continue;
        }
        assert_gives_back(&sandbox, "one.dxp");
        sandbox.dx("store get new.dxp -o got").exits(2);
        sandbox.dx("store remove").exits(0);
        assert_eq!(count(), before);
    }
    sandbox.dx("store add new.dxp").exits(0);
    assert_gives_back(&sandbox, "new.dxp");
}

#[test]
fn equal_files_keep_their_names_and_the_last_name_takes_the_package() {
    let sandbox = packages();
    sandbox.write("copy.dxp", sandbox.read("one.dxp"));
    sandbox.dx("store add one.dxp copy.dxp one.dxp").exits(0);
    assert_eq!(sandbox.dx("store list").exits(0).stdout.lines().count(), 2);
    assert_gives_back(&sandbox, "one.dxp");
    sandbox.dx("store remove one.dxp").exits(0);
    sandbox.dx("store get one.dxp -o got").exits(2);
    assert_gives_back(&sandbox, "copy.dxp");
    sandbox.dx("store remove copy.dxp").exits(0);
    assert!(sandbox.names(".data/store/blocks").is_empty());
}

#[test]
fn a_damaged_listing_hides_no_other_package() {
    let sandbox = packages();
    sandbox.dx("store add one.dxp two.dxp").exits(0);
    let id = Sha256::of(&sandbox.read("one.dxp"));
    sandbox.write(
        &format!(".data/store/packages/{}", "A".repeat(64)),
        "not ours",
    );
    sandbox.dx("store verify").exits(0);
    sandbox.write(&format!(".data/store/packages/{id}"), "");
    sandbox
        .dx("store list")
        .exits(1)
        .says("two.dxp")
        .says(&format!("{id:.12}"));
    sandbox.dx("store get one.dxp -o got").exits(1);
    assert_gives_back(&sandbox, "two.dxp");
}

#[cfg(unix)]
#[test]
fn a_link_in_a_store_leads_no_write_outside_it() {
    use std::os::unix::fs::symlink;

    let sandbox = packages();
    sandbox
        .write("outside", "mine")
        .dx("store add one.dxp --store s")
        .exits(0);
    for folder in ["s/blocks", "s/packages"] {
        let path = sandbox.path(&format!("{folder}/{}", sandbox.names(folder)[0]));
        fs::remove_file(&path).unwrap();
        symlink(sandbox.path("outside"), path).unwrap();
    }
    sandbox.dx("store verify --store s").exits(1);
    sandbox.dx("store add one.dxp --store s").exits(0);
    assert_eq!(sandbox.read("outside"), b"mine");

    sandbox.write("other/dx-store-1", "");
    symlink(sandbox.path("s/blocks"), sandbox.path("other/blocks")).unwrap();
    sandbox.dx("store remove --store other").exits(2);
    sandbox.dx("store verify --store s").exits(0);
}

#[test]
fn a_store_that_is_written_as_specified_opens_and_a_false_listing_does_not() {
    let sandbox = Sandbox::new();
    let [a, b, whole] = ["a", "b", "aba"].map(|text| Sha256::of(text.as_bytes()));
    let listing = format!("s/packages/{whole}");
    sandbox
        .write("s/dx-store-1", "")
        .write(&format!("s/blocks/{a}"), "a")
        .write(&format!("s/blocks/{b}"), "b");
    for (size, blocks, status) in [
        (3, vec![a, a, b], 1),
        (2, vec![a, b, a], 1),
        (3, vec![a, b, a, a], 1),
        (u64::MAX, vec![a, b, a], 1),
        (3, vec![a, b, a], 0),
    ] {
        let text = serde_json::json!({ "name": "x.dxp", "size": size, "blocks": blocks });
        sandbox.write(&listing, text.to_string());
        sandbox.dx("store get x.dxp -o got --store s").exits(status);
    }
    assert_eq!(sandbox.read("got"), b"aba");

    // No block is known to be unused while a listing cannot be read.
    fs::write(sandbox.path(&listing), "{").unwrap();
    sandbox.dx("store remove --store s").exits(1);
    assert_eq!(sandbox.names("s/blocks").len(), 2);
    sandbox
        .dx(&format!("store remove {whole} --store s"))
        .exits(0);
    assert!(sandbox.names("s/blocks").is_empty());
}
