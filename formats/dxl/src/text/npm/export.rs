//! From packages to JSON.

use std::borrow::Cow;
use std::collections::HashMap;

use dx_core::Result;
use dx_core::json::{Json, MAX_DEPTH, Members, too_deep};

use super::fields::{Form, derive};
use crate::error::malformed;
use crate::layout::Traits;
use crate::model::{Contents, Field, Package, node_modules};

pub fn export(contents: &Contents) -> Result<String> {
    let document = &contents.document;
    if document.head.len() > 10 || !document.head.trim_ascii().is_empty() {
        return Err(malformed("the indentation is not up to ten blanks"));
    }
    let json = to_json(contents)?;
    // Indented, deep nesting grows a thousandfold. One line is the same value.
    let (values, depths) = json.values_and_depths(0);
    let is_too_deep = depths * document.head.len() as u64 > (16 << 20) + 128 * values;
    Ok(json.to_text(if is_too_deep { "" } else { &document.head }) + &document.tail)
}

pub fn to_json(contents: &Contents) -> Result<Json<'_>> {
    let mut trees = Trees::default();
    for package in &contents.packages {
        if package.traits.has(Traits::NESTED) && package.traits.has(Traits::LISTED) {
            trees.0.entry(&package.place).or_default().push(package);
        }
    }
    object(&contents.document.fields, |field| {
        if Form::Flat.is_held_by(field) {
            flat(&contents.packages).map(non_empty)
        } else if Form::Tree.is_held_by(field) {
            trees.take("", 0).map(non_empty)
        } else {
            Ok(None)
        }
    })
}

/// The location whose packages are written inside `package` in the tree.
pub fn tree_place(package: &Package) -> Cow<'_, str> {
    match package.link() {
        Some(target) => target.into(),
        None => node_modules::location(package.traits, &package.place, &package.name),
    }
}

fn flat(packages: &[Package]) -> Result<Members<'_>> {
    let mut members = Vec::with_capacity(packages.len());
    for package in packages {
        let entry = object(&package.fields, |field| {
            Ok(derived(package, Form::Flat, field))
        })?;
        members.push((package.location().unwrap_or_default(), entry));
    }
    Ok(members)
}

/// The packages of the tree that have not been written yet, by their place.
#[derive(Default)]
struct Trees<'a>(HashMap<&'a str, Vec<&'a Package>>);

impl<'a> Trees<'a> {
    fn take(&mut self, place: &str, depth: usize) -> Result<Members<'a>> {
        if depth > MAX_DEPTH {
            return Err(too_deep());
        }
        let mut members = Vec::new();
        for package in self.0.remove(place).unwrap_or_default() {
            let entry = object(&package.tree_fields, |field| {
                if Form::Tree.is_held_by(field) {
                    self.take(&tree_place(package), depth + 2).map(non_empty)
                } else {
                    Ok(derived(package, Form::Tree, field))
                }
            })?;
            members.push((package.name.as_str().into(), entry));
        }
        Ok(members)
    }
}

fn derived<'a>(package: &'a Package, form: Form, field: &Field) -> Option<Json<'a>> {
    match field.literal {
        None => derive(package, form, field.name()),
        Some(_) => None,
    }
}

fn non_empty(members: Members<'_>) -> Option<Json<'_>> {
    (!members.is_empty()).then_some(Json::Object(members))
}

/// Each field with the value that the tables have for it, else with its literal, else not at all.
fn object<'a>(
    fields: &'a [Field],
    mut from_tables: impl FnMut(&Field) -> Result<Option<Json<'a>>>,
) -> Result<Json<'a>> {
    let mut members = Vec::with_capacity(fields.len());
    for field in fields {
        let value = match (from_tables(field)?, &field.literal) {
            (Some(value), _) => value,
            (None, Some(literal)) => Json::parse(literal)?,
            (None, None) => continue,
        };
        let Json::String(key) = Json::parse(&field.key)? else {
            return Err(malformed(format!(
                "the key `{}` is not a JSON string",
                field.key
            )));
        };
        members.push((key, value));
    }
    Ok(Json::Object(members))
}
