//! `compress`, `decompress`, `analyze`, `encrypt` and `decrypt`.

use std::fs::{self, File};
#[cfg(unix)]
use std::os::unix::fs::PermissionsExt;

use crate::support::{Outcome, Sandbox};

fn table(rows: u32) -> String {
    let row = |n: u32| {
        format!(
            "{n},{},{}\n",
            ["north", "south", "east"][(n * n % 3) as usize],
            1_700_000_000 + 7 * n
        )
    };
    "id,region,time\n".to_owned() + &(0..rows).map(row).collect::<String>()
}

fn with_table(rows: u32) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("t.csv", table(rows));
    sandbox
}

/// Runs `args` as a filter from the file `input`, and gives what it printed.
#[track_caller]
fn filter(sandbox: &Sandbox, input: &str, args: &str, status: i32) -> Vec<u8> {
    let stdin = File::open(sandbox.path(input)).unwrap();
    let output = sandbox.dx_command(".", args).stdin(stdin).output().unwrap();
    Outcome::from(output.clone()).exits(status);
    output.stdout
}

#[cfg(unix)]
fn mode(sandbox: &Sandbox, name: &str) -> u32 {
    fs::metadata(sandbox.path(name))
        .unwrap()
        .permissions()
        .mode()
        & 0o777
}

fn damage(sandbox: &Sandbox, name: &str, from_end: usize) {
    let mut bytes = sandbox.read(name);
    let at = bytes.len() - from_end;
    bytes[at] ^= 1;
    sandbox.write(name, bytes);
}

#[test]
fn every_backend_round_trips_under_its_id() {
    let sandbox = with_table(200);
    for backend in dx_cpac::Backend::ALL {
        let compressed = sandbox.dx(&format!(
            "compress t.csv -o t.cpac --backend {backend} --verify"
        ));
        if !backend.is_available() {
            compressed.exits(2).says("--features lzham");
            continue;
        }
        compressed.exits(0);
        assert_eq!(
            sandbox.read("t.cpac")[..6],
            [b'C', b'P', 1, 0, 0, backend.id()]
        );
        sandbox.dx("decompress t.cpac -o back").exits(0);
        assert_eq!(sandbox.read("back"), sandbox.read("t.csv"), "{backend}");
    }
}

#[test]
fn default_names_keep_the_input_and_replace_nothing() {
    let sandbox = with_table(500);
    let report = sandbox.dx("compress t.csv --json").exits(0).json();
    assert_eq!(report["size"], sandbox.read("t.csv.cpac").len());
    assert_eq!(report["original_size"], table(500).len());
    sandbox.dx("compress t.csv").exits(2).says("already exists");
    sandbox
        .dx("list t.csv.cpac")
        .exits(1)
        .says("cargo dx decompress");
    sandbox
        .dx("decompress t.csv.cpac")
        .exits(2)
        .says("already exists");
    fs::remove_file(sandbox.path("t.csv")).unwrap();
    sandbox.dx("decompress t.csv.cpac").exits(0);
    assert_eq!(sandbox.read("t.csv"), table(500).as_bytes());
    assert_eq!(sandbox.names("."), ["t.csv", "t.csv.cpac"]);
}

#[test]
fn an_input_is_never_the_output() {
    let sandbox = with_table(10);
    #[cfg(unix)]
    sandbox.symlink("t.csv", "link");
    sandbox.dx("keygen --recipient key").exits(0);
    for args in [
        "compress t.csv -o ./t.csv",
        #[cfg(unix)]
        "compress t.csv -o link",
        "encrypt t.csv --key key.pub -o key.pub",
    ] {
        sandbox.dx(args).exits(2).says("also an input");
    }
    assert_eq!(sandbox.read("t.csv"), table(10).as_bytes());
}

