//! `delta` and `patch`.

#[cfg(unix)]
use std::os::unix::fs::PermissionsExt;

use dx_core::Sha256;
use dx_core::keys::SigningKey;

use crate::support::{Member, Sandbox};

/// Bytes that do not compress, so that a small delta can only come from the old artifact.
pub fn noise(len: usize) -> Vec<u8> {
    let digests = std::iter::successors(Some(Sha256::of(b"")), |last| Some(Sha256::of(&last.0)));
    digests.flat_map(|digest| digest.0).take(len).collect()
}

/// The trees `old` and `new`, in which a large file has moved and changed a little, and a key.
fn releases() -> Sandbox {
    let (sandbox, key) = (Sandbox::new(), SigningKey::from_seed([1; 32]));
    let data = noise(40_000);
    let changed = [&data[..9000], b"something new", &data[9100..]].concat();
    sandbox
        .write("old/README", "The first release.\n")
        .write("old/data-1.0", &data)
        .write("new/README", "The second release.\n")
        .write("new/share/data-1.1", changed)
        .write("key", key.to_openssh().unwrap().as_bytes())
        .write("key.pub", key.public_key().to_openssh());
    sandbox
}

#[test]
fn a_signed_artifact_comes_back_byte_for_byte_in_every_format() {
    let sandbox = releases();
    let mut formats = vec!["dxp", "tar.gz", "tar.zst", "tar.xz", "zip", "arcx"];
    formats.extend(cfg!(feature = "dompkg").then_some("dompkg"));
    formats.extend(cfg!(feature = "cpac").then_some("cpar"));
    let variants = [
        "--level max",
        "--level fast",
        "--recipe 1",
        "--recipe 1 --level max",
    ];
    let cases = formats.iter().map(|format| (*format, ""));
    let cases = cases.chain(variants.map(|flags| ("dxp", flags)));
    for (number, (format, flags)) in cases.chain([("zip", "--level fast")]).enumerate() {
        let [old, new, got] = ["old", "new", "got"].map(|name| format!("{name}{number}.{format}"));
        sandbox.dx(&format!("pack --dir old -o {old}")).exits(0);
        (sandbox.dx(&format!("pack --dir new -o {new} --sign key {flags}"))).exits(0);
        let made = sandbox.dx(&format!("delta {old} {new} -o d.dxd --json"));
        let made = made.exits(0).json();
        assert_eq!(made["format"], format, "{flags}");
        assert_eq!(made["packing_trusted"], flags == "--level max");
        assert!(
            sandbox.read("d.dxd").len() < 1500,
            "{format} {flags}: {made}"
        );

        let patched = sandbox.dx(&format!("patch {old} d.dxd -o {got} --json"));
        assert_eq!(
            patched.exits(0).json()["new"]["sha256"],
            made["new"]["sha256"]
        );
        assert!(sandbox.read(&got) == sandbox.read(&new), "{format} {flags}");
        sandbox.dx(&format!("verify {got} --key key.pub")).exits(0);
    }
}

#[test]
fn the_wrong_base_and_a_damaged_delta_leave_the_output_alone() {
    let sandbox = releases();
    sandbox.dx("pack --dir old -o old.dxp").exits(0);
    sandbox
        .dx("pack --dir old -o other.dxp --level fast")
        .exits(0);
    sandbox.dx("pack --dir new -o new.dxp").exits(0);
    sandbox.dx("delta old.dxp new.dxp -o d.dxd").exits(0);
    let mut damaged = sandbox.read("d.dxd");
    damaged[100] ^= 1;
    sandbox.write("damaged.dxd", damaged).write("out", "kept");
    for (args, status, code) in [
        ("patch other.dxp d.dxd -o out", 1, "refuse.wrong_base"),
        ("patch new.dxp d.dxd -o out", 1, "refuse.wrong_base"),
        (
            "patch old.dxp damaged.dxd -o out",
            1,
            "refuse.hash_mismatch",
        ),
        ("patch old.dxp new.dxp -o out", 1, "refuse.invalid_header"),
        (
            "patch old.dxp d.dxd -o out --max-size 1000",
            1,
            "refuse.limit_exceeded",
        ),
        ("patch d.dxd old.dxp -o out", 2, "error.usage"),
        ("patch old.dxp d.dxd -o d.dxd", 2, "error.usage"),
        ("delta old.dxp out -o out", 2, "error.usage"),
        ("list d.dxd", 2, "error.usage"),
    ] {
        let outcome = sandbox.dx(&format!("{args} --json")).exits(status);
        assert_eq!(outcome.json()["code"], code, "{args}");
        assert_eq!(sandbox.read("out"), b"kept");
    }
    sandbox.dx("patch old.dxp d.dxd -o old.dxp").exits(0);
    assert_eq!(sandbox.read("old.dxp"), sandbox.read("new.dxp"));
}

#[test]
fn a_downloaded_checksum_is_not_made_to_fit_what_a_delta_gives() {
    let sandbox = releases();
    sandbox.dx("pack --dir old -o old.dxp").exits(0);
    sandbox.dx("pack --dir new -o new.dxp").exits(0);
    sandbox.dx("delta old.dxp new.dxp -o right.dxd").exits(0);
    sandbox.dx("pack --dir new/share -o other.dxp").exits(0);
    sandbox.dx("delta old.dxp other.dxp -o wrong.dxd").exits(0);
    let line = sandbox.read("new.dxp.sha256");
    for (folder, name) in [("a", "new.dxp.sha256"), ("b", "SHA256SUMS")] {
        let list = format!("{folder}/{name}");
        sandbox.write(&list, &line);
        let patch = |delta: &str| sandbox.dx(&format!("patch old.dxp {delta} -o {folder}/new.dxp"));
        patch("wrong.dxd").exits(1).says(name);
        assert_eq!(sandbox.names(folder), [name]);
        patch("right.dxd").exits(0);
        assert_eq!(sandbox.read(&list), line);
    }
}

#[test]
fn a_file_that_is_no_archive_of_ours_is_patched_as_it_is() {
    let sandbox = releases();
    sandbox.set_mode("old/data-1.0", 0o755);
    sandbox
        .dx("delta old/data-1.0 new/share/data-1.1 -o d.dxd")
        .exits(0);
    assert!(sandbox.read("d.dxd").len() < 400);
    sandbox.dx("patch old/data-1.0 d.dxd -o got").exits(0);
    assert!(sandbox.read("got") == sandbox.read("new/share/data-1.1"));
    #[cfg(unix)]
    assert_ne!(
        sandbox.path("got").metadata().unwrap().permissions().mode() & 0o100,
        0
    );

    for (archive, file) in [
        ("old.tar.gz", "old/data-1.0"),
        ("new.tar.gz", "new/share/data-1.1"),
    ] {
        sandbox.tarball(archive, &[(file, Member::File(0o644, &sandbox.read(file)))]);
    }
    (sandbox.dx("delta old.tar.gz new.tar.gz -o d.dxd").exits(0)).says("another tool");
    sandbox.dx("patch old.tar.gz d.dxd -o got.tar.gz").exits(0);
    assert!(sandbox.read("got.tar.gz") == sandbox.read("new.tar.gz"));

    // Only the new artifact has to be ours.
    sandbox.dx("pack --dir new -o new.dxp").exits(0);
    sandbox.dx("delta old.tar.gz new.dxp -o d.dxd").exits(0);
    assert!(sandbox.read("d.dxd").len() < 1000);
    sandbox.dx("patch old.tar.gz d.dxd -o got.dxp").exits(0);
    assert!(sandbox.read("got.dxp") == sandbox.read("new.dxp"));
}
