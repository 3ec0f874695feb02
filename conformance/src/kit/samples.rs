//! The inputs that all archive formats share.
//!
//! Goldens are made from these samples, so they must never change.

use dx_core::EntryKind::{Directory, Executable, File, Symlink};
use dx_core::keys::SigningKey;
use dx_core::{Dependency, EntryKind, EntryPath, Item, Level, Metadata, Tree, WriteOptions};

use super::{noise, pattern, prose};

/// Everything that decides the bytes of an archive.
#[derive(Clone, Debug, Default)]
pub struct Sample {
    /// The entries.
    pub tree: Tree,
    /// The package's description.
    pub metadata: Metadata,
    /// Level, time and threads.
    pub options: WriteOptions,
    /// Whether the archive is signed with [`key`].
    pub signed: bool,
}

impl Sample {
    /// A sample of these entries, with default options.
    ///
    /// # Panics
    ///
    /// If the paths do not make a tree.
    pub fn of<P: Into<String>, C: Into<Vec<u8>>>(
        entries: impl IntoIterator<Item = (P, EntryKind, C)>,
    ) -> Self {
        let item = |(path, kind, content): (P, EntryKind, C)| {
            Item::from_bytes(
                EntryPath::new(path).expect("sample paths are valid"),
                kind,
                content,
            )
        };
        Tree::new(entries.into_iter().map(item).collect())
            .expect("sample paths do not collide")
            .into()
    }

    /// As [`of`](Self::of), for plain files.
    pub fn files<P: Into<String>, C: Into<Vec<u8>>>(
        files: impl IntoIterator<Item = (P, C)>,
    ) -> Self {
        Self::of(
            files
                .into_iter()
                .map(|(path, content)| (path, File, content)),
        )
    }

    /// The same at another level.
    #[must_use]
    pub fn at(mut self, level: Level) -> Self {
        self.options.level = level;
        self
    }

    /// The same, signed with [`key`].
    #[must_use]
    pub fn signed(self) -> Self {
        Self {
            signed: true,
            ..self
        }
    }
}

impl From<Tree> for Sample {
    fn from(tree: Tree) -> Self {
        Self {
            tree,
            ..Self::default()
        }
    }
}

/// The key that signs the goldens. Its seed is the bytes 0 to 31, so it protects nothing.
pub fn key() -> SigningKey {
    SigningKey::from_seed(std::array::from_fn(|i| i as u8))
}

/// One short text file.
pub fn one_file() -> Sample {
    Sample::files([("hello.txt", "Hello, world!\n")])
}

/// Files without content, first, between others and last.
pub fn empty_files() -> Sample {
    Sample::files([
        ("a", ""),
        ("b", "between\n"),
        ("c/d", ""),
        ("e", "more\n"),
        ("f", ""),
    ])
}

/// Every kind of entry, in few bytes.
pub fn kinds() -> Sample {
    Sample::of([
        ("README", File, prose(1, 200)),
        ("bin/alias", Symlink, b"tool".to_vec()),
        ("bin/tool", Executable, b"#!/bin/sh\necho tool\n".to_vec()),
        ("var/empty", Directory, Vec::new()),
    ])
}

/// Names with spaces, other scripts, great length, and an order that only bytes explain.
pub fn names() -> Sample {
    let long = format!("{}/{}.txt", "long-folder".repeat(9), "long-name".repeat(18));
    let names = [
        ".hidden",
        "B",
        "a b/c d.txt",
        "a-b",
        "a.b",
        "a/b",
        "café/日本語.txt",
        "🦀.rs",
        &long,
    ];
    Sample::files(names.map(|name| (name, format!("{name}\n"))))
}

/// A small package: text, a binary, a repeated file and full metadata.
pub fn package() -> Sample {
    let dependency = |name: &str, requirement: &str| Dependency {
        name: name.to_owned(),
        requirement: requirement.to_owned(),
        ..Dependency::default()
    };
    let metadata = Metadata {
        name: "sample".to_owned(),
        version: "1.2.3-beta.4+build.5".to_owned(),
        description: "A package to test with".to_owned(),
        authors: vec!["The cargo-dx contributors".to_owned()],
        license: "MIT OR Apache-2.0".to_owned(),
        scripts: vec![("test".to_owned(), "cargo test".to_owned())],
        exports: vec![(".".to_owned(), "src/lib.rs".to_owned())],
        dependencies: vec![
            dependency("left", "^1.0"),
            Dependency {
                optional: true,
                ..dependency("right", ">=0.2, <0.4")
            },
            Dependency {
                dev: true,
                ..dependency("tester", "*")
            },
        ],
    };
    let sample = Sample::of([
        ("LICENSE", File, prose(2, 700)),
        ("README.md", File, prose(3, 3000)),
        (
            "bin/sample",
            Executable,
            [noise(4, 600), pattern(5000)].concat(),
        ),
        ("docs/LICENSE", File, prose(2, 700)),
        ("src/lib.rs", File, prose(5, 1500)),
    ]);
    Sample { metadata, ..sample }
}

/// About 10 MB that span several blocks in every format. It is too large for a golden.
pub fn large() -> Sample {
    let stripe = |seed| [noise(seed, 30_000), prose(seed, 20_000), pattern(950_003)].concat();
    let big = ("big.bin".to_owned(), (0..9).flat_map(stripe).collect());
    let small = (0..150).map(|i| {
        (
            format!("small/{}/{i}.txt", i % 7),
            prose(i, 40 * i as usize),
        )
    });
    Sample::files(small.chain([big]))
}