#[test]
fn pipes_work_in_both_directions_for_every_frame() {
    let sandbox = with_table(14_000);
    let cases = [
        ("compress - -p fast", "CS"),
        ("compress t.csv -o - -p fast", "CPBL"),
        (
            "compress t.csv -o - -p fast --frame cs --block-size 64KiB",
            "CS",
        ),
        ("compress - -p fast --frame cpbl", "CPBL"),
        ("compress - -p fast --frame cp", "CP\x01"),
        (
            "compress - --frame tp --chain delta:4,zigzag",
            "TP\x01\x02\x01\x02",
        ),
    ];
    for (args, start) in cases {
        let frame = filter(&sandbox, "t.csv", args, 0);
        assert!(frame.starts_with(start.as_bytes()), "{args}");
        sandbox.write("frame", frame);
        assert!(
            filter(&sandbox, "frame", "decompress -", 0) == sandbox.read("t.csv"),
            "{args}"
        );
    }
    sandbox
        .write("empty", "")
        .write("frame", filter(&sandbox, "empty", "compress -", 0));
    assert_eq!(filter(&sandbox, "frame", "decompress -", 0), b"");
}

#[test]
fn damage_is_refused_and_leaves_the_old_output() {
    let sandbox = with_table(2000);
    sandbox
        .write("out", "old")
        .dx("compress t.csv -o t.cpac --frame cpbl --block-size 8KiB")
        .exits(0);
    sandbox
        .dx("decompress t.cpac -o out --max-size 1KiB")
        .exits(1)
        .says("refuse.limit_exceeded");
    damage(&sandbox, "t.cpac", 2);
    let report = sandbox
        .dx("decompress t.cpac -o out --json")
        .exits(1)
        .json();
    assert_eq!(report["code"], "refuse.hash_mismatch");
    sandbox
        .dx("decompress t.csv -o out")
        .exits(1)
        .says("refuse.invalid_header");
    assert_eq!(sandbox.read("out"), b"old");
    assert_eq!(sandbox.names("."), ["out", "t.cpac", "t.csv"]);
}

#[test]
fn mistakes_name_their_cause() {
    let sandbox = with_table(10);
    for (args, cause) in [
        ("compress t.csv --level 23", "levels 1 to 22"),
        ("compress t.csv --backend lz4 --level 1", "no levels"),
        ("compress t.csv --backend xz -D t.csv", "no dictionary"),
        ("compress t.csv --block-size 1", "a block holds"),
        ("compress t.csv --chain nonsense", "nonsense"),
        ("compress t.csv -o - --json", "cannot share"),
        ("compress .", "is a directory"),
        ("compress missing", "cannot open"),
        ("decompress t.csv", "does not end in"),
    ] {
        sandbox.dx(args).exits(2).says(cause);
    }
    Outcome::of(
        sandbox
            .dx_command(".", "compress t.csv")
            .env("DX_SIMD", "mmx"),
    )
    .exits(2)
    .says("mmx");
    assert_eq!(sandbox.names("."), ["t.csv"]);
}

