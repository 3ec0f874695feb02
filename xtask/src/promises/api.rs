//! The public items of the libraries, as lines that a compatible change leaves alone.

use std::collections::{BTreeMap, BTreeSet};
use std::env;
use std::path::Path;
use std::process::{Command, ExitCode};

use anyhow::{Context, Result};
use serde_json::Value;
use xshell::Shell;

use crate::support;

/// Set, to the real rustdoc, where this program stands in for it.
const RUSTDOC_VARIABLE: &str = "DX_XTASK_RUSTDOC";

/// Rustdoc writes JSON only with `RUSTC_BOOTSTRAP`. Given to cargo, that variable would have many
/// dependencies built again, so this program stands between the two and sets it.
pub fn run_if_rustdoc() -> Option<ExitCode> {
    let mut rustdoc = Command::new(env::var_os(RUSTDOC_VARIABLE)?);
    rustdoc
        .env("RUSTC_BOOTSTRAP", "1")
        .args(env::args_os().skip(1));
    let is_done = rustdoc.status().is_ok_and(|status| status.success());
    Some(if is_done {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}

/// The items of the plugin and of each library under `formats`, by crate.
pub fn of_libraries(sh: &Shell) -> Result<BTreeMap<String, BTreeSet<String>>> {
    let mut libraries = vec!["cargo_dx".to_owned()];
    for directory in sh.read_dir("formats")? {
        libraries.push(format!(
            "dx_{}",
            directory.file_name().unwrap_or_default().display()
        ));
    }
    // The selection is that of the lints in .ci/run, so that no dependency is checked twice.
    support::cargo(sh)
        .args([
            "doc",
            "--quiet",
            "--workspace",
            "--all-features",
            "--no-deps",
            "--lib",
        ])
        .env(
            RUSTDOC_VARIABLE,
            env::var_os("RUSTDOC").unwrap_or_else(|| "rustdoc".into()),
        )
        .env("RUSTDOC", env::current_exe()?)
        .env("RUSTDOCFLAGS", "-Zunstable-options --output-format=json")
        .quiet()
        .run()?;
    let read = |library: String| {
        let json = support::target_dir()
            .join("doc")
            .join(&library)
            .with_extension("json");
        let items = items(&json).with_context(|| {
            format!(
                "cannot read `{}`; its format changes with Rust, so use the version in Cargo.toml",
                json.display()
            )
        })?;
        Ok((library, items))
    };
    libraries.into_iter().map(read).collect()
}

fn items(json: &Path) -> Result<BTreeSet<String>> {
    let api = public_api::Builder::from_rustdoc_json(json)
        .omit_blanket_impls(true)
        .build()?;
    let lines = api
        .items()
        .map(|item| without_private_fields(without_modules(&item.to_string())));
    let mut items: BTreeSet<_> = lines.filter(|line| is_promise(line)).collect();
    let docs: Value = serde_json::from_slice(&std::fs::read(json)?)?;
    let index = docs["index"].as_object().context("it has no index")?;
    items.extend(
        index
            .values()
            .filter_map(|item| closed_set(item, &docs["index"])),
    );
    Ok(items)
}

/// What a type lacks may be added, and of the compiler's own traits only two are promised.
fn is_promise(line: &str) -> bool {
    let is_incidental = [
        " !core::",
        "::Freeze for",
        "Unpin for",
        "UnwindSafe for",
        "::StructuralPartialEq",
    ];
    !(line.starts_with("impl") && is_incidental.iter().any(|it| line.contains(it)))
}

/// Whether a struct's private fields have names is none of its users' business.
fn without_private_fields(line: String) -> String {
    match line.split_once('(') {
        Some((name, fields))
            if name.contains("pub struct ") && fields.chars().all(|c| "_, )".contains(c)) =>
        {
            name.to_owned()
        }
        _ => line,
    }
}

/// Shortens each path of another crate to the crate and the item. The modules between are private
/// ones, which may be rearranged.
fn without_modules(line: &str) -> String {
    let is_in_path = |c: char| c.is_alphanumeric() || c == '_' || c == ':';
    let is_module = |part: &&str| part.starts_with(char::is_lowercase);
    let own = line
        .find("dx_")
        .map(|at| &line[at..])
        .and_then(|rest| rest.split("::").next());
    let shorten = |word: &str| {
        let parts: Vec<_> = word.split("::").collect();
        let modules = parts.iter().take_while(|part| is_module(part)).count();
        match modules {
            2.. if modules < parts.len() && Some(parts[0]) != own => {
                [&parts[..1], &parts[modules..]].concat().join("::")
            }
            _ => word.to_owned(),
        }
    };
    line.split_inclusive(|c| !is_in_path(c))
        .map(shorten)
        .collect()
}

/// A line for an item to which nothing can be added without breaking its users: the variants of an
/// exhaustive enum, the fields of a struct that they can build, the methods that a trait requires.
fn closed_set(item: &Value, index: &Value) -> Option<String> {
    let is_open = item["attrs"]
        .as_array()?
        .iter()
        .any(|it| it == "non_exhaustive");
    let (kind, inner) = item["inner"].as_object()?.iter().next()?;
    let shape = &inner["kind"];
    let members = match kind.as_str() {
        _ if is_open || item["crate_id"] != 0 => return None,
        "enum" => &inner["variants"],
        "trait" => &inner["items"],
        "struct" if shape["plain"]["has_stripped_fields"] == false => &shape["plain"]["fields"],
        "variant" if shape["struct"].is_object() => &shape["struct"]["fields"],
        _ => return None,
    };
    let members = members.as_array()?.iter().map(|id| &index[id.to_string()]);
    let names: BTreeSet<_> = members
        .filter(|member| member["inner"]["function"]["has_body"] != true)
        .filter_map(|member| member["name"].as_str())
        .collect();
    let names = Vec::from_iter(names).join(", ");
    Some(format!(
        "{kind} {} needs exactly {{ {names} }}",
        item["name"].as_str()?
    ))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_new_variant_changes_the_line_of_an_exhaustive_enum_alone() {
        let index = json!({ "1": { "name": "B" }, "2": { "name": "A" } });
        let line = |attrs: Value, variants: Value| {
            let item = json!({ "name": "E", "crate_id": 0, "attrs": attrs, "inner": { "enum": { "variants": variants } } });
            closed_set(&item, &index)
        };
        assert_eq!(
            line(json!([]), json!([1])).unwrap(),
            "enum E needs exactly { B }"
        );
        assert_eq!(
            line(json!([]), json!([1, 2])).unwrap(),
            "enum E needs exactly { A, B }"
        );
        assert_eq!(line(json!(["non_exhaustive"]), json!([1])), None);
    }

    #[test]
    fn only_the_modules_of_other_crates_are_dropped() {
        assert_eq!(
            without_modules(
                "pub fn dx_a::keys::Key::new(&dx_core::path::Path) -> alloc::vec::Vec<u8>"
            ),
            "pub fn dx_a::keys::Key::new(&dx_core::Path) -> alloc::Vec<u8>"
        );
    }
}
