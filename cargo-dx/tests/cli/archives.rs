//! The commands that need no project: `pack --dir`, `list`, `info`, `cat`, `extract`, and signing.

use std::io::{Read, Write};
#[cfg(unix)]
use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;
use std::time::{Duration, Instant};

use dx_core::Sha256;
use dx_core::keys::SigningKey;

use crate::support::{Outcome, Sandbox};

/// `site.dxp`, packed from `site`, with a fixed key beside it.
fn site() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox
        .write("site/index.html", "<h1>hello</h1>\n")
        .write("site/bin/run", "#!/bin/sh\n")
        .set_mode("site/bin/run", 0o750)
        .directory("site/empty");
    // Not every user of Windows may make a symlink, and these tests have no need of one.
    match cfg!(unix) {
        true => sandbox.symlink("index.html", "site/home"),
        false => sandbox.write("site/home", "index.html"),
    };
    let key = SigningKey::from_seed([1; 32]);
    sandbox
        .write("key", key.to_openssh().unwrap().as_bytes())
        .write("key.pub", key.public_key().to_openssh());
    sandbox.dx("pack --dir site -o site.dxp").exits(0);
    sandbox
}

#[test]
#[cfg_attr(not(unix), ignore = "needs Unix file modes")]
fn what_the_commands_print() {
    let sandbox = site();
    let mut transcript = String::new();
    for args in [
        "pack --dir site -o site.zip",
        "list site.dxp --long",
        "list site.zip --sha256",
        "info site.dxp",
        "cat site.dxp index.html",
        "cat site.dxp index.html --json",
        "cat site.dxp missing",
        "verify site.dxp",
        "verify site.dxp --key key.pub --json",
        "verify site.dxp --rebuild",
        "sign site.dxp --key key",
        "verify site.dxp",
        "verify site.dxp --key key.pub",
        "verify key",
        "extract site.dxp out",
        "extract site.dxp out",
        "extract site.dxp out --force --quiet",
        "list --json",
    ] {
        let Outcome {
            status,
            stdout,
            stderr,
        } = sandbox.dx(args);
        let stdout = serde_json::from_str(&stdout).map_or(
            stdout,
            |json: std::collections::BTreeMap<String, serde_json::Value>| {
                serde_json::to_string_pretty(&json).unwrap() + "\n"
            },
        );
        transcript += &format!(
            "$ cargo dx {args}\n{stdout}{stderr}[exit {}]\n\n",
            status.unwrap()
        );
    }
    insta::assert_snapshot!(transcript);
}

#[test]
fn the_content_decides_the_format_and_an_output_inside_the_tree_is_not_packed() {
    let sandbox = site();
    for _ in 0..2 {
        sandbox
            .dx("pack --dir site --format tar.zst -o site/named.zip")
            .exits(0);
    }
    let report = sandbox.dx("info site/named.zip --json").exits(0).json();
    assert_eq!(
        (report["format"].as_str(), report["entries"].as_u64()),
        (Some("tar.zst"), Some(4))
    );
}

#[test]
fn the_checksum_of_a_deleted_output_is_not_packed() {
    let sandbox = site();
    sandbox.dx("pack --dir site -o site/out.dxp").exits(0);
    sandbox.remove("site/out.dxp");
    sandbox.dx("pack --dir site -o site/out.dxp").exits(0);
    assert_eq!(sandbox.read("site/out.dxp"), sandbox.read("site.dxp"));
}

#[test]
fn a_detached_signature_leaves_the_file_alone_and_says_what_it_replaces() {
    let sandbox = site();
    sandbox.dx("pack --dir site -o site.zip").exits(0);
    sandbox.dx("keygen other").exits(0);
    sandbox.set_mode("site.zip", 0o400);
    sandbox
        .write("site.zip.sig", "-----BEGIN PGP SIGNATURE-----")
        .dx("sign site.zip --key other")
        .exits(0)
        .says("replacing `site.zip.sig`");
    sandbox
        .dx("sign site.zip --key key")
        .exits(0)
        .says("replacing the signature by");
    sandbox.dx("verify site.zip --key key.pub").exits(0);
    #[cfg(unix)]
    {
        let permissions = sandbox.path("site.zip").metadata().unwrap().permissions();
        assert_eq!(permissions.mode() & 0o777, 0o400);
    }
}

