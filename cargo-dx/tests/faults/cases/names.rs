//! Whatever is in a directory is kept or clearly reported, and never reaches the terminal raw.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};

use super::{EXTRACT, PACK, Scene, Tried};
use crate::support::Outcome;

#[derive(Debug, PartialEq)]
enum Node {
    File(Vec<u8>),
    Link(PathBuf),
    Directory(BTreeMap<PathBuf, Node>),
}

impl Node {
    fn at(path: &Path) -> Self {
        if path.is_symlink() {
            Self::Link(fs::read_link(path).unwrap())
        } else if path.is_dir() {
            let children = fs::read_dir(path).unwrap().map(Result::unwrap);
            Self::Directory(
                children
                    .map(|child| (child.file_name().into(), Self::at(&child.path())))
                    .collect(),
            )
        } else {
            Self::File(fs::read(path).unwrap())
        }
    }
}

impl Scene {
    /// Checks that the archive gives `tree` back, from a file and from a stream.
    fn extracts_the_tree(&self) {
        self.dx(EXTRACT).exits(0);
        let archive = File::open(self.sandbox.path(&self.archive)).unwrap();
        Outcome::of(self.command("extract - streamed").stdin(archive)).exits(0);
        for copy in ["copy", "streamed"] {
            assert_eq!(
                Node::at(&self.sandbox.path(copy)),
                Node::at(&self.sandbox.path("tree"))
            );
        }
    }

    fn link(&self, path: &str, target: impl AsRef<Path>) {
        symlink(target, self.sandbox.path(path)).unwrap();
    }
}

pub fn odd_names_are_kept(scene: &Scene) -> Tried {
    let names = [
        "a b/ c ",
        "-rf",
        "dot.",
        "...",
        "back\\slash",
        "a:b",
        "*?\"'$(x)",
        "日本語/ملف/файл",
        "cafe\u{301}",
        "🦀",
        "new\nline",
        "tab\tand\rreturn",
        "\x01\x1b\x7f",
        &"long".repeat(63),
    ];
    for name in names {
        scene.sandbox.write(&format!("tree/{name}"), name);
    }
    scene.pack().exits(0);
    scene.extracts_the_tree();
    Ok(())
}

pub fn empty_files_and_folders_are_kept(scene: &Scene) -> Tried {
    fs::create_dir(scene.sandbox.path("tree")).unwrap();
    scene.pack().exits(0);
    scene.extracts_the_tree();

    fs::create_dir_all(scene.sandbox.path("tree/only/folders")).unwrap();
    scene
        .sandbox
        .write("tree/empty", "")
        .write("tree/below/empty", "");
    scene.pack().exits(0);
    scene.extracts_the_tree();
    Ok(())
}

pub fn symlink_loops_are_kept(scene: &Scene) -> Tried {
    scene.sandbox.write("tree/folder/file", "x");
    for (link, target) in [
        ("self", "self"),
        ("ping", "pong"),
        ("pong", "ping"),
        ("folder/up", ".."),
        ("nowhere", "./no//such/"),
    ] {
        scene.link(&format!("tree/{link}"), target);
    }
    scene.pack().exits(0);
    scene.extracts_the_tree();
    // Comparing paths passes over the dot and the slashes.
    assert_eq!(
        fs::read_link(scene.sandbox.path("copy/nowhere"))
            .unwrap()
            .as_os_str(),
        "./no//such/"
    );
    Ok(())
}

pub fn sockets_and_fifos_are_reported(scene: &Scene) -> Tried {
    scene
        .sandbox
        .write("tree/file", "x")
        .run("tree", "mkfifo pipe");
    UnixListener::bind(scene.sandbox.path("tree/plug"))
        .map_err(|_| "the path is too long for a socket")?;
    scene
        .dx(&format!("{PACK} --quiet"))
        .exits(0)
        .says("warning: \"pipe\"")
        .says("warning: \"plug\"");
    assert_eq!(scene.dx("list FILE").exits(0).stdout, "file\n");
    Ok(())
}

pub fn a_name_that_is_not_utf8_is_reported(scene: &Scene) -> Tried {
    let latin1 = OsStr::from_bytes(b"caf\xe9");
    scene.sandbox.write("tree/file", "x");
    let path = scene.sandbox.path("tree").join(latin1);
    fs::write(&path, "x").map_err(|_| "this file system takes only UTF-8 names")?;
    scene.pack().exits(1).says("caf\\xe9").says("not UTF-8");
    assert!(!scene.sandbox.path(&scene.archive).exists());

    // A symlink's target is content, which a format may keep as it is.
    fs::remove_file(path).unwrap();
    scene.link("tree/link", latin1);
    let outcome = scene.pack();
    if outcome.status == Some(0) {
        scene.extracts_the_tree();
    } else {
        outcome.says("link").says("UTF-8");
    }
    Ok(())
}

pub fn names_cannot_inject_terminal_escapes(scene: &Scene) -> Tried {
    const HOSTILE: &str = "evil\x1b]0;title\x07\x1b[2J\u{9b}31m\r\u{202e}\nforged";
    scene.sandbox.write(&format!("other/{HOSTILE}"), "x");
    scene.dx("pack --dir other -o other.dxp").exits(0);
    scene.sandbox.write(&format!("tree/{HOSTILE}"), HOSTILE);
    scene.link(&format!("tree/{HOSTILE}.link"), format!("../{HOSTILE}"));
    let mut fifo = scene.sandbox.command("tree", "mkfifo");
    Outcome::of(fifo.arg(format!("{HOSTILE}.pipe"))).exits(0);

    // The second extraction finds the files in its way.
    let lines = [
        PACK,
        "list FILE",
        "list FILE --long --sha256",
        "list FILE --json",
        EXTRACT,
        "extract FILE tree",
        "diff other.dxp FILE",
    ];
    for line in lines {
        // Without colour, every escape sequence would be stripped on the way out, ours or not.
        let Outcome { stdout, stderr, .. } =
            scene.dx(&format!("{line} --color always")).says("evil");
        let printed = without_styles(&(stdout + &stderr));
        let is_raw = |c: char| (c.is_control() && c != '\n') || c == '\u{202e}';
        assert!(!printed.contains(is_raw), "`{line}` prints {printed:?}");
        assert!(
            !printed
                .lines()
                .any(|line| line.trim_start().starts_with("forged")),
            "`{line}` prints {printed:?}"
        );
    }
    Ok(())
}

/// `text` without the sequences that set a colour or a weight.
fn without_styles(text: &str) -> String {
    let mut parts = text.split("\x1b[");
    let first = parts.next().unwrap_or_default().to_owned();
    parts.fold(first, |kept, part| {
        match part
            .trim_start_matches(|c: char| c.is_ascii_digit() || c == ';')
            .strip_prefix('m')
        {
            Some(rest) => kept + rest,
            None => kept + "\x1b[" + part,
        }
    })
}
