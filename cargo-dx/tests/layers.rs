//! Holds the plugin's source to the layers of docs/architecture.md.

use std::fs;
use std::path::Path;

use proc_macro2::{TokenStream, TokenTree};

/// A module and its layers, from the top down. Each layer may use only those after it.
const LAYERS: &[(&[&str], &[&str])] = &[
    (
        &[],
        &[
            "cli", "audit", "rebuild", "deps", "release", "build", "project", "artifact", "diff",
            "system", "error",
        ],
    ),
    (
        &["audit"],
        &[
            "hermetic",
            "conclude",
            "report",
            "blame",
            "replay",
            "compare",
            "builds",
            "surroundings",
            "request",
        ],
    ),
];

/// What only `cli` may name: engines neither parse arguments nor print results.
const ONLY_IN_CLI: [&str; 5] = ["clap", "anstyle", "ProgressBar", "print", "println"];

type ModulePath = Vec<String>;

/// What a source file names.
#[derive(Default)]
struct Mentions {
    /// Each path that starts with `crate` or `super`, made absolute, after the module that has it.
    paths: Vec<(ModulePath, ModulePath)>,
    /// The words of `ONLY_IN_CLI` that it uses as a path or a macro.
    terminal: Vec<String>,
}

impl Mentions {
    fn read(&mut self, tokens: TokenStream, module: &[String]) {
        let tokens: Vec<_> = tokens.into_iter().collect();
        let word = |at: usize| match tokens.get(at) {
            Some(TokenTree::Group(_)) | None => String::new(),
            Some(token) => token.to_string(),
        };
        for (at, token) in tokens.iter().enumerate() {
            let is_continued = word(at + 1) == ":" && word(at + 2) == ":";
            let continues = at >= 2 && word(at - 1) == ":" && word(at - 2) == ":";
            match token {
                TokenTree::Group(group) if at >= 2 && word(at - 2) == "mod" => {
                    self.read(group.stream(), &[module, &[word(at - 1)]].concat());
                }
                TokenTree::Group(group) => self.read(group.stream(), module),
                _ if ["crate", "super"].contains(&&*word(at)) && is_continued && !continues => {
                    let ends = follow(&tokens[at..], module.to_vec());
                    self.paths
                        .extend(ends.into_iter().map(|end| (module.to_vec(), end)));
                }
                _ if ONLY_IN_CLI.contains(&&*word(at)) && (is_continued || word(at + 1) == "!") => {
                    self.terminal.push(word(at));
                }
                _ => {}
            }
        }
    }
}

/// Where the path or `use` tree at the start of `tokens` leads from `place`.
fn follow(tokens: &[TokenTree], mut place: ModulePath) -> Vec<ModulePath> {
    match tokens.first() {
        Some(TokenTree::Group(group)) => {
            let inner: Vec<_> = group.stream().into_iter().collect();
            let branches = inner.split(|token| token.to_string() == ",");
            return branches.flat_map(|it| follow(it, place.clone())).collect();
        }
        Some(TokenTree::Ident(name)) if name == "crate" => place.clear(),
        Some(TokenTree::Ident(name)) if name == "super" => drop(place.pop()),
        Some(TokenTree::Ident(name)) => place.push(name.to_string()),
        _ => return vec![place],
    }
    match tokens {
        [_, TokenTree::Punct(colon), _, rest @ ..] if colon.as_char() == ':' => follow(rest, place),
        _ => vec![place],
    }
}

/// What is wrong with `source` as the text of `module`.
fn faults(module: &[String], source: &str) -> Vec<String> {
    let mut mentions = Mentions::default();
    mentions.read(source.parse().unwrap(), module);
    let mut faults = Vec::new();
    for (from, to) in &mentions.paths {
        for (parent, layers) in LAYERS {
            let rank = |path: &ModulePath| {
                let is_inside = path.len() > parent.len() && path[..parent.len()] == **parent;
                is_inside.then(|| layers.iter().position(|layer| *layer == path[parent.len()]))?
            };
            if rank(from).zip(rank(to)).is_some_and(|(from, to)| to < from) {
                faults.push(format!("{} uses {}", from.join("::"), to.join("::")));
            }
        }
    }
    if module.first().is_some_and(|layer| layer != "cli") {
        let name = module.join("::");
        faults.extend(
            mentions
                .terminal
                .iter()
                .map(|word| format!("{name} uses {word}")),
        );
    }
    faults
}

fn children(directory: &Path) -> Vec<String> {
    let names = fs::read_dir(directory)
        .unwrap()
        .map(|child| child.unwrap().file_name());
    names.map(|name| name.into_string().unwrap()).collect()
}

fn faults_below(directory: &Path, module: &[String]) -> Vec<String> {
    let check = |name: String| {
        let path = directory.join(&name);
        let child = |name: &str| [module, &[name.to_owned()]].concat();
        match name.strip_suffix(".rs") {
            Some("mod" | "lib" | "main") => faults(module, &fs::read_to_string(path).unwrap()),
            Some(stem) => faults(&child(stem), &fs::read_to_string(path).unwrap()),
            None if path.is_dir() => faults_below(&path, &child(&name)),
            None => Vec::new(),
        }
    };
    children(directory).into_iter().flat_map(check).collect()
}

fn source() -> std::path::PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

#[test]
fn imports_point_down_and_only_the_command_line_prints() {
    assert_eq!(faults_below(&source(), &[]), [""; 0]);
}

#[test]
fn every_module_is_in_a_layer() {
    for (parent, layers) in LAYERS {
        let mut modules = children(&source().join(parent.join("/")));
        modules.retain(|name| !["lib.rs", "main.rs", "mod.rs"].contains(&name.as_str()));
        modules.retain(|name| !layers.contains(&name.trim_end_matches(".rs")));
        assert_eq!(modules, [""; 0], "in {parent:?}");
    }
}

#[test]
fn each_way_to_reach_upwards_is_seen() {
    let module = ["system", "git"].map(str::to_owned);
    for source in [
        "use crate::cli::command;",
        "use crate::{error::Result, project::{self, Project}};",
        "use super::super::audit;",
        "mod inner { use super::super::super::diff::Change; }",
        "fn f() { g(&crate::release::Release::make); }",
        "#[derive(clap::Args)] struct Flags;",
        "fn f() { println!(); }",
    ] {
        assert!(!faults(&module, source).is_empty(), "{source}");
    }
    let downwards = "use crate::error::Code; use super::paths; mod tests { use super::*; }";
    assert_eq!(faults(&module, downwards), [""; 0]);
}
