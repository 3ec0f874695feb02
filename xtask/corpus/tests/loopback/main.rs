//! Runs the program against a server on loopback. Without curl, the tests are reported as ignored.

mod server;

use std::fs;
use std::io::{Cursor, Write};
use std::path::PathBuf;
use std::process::{Command, ExitCode};

use dx_classic::{TarGz, Zip};
use dx_core::{EntryKind, EntryPath, Format, Item, Metadata, Sha256, Tree, WriteOptions};
use libtest_mimic::{Arguments, Trial};
use server::Reply::{Cut, IgnoreRange, Redirect, Serve, Status};
use server::{Reply, Server};

fn content() -> Vec<u8> {
    (0..500u32)
        .flat_map(|i| Sha256::of(&i.to_le_bytes()).0)
        .collect()
}

/// An archive, of the kind that `name` says, that holds `content()` as `data`.
fn packed(name: &str) -> Vec<u8> {
    if name == "data.gz" {
        let mut gz = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        gz.write_all(&content()).unwrap();
        return gz.finish().unwrap();
    }
    let format: &dyn Format = if name.ends_with(".zip") { &Zip } else { &TarGz };
    let item = Item::from_bytes(EntryPath::new("data").unwrap(), EntryKind::File, content());
    let (tree, mut file) = (Tree::new(vec![item]).unwrap(), Cursor::new(Vec::new()));
    format
        .write(
            &tree,
            &Metadata::default(),
            &WriteOptions::default(),
            &mut file,
        )
        .unwrap();
    file.into_inner()
}

enum Pin {
    None,
    Archive(Sha256),
    File(Sha256),
}

/// A server, and a folder with a manifest whose one corpus, `set`, comes from it.
struct Scene {
    dir: tempfile::TempDir,
    server: Server,
}

impl Scene {
    fn new(name: &str, served: Vec<u8>, pin: Pin, script: &[Reply]) -> Self {
        let (dir, server) = (tempfile::tempdir().unwrap(), Server::start(served, script));
        let pin = match pin {
            Pin::None => String::new(),
            Pin::Archive(digest) => format!("      checksum: sha256:{digest}\n"),
            Pin::File(digest) => format!("  files:\n    data: sha256:{digest}\n"),
        };
        let manifest = format!(
            "- name: set\n  about: Test\n  downloads:\n    - url: {}/{name}\n{pin}",
            server.url
        );
        fs::write(dir.path().join("corpora.yaml"), manifest).unwrap();
        Self { dir, server }
    }

    fn pinned(script: &[Reply]) -> Self {
        let file = packed("set.tar.gz");
        Self::new(
            "set.tar.gz",
            file.clone(),
            Pin::Archive(Sha256::of(&file)),
            script,
        )
    }

    fn path(&self, relative: &str) -> PathBuf {
        self.dir.path().join(relative)
    }

    #[track_caller]
    fn expect(&self, arguments: &str, status: i32, said: &str) {
        let mut command = Command::new(env!("CARGO_BIN_EXE_dx-corpus"));
        command
            .current_dir(&self.dir)
            .env("no_proxy", "*")
            .args(arguments.split(' '));
        if arguments.starts_with("fetch") {
            command.args(["--retries=2", "--retry-wait=0"]);
        }
        let output = command
            .args(["--manifest=corpora.yaml", "--cache=cache"])
            .output()
            .unwrap();
        let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert_eq!(output.status.code(), Some(status), "{text}");
        assert!(text.contains(said), "{text}");
    }

    #[track_caller]
    fn fetches(&self, arguments: &str, said: &str, offsets: &[usize]) {
        self.expect(arguments, 0, said);
        assert!(fs::read(self.path("cache/corpora/set/data")).unwrap() == content());
        assert_eq!(self.server.offsets(), offsets);
    }

    #[track_caller]
    fn fails(&self, arguments: &str, status: i32, said: &str, offsets: &[usize]) {
        self.expect(arguments, status, said);
        assert!(!self.path("cache/corpora/set").exists());
        assert_eq!(self.server.offsets(), offsets);
    }
}

fn each_packing_is_fetched_once() {
    for name in ["set.zip", "set.tar.gz", "data.gz"] {
        let scene = Scene::new(
            name,
            packed(name),
            Pin::File(Sha256::of(&content())),
            &[Serve],
        );
        scene.expect("list", 0, "pinned    no ");
        scene.fetches("fetch set", "1 file, pinned", &[0]);
        scene.fetches("fetch --all", "Fetched", &[0]);
        scene.expect("list", 0, "pinned    yes");
    }
}

fn a_cut_transfer_resumes() {
    Scene::pinned(&[Cut(1000), Cut(500), Serve]).fetches("fetch set", "Resuming", &[0, 1000, 1500]);
}

fn a_later_run_resumes_where_retries_ran_out() {
    let scene = Scene::pinned(&[Cut(1000), Status(503), Status(429), Serve]);
    scene.fails("fetch set", 2, "after 3 tries", &[0, 1000, 1000]);
    scene.fetches("fetch set", "at byte 1000", &[0, 1000, 1000, 1000]);
}

