//! From JSON to packages.

use std::collections::{HashMap, HashSet};

use dx_core::Result;
use dx_core::json::{Json, Members, quote};

use super::fields::{Form, KINDS, derive, derived_field, trait_of};
use crate::error::{check_length, malformed, not_a_lock_file, unsupported};
use crate::layout::Traits;
use crate::model::{
    Checksum, Contents, DependencyKind, Document, Ecosystem, Field, Package, Requirement,
    node_modules,
};

pub fn import(text: &str) -> Result<Contents> {
    let top = Json::parse(text)?;
    // A tree that contradicts `packages` is kept as a literal.
    for mirrored in [true, false] {
        let contents = read(text, &top, mirrored)?;
        if super::export::to_json(&contents)?.same_value(&top) {
            return Ok(contents);
        }
    }
    Err(malformed(
        "two entries of `dependencies` describe the same folder",
    ))
}

fn read(text: &str, top: &Json<'_>, mirrored: bool) -> Result<Contents> {
    let format_version = format_version(top)?;
    let tree = top.get(Form::Tree.key());
    let mut packages = Vec::new();
    let holds_tree = if let Some(flat) = top.get(Form::Flat.key()) {
        for (location, entry) in objects(flat, "packages")? {
            packages.push(flat_package(location, entry, top));
        }
        let has_tree = tree.is_some() || format_version == 2;
        mirrored && has_tree && Mirror::new(&mut packages).claim("", tree)
    } else {
        let mut root = Package::npm("", text_of(top, "version"));
        root.name = text_of(top, "name").to_owned();
        packages.push(root);
        read_tree(&mut packages, "", tree)?;
        true
    };
    let fields = fields_of(top, holds_tree, |key, value| {
        key == Form::Flat.key() && has_members(value)
    });
    Ok(Contents {
        ecosystem: Ecosystem::Npm,
        document: Document {
            format_version,
            fields,
            head: indent_of(text).to_owned(),
            tail: Document::tail_of(text),
        },
        packages,
    })
}

fn format_version(top: &Json<'_>) -> Result<u32> {
    match top.get("lockfileVersion") {
        // npm compares it loosely, so `3.0` and `"3"` will do.
        Some(value) => {
            let text = value.to_text("");
            let number = text.trim_matches('"').parse::<f64>().ok();
            (1..=3)
                .find(|known| number == Some(f64::from(*known)))
                .ok_or_else(|| unsupported(Ecosystem::Npm.file_name(), text))
        }
        // npm 4 and earlier wrote shrinkwrap files without a version.
        None => match top
            .get("dependencies")
            .map(|tree| objects(tree, "dependencies"))
        {
            Some(Ok(entries)) if !entries.is_empty() => Ok(1),
            _ => Err(not_a_lock_file("the JSON has no `lockfileVersion`")),
        },
    }
}

fn indent_of(text: &str) -> &str {
    let before_first_key = text.split('"').next().unwrap_or("");
    let (_, inside) = before_first_key.split_once('{').unwrap_or_default();
    match inside.rsplit_once('\n') {
        // JSON.stringify indents by ten characters at most.
        Some((_, indent)) => indent.get(..10).unwrap_or(indent),
        None => "",
    }
}

/// The members of `value`, each of which must be an object.
fn objects<'j, 'a>(value: &'j Json<'a>, what: &str) -> Result<&'j Members<'a>> {
    let members = value
        .as_object()
        .ok_or_else(|| malformed(format!("`{what}` is not an object")))?;
    match members
        .iter()
        .find(|(_, entry)| entry.as_object().is_none())
    {
        Some((key, _)) => Err(malformed(format!("`{key}` in `{what}` is not an object"))),
        None => Ok(members),
    }
}

fn text_of<'j>(object: &'j Json<'_>, key: &str) -> &'j str {
    object.get(key).and_then(Json::as_str).unwrap_or("")
}

fn has_members(value: &Json<'_>) -> bool {
    value.as_object().is_some_and(|members| !members.is_empty())
}