#[test]
#[cfg_attr(not(unix), ignore = "needs Unix file modes")]
fn a_private_input_gives_a_private_output() {
    let sandbox = with_table(10);
    for input in [0o600, 0o640] {
        sandbox.set_mode("t.csv", input);
        sandbox.dx("compress t.csv -o t.cpac").exits(0);
        #[cfg(unix)]
        assert_eq!(mode(&sandbox, "t.cpac"), 0o600);
    }
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs `ulimit -d`")]
fn a_frame_that_outgrows_the_memory_is_refused() {
    // A segment of Dedup that gives 16 MiB: one literal, and a match for the rest.
    let segment = b"\x81\x80\x80\x10\0\x02\x02\0\0\xfe\xff\xff\x0f\x02\0\0\x02\x02\0\x01a";
    // Eight steps, each of which may be a quarter longer than the one before.
    let steps = [&b"TP\x01\x08"[..], &[0x0a; 8], &[0; 16]].concat();
    let sandbox = Sandbox::new();
    sandbox.write("frame", [steps, segment.repeat(38)].concat());
    sandbox
        .dx_within(256, "decompress frame -o out")
        .exits(1)
        .says("more memory");
    assert_eq!(sandbox.names("."), ["frame"]);
}

#[test]
fn an_untrained_dictionary_is_asked_for() {
    let sandbox = with_table(20);
    sandbox.write("earlier", table(19));
    sandbox
        .dx("compress t.csv -D earlier --chain none")
        .exits(0);
    sandbox
        .dx("decompress t.csv.cpac -o back")
        .exits(1)
        .says("--dictionary");
}

#[test]
fn a_trained_dictionary_is_needed_again() {
    let sandbox = with_table(20);
    for rows in 10..60 {
        sandbox.write(&format!("samples/{rows}"), table(rows));
    }
    sandbox.set_mode("samples/10", 0o600);
    sandbox.dx("compress samples --train -o dict").exits(0);
    #[cfg(unix)]
    assert_eq!(mode(&sandbox, "dict"), 0o600);
    let piped = filter(&sandbox, "t.csv", "compress samples --train -o -", 0);
    assert!(piped == sandbox.read("dict"));
    sandbox.dx("compress t.csv -D dict").exits(0);
    sandbox
        .dx("decompress t.csv.cpac -o back")
        .exits(1)
        .says("--dictionary");
    sandbox.dx("decompress t.csv.cpac -o back -D dict").exits(0);
    assert_eq!(sandbox.read("back"), sandbox.read("t.csv"));
}

#[test]
fn analyze_tells_what_compress_then_does() {
    let sandbox = with_table(1000);
    sandbox
        .dx("analyze t.csv")
        .exits(0)
        .says("region")
        .says("chosen");
    let chain = sandbox.dx("analyze t.csv --json").exits(0).json()["analysis"]["chain"].clone();
    assert_eq!(chain, "csv");
    sandbox.dx("compress t.csv").exits(0);
    let report = sandbox.dx("analyze t.csv.cpac --json").exits(0).json();
    assert_eq!(
        (&report["frame"], &report["blocks"][0]["chain"]),
        (&"CP".into(), &chain)
    );
}

#[test]
fn encryption_round_trips_through_files_and_pipes() {
    let sandbox = with_table(100);
    sandbox.dx("keygen --recipient key").exits(0);
    sandbox
        .dx("keygen --recipient key")
        .exits(2)
        .says("already exists");
    sandbox.dx("encrypt t.csv --key key.pub").exits(0);
    sandbox.dx("decrypt t.csv.cphe --key key -o back").exits(0);
    assert_eq!(sandbox.read("back"), sandbox.read("t.csv"));
    #[cfg(unix)]
    assert_eq!([mode(&sandbox, "key"), mode(&sandbox, "back")], [0o600; 2]);

    sandbox.write(
        "piped",
        filter(&sandbox, "t.csv", "encrypt - --key key.pub", 0),
    );
    assert_eq!(
        filter(&sandbox, "piped", "decrypt - --key key", 0),
        sandbox.read("t.csv")
    );
    sandbox
        .dx("decompress piped -o x")
        .exits(1)
        .says("cargo dx decrypt");
}

#[test]
fn a_wrong_key_or_a_changed_byte_releases_nothing() {
    let sandbox = with_table(100);
    for args in [
        "keygen --recipient key",
        "keygen --recipient other",
        "keygen signer",
        "encrypt t.csv --key key.pub -o secret",
    ] {
        sandbox.dx(args).exits(0);
    }
    sandbox
        .dx("decrypt secret --key other -o out")
        .exits(1)
        .says("another key");
    sandbox
        .dx("decrypt secret --key key.pub -o out")
        .exits(2)
        .says("public key");
    sandbox
        .dx("encrypt t.csv --key signer.pub -o out")
        .exits(2)
        .says("keygen --recipient");
    damage(&sandbox, "secret", 20);
    sandbox.dx("decrypt secret --key key -o out").exits(1);
    assert_eq!(filter(&sandbox, "secret", "decrypt - --key key", 1), b"");
    assert!(!sandbox.path("out").exists());
}