#[test]
fn keygen_never_overwrites_and_keeps_the_key_private() {
    let sandbox = Sandbox::new();
    sandbox.dx("keygen key").exits(0);
    #[cfg(unix)]
    assert_eq!(
        sandbox.path("key").metadata().unwrap().permissions().mode() & 0o777,
        0o600
    );
    let key = sandbox.read("key");
    sandbox.dx("keygen key").exits(2).says("already exists");
    assert_eq!(sandbox.read("key"), key);
    sandbox.write("other.pub", "").dx("keygen other").exits(2);
    assert!(!sandbox.path("other").exists());
}

#[test]
fn only_a_given_key_is_trusted() {
    let sandbox = site();
    sandbox.dx("keygen other --pkcs8").exits(0);
    for file in ["site.dxp", "site.tar.gz"] {
        let code =
            |args: &str| sandbox.dx(&format!("{args} --json")).exits(1).json()["code"].clone();
        sandbox.dx(&format!("pack --dir site -o {file}")).exits(0);
        let identity = sandbox.dx(&format!("info {file} --json")).json()["identity"].clone();
        assert_eq!(
            code(&format!("verify {file} --key key.pub")),
            "refuse.signature_required"
        );

        sandbox.dx(&format!("sign {file} --key other")).exits(0);
        assert_eq!(sandbox.check_sums(".", &format!("{file}.sha256")), [file]);
        assert_eq!(
            sandbox.dx(&format!("info {file} --json")).json()["identity"],
            identity
        );
        assert_eq!(
            sandbox.dx(&format!("verify {file} --json")).exits(0).json()["signature"],
            "unchecked"
        );
        assert_eq!(
            code(&format!("verify {file} --key key.pub")),
            "refuse.signature_invalid"
        );
        assert_eq!(
            code(&format!("extract {file} out --key key.pub")),
            "refuse.signature_invalid"
        );
        assert!(!sandbox.path("out").exists());
        sandbox
            .dx(&format!("verify {file} --key key.pub --key other.pub"))
            .exits(0);
    }
    sandbox
        .write("site/new", "")
        .dx("pack --dir site -o site.tar.gz")
        .exits(0)
        .says("removed `site.tar.gz.sig`");
}

#[test]
fn ssh_keygen_and_we_accept_each_others_signatures() {
    let sandbox = site();
    sandbox.run(".", "ssh-keygen -q -t ed25519 -N secret -a 1 -f locked");
    sandbox
        .dx("pack --dir site -o site.zip --sign locked")
        .exits(2)
        .says("DX_KEY_PASSPHRASE");
    Outcome::of(
        sandbox
            .dx_command(".", "pack --dir site -o site.zip --sign locked")
            .env("DX_KEY_PASSPHRASE", "secret"),
    )
    .exits(0);
    sandbox.write(
        "signers",
        [b"maker ".as_slice(), &sandbox.read("locked.pub")].concat(),
    );
    let mut verify = sandbox.command(".", "ssh-keygen");
    verify.args("-Y verify -f signers -I maker -n file -s site.zip.sig".split(' '));
    Outcome::of(verify.stdin(std::fs::File::open(sandbox.path("site.zip")).unwrap())).exits(0);

    sandbox.dx("keygen ours").exits(0);
    sandbox.dx("pack --dir site -o site.tar.zst").exits(0);
    sandbox.run(".", "ssh-keygen -Y sign -f ours -n file site.tar.zst");
    sandbox.dx("verify site.tar.zst --key ours.pub").exits(0);
}

