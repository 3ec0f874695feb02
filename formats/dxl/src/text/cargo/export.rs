//! From packages to the text that cargo writes.

use super::syntax::{METADATA, TOP, UNUSED_PATCH, quote};
use crate::layout::Traits;
use crate::model::{Checksum, Contents, Package};
use crate::url::without_fragment;

pub fn export(contents: &Contents) -> String {
    let document = &contents.document;
    let literals = |key: &'static str| {
        let fields = document.fields.iter().filter(move |field| field.key == key);
        fields.filter_map(|field| field.literal.as_deref())
    };
    let mut out = document.head.clone();
    out.extend(literals(TOP));
    out.extend(literals(TOP).next().map(|_| '\n'));
    for package in &contents.packages {
        out.push_str(if package.is_root() {
            "[root]\n"
        } else {
            "[[package]]\n"
        });
        write_package(&mut out, package);
        out.push('\n');
    }
    for patch in literals(UNUSED_PATCH) {
        out.extend(["[[patch.unused]]\n", patch, "\n"]);
    }
    let listed = contents
        .packages
        .iter()
        .filter(|package| package.traits.has(Traits::LISTED));
    let mut metadata: Vec<_> = listed.map(checksum_line).collect();
    metadata.extend(literals(METADATA).map(str::to_owned));
    if !metadata.is_empty() {
        metadata.sort_by(|left, right| key_of(left).cmp(key_of(right)));
        out.push_str("[metadata]\n");
        out.extend(metadata);
    }
    out.truncate(out.trim_end_matches('\n').len());
    out + &document.tail
}

fn key_of(line: &str) -> &str {
    line.split(" = ").next().unwrap_or(line).trim_matches('"')
}

pub fn checksum_key(package: &Package) -> String {
    let source = without_fragment(&package.source);
    format!("checksum {} {} ({source})", package.name, package.version)
}

fn checksum_line(package: &Package) -> String {
    let checksum = package
        .checksums
        .first()
        .map_or("<none>".to_owned(), Checksum::to_hex);
    format!("{} = \"{checksum}\"\n", quote(&checksum_key(package)))
}

pub fn write_package(out: &mut String, package: &Package) {
    let line = |out: &mut String, key: &str, value: &str| out.extend([key, " = ", value, "\n"]);
    line(out, "name", &quote(&package.name));
    line(out, "version", &quote(&package.version));
    if let Some(source) = package.source() {
        line(out, "source", &quote(source));
    }
    if let Some(checksum) = package.checksums.first()
        && !package.traits.has(Traits::LISTED)
    {
        line(out, "checksum", &quote(&checksum.to_hex()));
    }
    if !package.requirements.is_empty() {
        line(out, "dependencies", "[");
        for needed in &package.requirements {
            let id = match needed.range.as_str() {
                "" => quote(&needed.name),
                range => quote(&format!("{} {range}", needed.name)),
            };
            out.extend([" ", &id, ",\n"]);
        }
        out.push_str("]\n");
    }
    if let Some(replacement) = package.link() {
        line(out, "replace", &quote(replacement));
    }
    for field in &package.fields {
        if let Some(literal) = &field.literal {
            line(out, &field.key, literal);
        }
    }
}
