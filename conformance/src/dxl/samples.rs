//! Small lock files with every oddity, and what each must be read as.

use serde_json::{Value, json};

/// Name, version, location, source, digests as an algorithm and the byte that fills them, and
/// edges as a target and a type.
type Row = (
    &'static str,
    &'static str,
    &'static str,
    &'static str,
    Digests,
    &'static [[u8; 2]],
);
type Digests = &'static [(&'static str, u8)];

pub struct Sample {
    pub name: &'static str,
    pub about: &'static str,
    pub text: &'static str,
    format: (&'static str, u8),
    root: Option<u8>,
    rows: &'static [Row],
}

pub const SAMPLES: [&Sample; 7] = [
    &CARGO_V1, &CARGO_V2, &CARGO_V4, &NPM_V1, &NPM_V2, &NPM_V3, &EMPTY,
];

const CRATES_IO: &str = "registry+https://github.com/rust-lang/crates.io-index";

#[rustfmt::skip]
pub const CARGO_V1: Sample = Sample {
    name: "cargo-v1",
    about: "A [root] table, checksums under [metadata], <none>, and a replaced crate.",
    text: include_str!("samples/cargo-v1.toml"),
    format: ("cargo", 1),
    root: Some(0),
    rows: &[
        ("app", "0.1.0", "", "", &[], &[[2, 0], [3, 0]]),
        ("log", "0.3.0", "", CRATES_IO, &[("sha256", 1)], &[[2, 0]]),
        ("log", "0.3.0", "", "", &[], &[]),
        ("term", "0.2.0", "", "git+https://example.org/term#aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa", &[], &[]),
    ],
};

#[rustfmt::skip]
pub const CARGO_V2: Sample = Sample {
    name: "cargo-v2",
    about: "Two crates and one edge.",
    text: include_str!("samples/cargo-v2.toml"),
    format: ("cargo", 2),
    root: None,
    rows: &[
        ("app", "0.1.0", "", "", &[], &[[1, 0]]),
        ("log", "0.4.0+build.5", "", CRATES_IO, &[("sha256", 2)], &[]),
    ],
};

#[rustfmt::skip]
pub const CARGO_V4: Sample = Sample {
    name: "cargo-v4",
    about: "One name and version from two sources, a percent-encoded branch and an unused patch.",
    text: include_str!("samples/cargo-v4.toml"),
    format: ("cargo", 4),
    root: None,
    rows: &[
        ("app", "0.1.0", "", "", &[], &[[1, 0], [3, 0]]),
        ("log", "0.3.0", "", CRATES_IO, &[("sha256", 1)], &[[2, 0]]),
        ("log", "0.4.0", "", CRATES_IO, &[("sha256", 2)], &[]),
        ("log", "0.4.0", "", "git+https://example.org/log?branch=fix%2Fpanic#bbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbb", &[], &[]),
    ],
};

#[rustfmt::skip]
pub const NPM_V1: Sample = Sample {
    name: "npm-v1",
    about: "A nested tree with a bundled package, an alias, a cycle, a git source and a version part above 20 bits.",
    text: include_str!("samples/npm-v1.json"),
    format: ("npm", 1),
    root: Some(0),
    rows: &[
        ("shop", "1.0.0", "", "", &[], &[[1, 0], [3, 0], [4, 1]]),
        ("cart", "1.0.0", "node_modules/cart", "https://registry.npmjs.org/cart/-/cart-1.0.0.tgz", &[("sha512", 1)], &[[2, 0], [7, 0]]),
        ("money", "2.0.0", "node_modules/cart/node_modules/money", "", &[], &[]),
        ("cash", "1.0.30001774", "node_modules/cash", "https://registry.npmjs.org/money/-/money-1.0.30001774.tgz", &[("sha512", 2)], &[]),
        ("hen", "1.0.0", "node_modules/hen", "", &[], &[[5, 0]]),
        ("egg", "1.0.0", "node_modules/egg", "", &[], &[[4, 0]]),
        ("money", "1.0.0", "node_modules/money", "https://registry.npmjs.org/money/-/money-1.0.0.tgz", &[("sha1", 3)], &[]),
        ("tax", "github:example/tax#aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa", "node_modules/tax", "", &[], &[[6, 0]]),
    ],
};

#[rustfmt::skip]
pub const NPM_V2: Sample = Sample {
    name: "npm-v2",
    about: "Both forms at once, with a workspace that has its own node_modules.",
    text: include_str!("samples/npm-v2.json"),
    format: ("npm", 2),
    root: Some(0),
    rows: &[
        ("mono", "", "", "", &[], &[[3, 1], [1, 0]]),
        ("ui", "0.1.0", "libs/ui", "", &[], &[[2, 0]]),
        ("pad", "2.0.0", "libs/ui/node_modules/pad", "https://registry.npmjs.org/pad/-/pad-2.0.0.tgz", &[("sha512", 2)], &[]),
        ("pad", "1.0.0", "node_modules/pad", "https://registry.npmjs.org/pad/-/pad-1.0.0.tgz", &[("sha512", 1)], &[]),
        ("ui", "", "node_modules/ui", "", &[], &[[1, 0]]),
    ],
};

#[rustfmt::skip]
pub const NPM_V3: Sample = Sample {
    name: "npm-v3",
    about: "Workspaces, an alias, every edge type, an unmet peer, several hashes and unknown fields.",
    text: include_str!("samples/npm-v3.json"),
    format: ("npm", 3),
    root: Some(0),
    rows: &[
        ("site", "2.0.0-rc.1", "", "", &[], &[[5, 0], [7, 0], [6, 1], [1, 0], [2, 0]]),
        ("@site/api", "0.1.0", "apps/api", "", &[], &[[2, 0]]),
        ("@site/db", "0.2.0", "apps/db", "", &[], &[[8, 2]]),
        ("@site/api", "", "node_modules/@site/api", "", &[], &[[1, 0]]),
        ("@site/db", "", "node_modules/@site/db", "", &[], &[[2, 0]]),
        ("@site/view", "1.0.0", "node_modules/@site/view", "https://registry.npmjs.org/@site/view/-/view-1.0.0.tgz", &[("sha512", 1)], &[[6, 3]]),
        ("dom", "2.0.0", "node_modules/dom", "https://registry.npmjs.org/dom/-/dom-2.0.0.tgz", &[("sha1", 3), ("sha512", 2)], &[]),
        ("old-dom", "1.0.0", "node_modules/old-dom", "https://registry.npmjs.org/dom/-/dom-1.0.0.tgz", &[("sha512", 4)], &[]),
        ("watch", "1.0.0", "node_modules/watch", "https://example.org/watch.tgz", &[("sha384", 5)], &[]),
    ],
};

pub const EMPTY: Sample = Sample {
    name: "empty",
    about: "No package at all: the index has one empty slot.",
    text: r#"{"lockfileVersion":3,"packages":{}}"#,
    format: ("npm", 3),
    root: None,
    rows: &[],
};

impl Sample {
    pub fn expect(&self) -> Value {
        let digest = |(algorithm, byte): &(&str, u8)| {
            let bits: usize = match *algorithm {
                "sha1" => 160,
                name => name[3..].parse().expect("the name ends in the size"),
            };
            format!("{algorithm}:{}", hex::encode(vec![*byte; bits / 8]))
        };
        let package = |(name, version, location, source, digests, edges): &Row| {
            json!({
                "name": name,
                "version": version,
                "location": location,
                "source": source,
                "digests": digests.iter().map(digest).collect::<Vec<_>>(),
                "edges": edges,
            })
        };
        json!({
            "ecosystem": self.format.0,
            "format_version": self.format.1,
            "root": self.root,
            "packages": self.rows.iter().map(package).collect::<Vec<_>>(),
            "log": [],
        })
    }
}