#[test]
fn a_key_given_by_mistake_as_a_path_is_not_repeated() {
    let sandbox = site();
    let key = String::from_utf8(sandbox.read("key")).unwrap();
    for args in [
        vec![format!("--key={key}")],
        vec!["--key".to_owned(), key.clone()],
    ] {
        let outcome = Outcome::of(sandbox.dx_command(".", "sign site.dxp").args(args))
            .exits(2)
            .says("env:NAME");
        assert!(!outcome.stderr.contains(key.lines().nth(2).unwrap()));
    }
}

/// A DXP of a small file followed by a large one, in two halves.
fn halves(sandbox: &Sandbox) -> (Vec<u8>, Vec<u8>) {
    let noise: Vec<u8> = (0u32..40_000)
        .flat_map(|index| Sha256::of(&index.to_le_bytes()).0)
        .collect();
    sandbox
        .write("tree/a", "early\n")
        .write("tree/z", noise)
        .dx("pack --dir tree -o tree.dxp")
        .exits(0);
    let mut first = sandbox.read("tree.dxp");
    let second = first.split_off(first.len() / 2);
    (first, second)
}

#[test]
fn extract_delivers_files_before_the_input_ends() {
    let sandbox = Sandbox::new();
    let (first, _) = halves(&sandbox);
    let mut child = sandbox
        .dx_command(".", "extract - out")
        .stdin(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.as_ref().unwrap().write_all(&first).unwrap();
    let patience = Instant::now() + Duration::from_secs(60);
    while !sandbox.path("out/a").exists() {
        assert!(Instant::now() < patience, "the first file never came");
        std::thread::sleep(Duration::from_millis(5));
    }
    drop(child.stdin.take());
    Outcome::from(child.wait_with_output().unwrap()).exits(1);
    assert_eq!(
        sandbox.names("out"),
        ["a"],
        "the file that was cut short does not appear"
    );
}

#[test]
fn cat_delivers_a_file_before_the_input_ends() {
    let sandbox = Sandbox::new();
    let (first, second) = halves(&sandbox);
    let mut child = sandbox
        .dx_command(".", "cat - a")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut stdin = child.stdin.take().unwrap();
    stdin.write_all(&first).unwrap();
    let mut early = [0; 6];
    child
        .stdout
        .as_mut()
        .unwrap()
        .read_exact(&mut early)
        .unwrap();
    assert_eq!(&early, b"early\n");
    stdin.write_all(&second).unwrap();
    drop(stdin);
    assert!(child.wait().unwrap().success());
}

#[test]
fn a_closed_pipe_is_quiet() {
    let sandbox = site();
    for args in [
        "list site.dxp",
        "cat site.dxp index.html",
        "info site.dxp --json",
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        assert_eq!(
            Outcome::of(sandbox.dx_command(".", args).stdout(writer))
                .exits(0)
                .stderr,
            ""
        );
    }
}

#[test]
fn colour_comes_only_when_asked_for() {
    let sandbox = site();
    assert!(
        sandbox
            .dx("verify site.dxp --color always")
            .stderr
            .contains('\x1b')
    );
    assert!(!sandbox.dx("verify site.dxp").stderr.contains('\x1b'));
}

#[test]
#[cfg_attr(windows, ignore = "Windows lets nobody shorten a mapped file")]
fn an_archive_that_shrinks_while_it_is_read_is_an_error() {
    use std::io::Read;
    use std::process::Stdio;

    let sandbox = Sandbox::new();
    sandbox.write("tree/long", "a line of text\n".repeat(400_000));
    sandbox.dx("pack --dir tree -o long.arcx").exits(0);
    let mut cat = sandbox.dx_command(".", "cat long.arcx long");
    let mut cat = (cat.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()).unwrap();
    // The first block is larger than a pipe, so the second has not been read yet.
    cat.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    sandbox.write("long.arcx", "");
    let output = cat.wait_with_output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(2), "{errors}");
    assert!(errors.contains("was shortened"), "{errors}");
}