/// One field for each member. With `holds_tree`, the packages under `dependencies` are in the tables.
fn fields_of(
    object: &Json<'_>,
    holds_tree: bool,
    is_derived: impl Fn(&str, &Json<'_>) -> bool,
) -> Vec<Field> {
    let tree_key = Form::Tree.key();
    let field = |(key, value): &(std::borrow::Cow<'_, str>, Json<'_>)| {
        if (holds_tree && key == tree_key && has_members(value)) || is_derived(key, value) {
            derived_field(key)
        } else {
            Field::literal(quote(key), value.to_text(""))
        }
    };
    let mut fields: Vec<_> = object
        .as_object()
        .into_iter()
        .flatten()
        .map(field)
        .collect();
    // This is where a package that is added later will appear.
    if holds_tree && object.get(tree_key).is_none() {
        fields.push(derived_field(tree_key));
    }
    fields
}

fn package_fields(package: &Package, entry: &Json<'_>, form: Form, holds_tree: bool) -> Vec<Field> {
    fields_of(entry, holds_tree, |key, value| {
        derive(package, form, key).is_some_and(|derived| derived == *value)
    })
}

fn read_values(package: &mut Package, entry: &Json<'_>, form: Form) {
    package.source = text_of(entry, "resolved").to_owned();
    let hashes = text_of(entry, "integrity").split_whitespace();
    package.checksums = hashes.filter_map(Checksum::from_integrity).collect();
    for (key, value) in entry.as_object().into_iter().flatten() {
        if let Some(named) = trait_of(form, key) {
            package.traits.set(named, *value == Json::TRUE);
        }
        let kind = match form {
            Form::Flat => KINDS.into_iter().find(|kind| kind.npm_key() == key),
            Form::Tree => (key == "requires").then_some(DependencyKind::Production),
        };
        let (Some(kind), Some(members)) = (kind, value.as_object()) else {
            continue;
        };
        package
            .requirements
            .extend(members.iter().filter_map(|(name, range)| {
                Some(Requirement {
                    kind,
                    name: name.to_string(),
                    range: range.as_str()?.to_owned(),
                })
            }));
    }
}

fn flat_package(location: &str, entry: &Json<'_>, top: &Json<'_>) -> Package {
    let mut package = Package::npm(location, text_of(entry, "version"));
    match text_of(entry, "name") {
        "" if package.is_root() => package.name = text_of(top, "name").to_owned(),
        name if name.is_empty() || name == package.name => {}
        name if package.is_local() => package.name = name.to_owned(),
        name => package.real_name = name.to_owned(),
    }
    read_values(&mut package, entry, Form::Flat);
    if package.link().is_some() {
        package.link = std::mem::take(&mut package.source);
    }
    package.fields = package_fields(&package, entry, Form::Flat, false);
    package
}

fn read_tree(packages: &mut Vec<Package>, place: &str, tree: Option<&Json<'_>>) -> Result<()> {
    let Some(tree) = tree else { return Ok(()) };
    check_length("location", place)?;
    for (name, entry) in objects(tree, "dependencies")? {
        let version = text_of(entry, "version");
        let alias = version
            .strip_prefix("npm:")
            .and_then(|spec| spec.rsplit_once('@'));
        let (real_name, version) = alias
            .filter(|(name, _)| !name.is_empty())
            .unwrap_or(("", version));
        let mut package = Package {
            traits: Traits::NESTED | Traits::LISTED,
            name: name.to_string(),
            real_name: real_name.to_owned(),
            place: place.to_owned(),
            ..Package::npm("", version)
        };
        read_values(&mut package, entry, Form::Tree);
        package.tree_fields = package_fields(&package, entry, Form::Tree, true);
        let location = node_modules::location(package.traits, place, name);
        packages.push(package);
        read_tree(packages, &location, entry.get(Form::Tree.key()))?;
    }
    Ok(())
}

/// Lays version 2's tree, a copy for older npm, over the packages that it repeats.
struct Mirror<'p> {
    packages: &'p mut [Package],
    nested: HashMap<(String, String), usize>,
    claimed: HashSet<String>,
}

impl<'p> Mirror<'p> {
    fn new(packages: &'p mut [Package]) -> Self {
        let nested = (packages.iter().enumerate())
            .filter(|(_, package)| package.traits.has(Traits::NESTED))
            .map(|(index, package)| ((package.place.clone(), package.name.clone()), index))
            .collect();
        Self {
            packages,
            nested,
            claimed: HashSet::new(),
        }
    }

    /// Whether `tree` is made of packages installed at `place`, which then take its fields.
    fn claim(&mut self, place: &str, tree: Option<&Json<'_>>) -> bool {
        let none = Vec::new();
        let Ok(members) = tree.map_or(Ok(&none), |tree| objects(tree, "dependencies")) else {
            return false;
        };
        let find = |(name, _): &(std::borrow::Cow<'_, str>, _)| {
            self.nested
                .get(&(place.to_owned(), name.to_string()))
                .copied()
        };
        let Some(indices) = members.iter().map(find).collect::<Option<Vec<_>>>() else {
            return false;
        };
        if !self.claimed.insert(place.to_owned()) {
            return false;
        }
        for (index, (_, entry)) in indices.into_iter().zip(members) {
            let inside = super::export::tree_place(&self.packages[index]).into_owned();
            let holds_tree = self.claim(&inside, entry.get(Form::Tree.key()));
            let package = &mut self.packages[index];
            package.traits.set(Traits::LISTED, true);
            package.tree_fields = package_fields(package, entry, Form::Tree, holds_tree);
        }
        true
    }
}
