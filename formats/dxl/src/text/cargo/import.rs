//! From TOML to packages.

use dx_core::Result;
use toml::{Table, Value};

use super::export::{checksum_key, write_package};
use super::names::split_id;
use super::syntax::{METADATA, TOP, UNUSED_PATCH, assignment, inline, key, sorted};
use crate::error::{malformed, not_a_lock_file, unsupported};
use crate::layout::Traits;
use crate::model::{
    Checksum, Contents, DependencyKind, Document, Ecosystem, Field, Package, Requirement,
};

pub fn import(text: &str) -> Result<Contents> {
    let mut top: Table = text.parse().map_err(|error| syntax_error(text, &error))?;
    check_is_cargo(&top)?;
    let mut packages = Vec::new();
    if let Some(root) = top.remove("root") {
        packages.push(package(root, 0)?);
        packages[0].traits.set(Traits::ROOT, true);
    }
    // An empty list stays, as a literal.
    let is_empty = top.get("package") == Some(&Value::Array(Vec::new()));
    if !is_empty && let Some(Value::Array(tables)) = top.remove("package") {
        for (at, table) in tables.into_iter().enumerate() {
            packages.push(package(table, at + 1)?);
        }
    }
    let mut later_fields = take_unused_patches(&mut top)?;
    later_fields.extend(take_metadata(&mut top, &mut packages));
    let format_version = match top.get("version") {
        Some(Value::Integer(version @ 1..=4)) => *version as u32,
        Some(other) => {
            return Err(unsupported(
                Ecosystem::Cargo.file_name(),
                inline(other.clone()),
            ));
        }
        None if packages.iter().any(is_written_as_version_2) => 2,
        None => 1,
    };
    let top_line =
        |(name, value): (String, _)| Field::literal(TOP, assignment(&name, value) + "\n");
    let fields = sorted(top)
        .into_iter()
        .map(top_line)
        .chain(later_fields)
        .collect();
    let is_comment = |line: &&str| line.trim().is_empty() || line.trim_start().starts_with('#');
    Ok(Contents {
        ecosystem: Ecosystem::Cargo,
        document: Document {
            format_version,
            fields,
            head: text.split_inclusive('\n').take_while(is_comment).collect(),
            tail: Document::tail_of(text),
        },
        packages,
    })
}

fn syntax_error(text: &str, error: &toml::de::Error) -> dx_core::Error {
    let before = error.span().and_then(|span| text.get(..span.start));
    let line = before.unwrap_or("").matches('\n').count() + 1;
    let fault = format!("invalid TOML at line {line}: {}", error.message());
    if text.contains("[[package]]") {
        malformed(fault).with_hint("mend that line, or let cargo write the file again")
    } else {
        not_a_lock_file(fault)
    }
}

fn check_is_cargo(top: &Table) -> Result<()> {
    let poetry = top
        .get(METADATA)
        .and_then(|metadata| metadata.get("content-hash"));
    if poetry.is_some() || top.contains_key("requires-python") {
        return Err(not_a_lock_file("it locks Python packages"));
    }
    match top.get("package") {
        Some(Value::Array(_)) => Ok(()),
        Some(Value::Table(_)) => Err(not_a_lock_file("it is a manifest, like Cargo.toml")),
        None if top.contains_key("root") || top.get("version").is_some_and(Value::is_integer) => {
            Ok(())
        }
        _ => Err(not_a_lock_file("the TOML has no `[[package]]`")),
    }
}

fn is_written_as_version_2(package: &Package) -> bool {
    let inline_checksum = !package.checksums.is_empty() && !package.traits.has(Traits::LISTED);
    inline_checksum
        || package
            .requirements
            .iter()
            .any(|needed| needed.range.is_empty())
}

/// Takes `key` out of `table` if `read` understands it. What stays becomes a literal.
fn take<T>(table: &mut Table, key: &str, read: impl Fn(&Value) -> Option<T>) -> Option<T> {
    let value = read(table.get(key)?)?;
    table.remove(key);
    Some(value)
}

fn text(value: &Value) -> Option<String> {
    value
        .as_str()
        .filter(|text| !text.is_empty())
        .map(str::to_owned)
}

fn checksum(value: &Value) -> Option<Checksum> {
    let text = value.as_str()?;
    Checksum::from_cargo(text).filter(|checksum| checksum.to_hex() == text)
}

fn requirements(value: &Value) -> Option<Vec<Requirement>> {
    let requirement = |id: &Value| {
        let (name, range) = split_id(id.as_str()?);
        Some(Requirement {
            kind: DependencyKind::Production,
            name: name.to_owned(),
            range: range.to_owned(),
        })
    };
    value
        .as_array()
        .filter(|ids| !ids.is_empty())?
        .iter()
        .map(requirement)
        .collect()
}

fn package(value: Value, number: usize) -> Result<Package> {
    let Value::Table(mut table) = value else {
        return Err(malformed(format!("package {number} is not a table")));
    };
    let name = take(&mut table, "name", text)
        .ok_or_else(|| malformed(format!("package {number} has no `name`")))?;
    let version = take(&mut table, "version", text)
        .ok_or_else(|| malformed(format!("package `{name}` has no `version`")))?;
    let mut package = Package::cargo(name, version);
    package.source = take(&mut table, "source", text).unwrap_or_default();
    package
        .checksums
        .extend(take(&mut table, "checksum", checksum));
    package.requirements = take(&mut table, "dependencies", requirements).unwrap_or_default();
    if let Some(replacement) = take(&mut table, "replace", text) {
        package.traits.set(Traits::LINK, true);
        package.link = replacement;
    }
    let field = |(name, value): (String, _)| Field::literal(key(&name), inline(value));
    package.fields = sorted(table).into_iter().map(field).collect();
    Ok(package)
}

fn take_unused_patches(top: &mut Table) -> Result<Vec<Field>> {
    let unused = |patch: &Value| {
        let list = patch
            .as_table()
            .filter(|patch| patch.len() == 1)?
            .get("unused")?;
        list.as_array().filter(|list| !list.is_empty()).cloned()
    };
    let field = |(at, table)| {
        let patch =
            package(table, at + 1).map_err(|error| error.context("in `[[patch.unused]]`"))?;
        let mut lines = String::new();
        write_package(&mut lines, &patch);
        Ok(Field::literal(UNUSED_PATCH, lines))
    };
    let patches = take(top, "patch", unused).unwrap_or_default();
    patches.into_iter().enumerate().map(field).collect()
}

/// Moves version 1's checksums to their packages.
fn take_metadata(top: &mut Table, packages: &mut [Package]) -> Vec<Field> {
    let Some(mut metadata) = take(top, METADATA, |value| value.as_table().cloned()) else {
        return Vec::new();
    };
    if metadata.is_empty() {
        return vec![Field::literal(METADATA, "")];
    }
    let listed = |value: &Value| match value.as_str()? {
        "<none>" => Some(None),
        _ => checksum(value).map(Some),
    };
    for package in packages {
        if package.checksums.is_empty()
            && let Some(checksum) = take(&mut metadata, &checksum_key(package), listed)
        {
            package.traits.set(Traits::LISTED, true);
            package.checksums.extend(checksum);
        }
    }
    let line =
        |(name, value): (String, _)| Field::literal(METADATA, assignment(&name, value) + "\n");
    sorted(metadata).into_iter().map(line).collect()
}