fn an_ignored_range_starts_over() {
    Scene::pinned(&[Cut(1000), IgnoreRange, IgnoreRange]).fetches(
        "fetch set",
        "Restarting",
        &[0, 1000, 0],
    );
}

fn a_partial_file_that_is_too_long_starts_over() {
    let scene = Scene::pinned(&[Serve, Serve]);
    fs::create_dir_all(scene.path("cache/downloads/set")).unwrap();
    fs::write(
        scene.path("cache/downloads/set/set.tar.gz.part"),
        [0; 50_000],
    )
    .unwrap();
    scene.fetches("fetch set", "Restarting", &[50_000, 0]);
}

fn redirects_are_followed_within_bounds() {
    let script = [Redirect, Cut(1000), Redirect, Serve];
    Scene::pinned(&script).fetches("fetch set", "Fetched", &[0, 0, 1000, 1000]);
    Scene::pinned(&[Redirect; 20]).fails("fetch set", 2, "redirects", &[0; 11]);
}

fn not_found_is_not_retried() {
    Scene::pinned(&[Status(404), Serve]).fails("fetch set", 2, "404", &[0]);
}

fn a_wrong_hash_is_refused_and_not_kept() {
    let other = Sha256::of(b"other");
    for pin in [Pin::Archive(other), Pin::File(other)] {
        let scene = Scene::new("set.zip", packed("set.zip"), pin, &[Serve, Serve]);
        scene.fails("fetch set", 1, &format!("should be sha256:{other}"), &[0]);
        scene.fails("fetch set", 1, "Downloading", &[0, 0]);
    }
}

fn an_unpinned_set_prints_its_digest() {
    let file = packed("data.gz");
    let said = format!("Unpinned data.gz is sha256:{}", Sha256::of(&file));
    let scene = Scene::new("data.gz", file, Pin::None, &[Serve]);
    scene.fetches("fetch set", &said, &[0]);
    scene.expect("verify", 0, "unpinned");
}

fn a_damaged_archive_is_refused() {
    for name in ["set.zip", "set.tar.gz", "data.gz"] {
        let mut file = packed(name);
        file[5000] ^= 1;
        Scene::new(name, file, Pin::None, &[Serve]).fails("fetch set", 1, "cannot unpack", &[0]);
    }
}

fn a_path_that_climbs_out_is_refused() {
    let mut file = packed("set.zip");
    while let Some(at) = file.windows(4).position(|window| window == b"data") {
        file[at..at + 4].copy_from_slice(b"../x");
    }
    Scene::new("set.zip", file, Pin::None, &[Serve]).fails(
        "fetch set",
        1,
        "leaves its directory",
        &[0],
    );
}

fn verify_finds_a_change_and_fetch_mends_it() {
    let scene = Scene::pinned(&[Serve]);
    scene.expect("verify set", 2, "not in the cache");
    scene.fetches("fetch set", "Fetched", &[0]);
    for name in ["data", "extra"] {
        scene.expect("verify", 0, "Verified set");
        fs::write(scene.path("cache/corpora/set").join(name), "changed").unwrap();
        scene.expect("verify", 1, &format!("{name:?} is not as it was fetched"));
        scene.fetches("fetch set", "Repairing", &[0]);
    }
}

fn from_a_folder_stays_offline() {
    let scene = Scene::pinned(&[Serve]);
    scene.fails("fetch set --from .", 2, "there is no", &[]);
    fs::write(scene.path("set.tar.gz"), packed("set.tar.gz")).unwrap();
    scene.fetches("fetch set --from .", "Fetched", &[]);

    let scene = Scene::new(
        "set.zip",
        Vec::new(),
        Pin::File(Sha256::of(&content())),
        &[Serve],
    );
    fs::create_dir(scene.path("set")).unwrap();
    scene.fails("fetch set --from .", 1, "\"data\" is missing", &[]);
    fs::write(scene.path("set/data"), content()).unwrap();
    scene.fetches("fetch set --from .", "Fetched", &[]);
}

fn main() -> ExitCode {
    let has_curl = Command::new("curl").arg("--version").output().is_ok();
    macro_rules! trials {
        ($($test:ident,)*) => {
            vec![$(Trial::test(stringify!($test), || { $test(); Ok(()) }).with_ignored_flag(!has_curl)),*]
        };
    }
    let trials = trials![
        each_packing_is_fetched_once,
        a_cut_transfer_resumes,
        a_later_run_resumes_where_retries_ran_out,
        an_ignored_range_starts_over,
        a_partial_file_that_is_too_long_starts_over,
        redirects_are_followed_within_bounds,
        not_found_is_not_retried,
        a_wrong_hash_is_refused_and_not_kept,
        an_unpinned_set_prints_its_digest,
        a_damaged_archive_is_refused,
        a_path_that_climbs_out_is_refused,
        verify_finds_a_change_and_fetch_mends_it,
        from_a_folder_stays_offline,
    ];
    libtest_mimic::run(&Arguments::from_args(), trials).exit_code()
}
