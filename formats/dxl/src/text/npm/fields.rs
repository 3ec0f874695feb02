//! The fields whose values come from the tables. Import and export share this one rule, which is
//! what makes them inverses: import keeps a literal wherever the rule would give something else.

use dx_core::json::{Json, quote};

use crate::layout::Traits;
use crate::model::{Checksum, DependencyKind, Document, Field, Package, node_modules};

/// The two ways in which npm writes packages. Version 2 has both.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// `packages`, keyed by location.
    Flat,
    /// `dependencies`, nested like the folders.
    Tree,
}

impl Form {
    /// The top-level key that holds this form.
    pub fn key(self) -> &'static str {
        match self {
            Self::Flat => "packages",
            Self::Tree => "dependencies",
        }
    }

    pub fn is_in(self, document: &Document) -> bool {
        document.fields.iter().any(|field| self.is_held_by(field))
    }

    /// Whether `field` stands for packages in this form.
    pub fn is_held_by(self, field: &Field) -> bool {
        field.name() == self.key() && matches!(field.literal.as_deref(), None | Some("{}"))
    }

    /// In the order in which npm writes them.
    fn derived_keys(self) -> &'static [&'static str] {
        match self {
            Self::Flat => &[
                "name",
                "version",
                "resolved",
                "integrity",
                "dev",
                "inBundle",
                "link",
                "optional",
                "peer",
                "dependencies",
                "devDependencies",
                "optionalDependencies",
                "peerDependencies",
            ],
            Self::Tree => &[
                "version",
                "resolved",
                "integrity",
                "bundled",
                "dev",
                "optional",
                "peer",
                "requires",
            ],
        }
    }
}

pub const KINDS: [DependencyKind; 4] = [
    DependencyKind::Production,
    DependencyKind::Development,
    DependencyKind::Optional,
    DependencyKind::Peer,
];

/// The trait that a boolean key stands for.
pub fn trait_of(form: Form, key: &str) -> Option<Traits> {
    match (form, key) {
        (_, "dev") => Some(Traits::DEV),
        (_, "optional") => Some(Traits::OPTIONAL),
        (_, "peer") => Some(Traits::PEER),
        (Form::Flat, "link") => Some(Traits::LINK),
        (Form::Flat, "inBundle") | (Form::Tree, "bundled") => Some(Traits::BUNDLED),
        _ => None,
    }
}

/// The value that the tables give for `key`, unless it is empty or false.
pub fn derive<'a>(package: &'a Package, form: Form, key: &str) -> Option<Json<'a>> {
    let requirements = |kinds: &[DependencyKind]| {
        let wanted = package
            .requirements
            .iter()
            .filter(|r| kinds.contains(&r.kind));
        Json::object(wanted.map(|r| (&*r.name, Some(Json::string(&r.range)))))
    };
    let value = match (form, key, package.link()) {
        (Form::Flat, "name", _) => Json::string(package.real_name()),
        (Form::Tree, "version", Some(target)) => Json::string(format!("file:{target}")),
        (Form::Tree, "version", None) if !package.real_name.is_empty() => {
            Json::string(format!("npm:{}@{}", package.real_name, package.version))
        }
        (_, "version", _) => Json::string(&package.version),
        (_, "resolved", link) => Json::string(link.unwrap_or(&package.source)),
        (_, "integrity", _) => {
            let hashes: Vec<_> = package
                .checksums
                .iter()
                .map(Checksum::to_integrity)
                .collect();
            Json::string(hashes.join(" "))
        }
        (Form::Tree, "requires", _) => {
            requirements(&[DependencyKind::Production, DependencyKind::Optional])
        }
        _ => match trait_of(form, key) {
            Some(wanted) => package.traits.has(wanted).then_some(Json::TRUE)?,
            None if form == Form::Tree => return None,
            None => requirements(&[KINDS.into_iter().find(|kind| kind.npm_key() == key)?]),
        },
    };
    let empty = value.as_str() == Some("") || value.as_object().is_some_and(Vec::is_empty);
    (!empty).then_some(value)
}

pub fn derived_field(key: &str) -> Field {
    Field {
        key: quote(key),
        literal: None,
    }
}

/// Gives a package that did not come from this file the fields that show all that it holds.
pub fn complete(package: &mut Package, document: &Document) {
    let listed = Form::Tree.is_in(document) && package.traits.has(Traits::NESTED);
    package.traits.set(Traits::LISTED, listed);
    let mut fields = std::mem::take(&mut package.fields);
    let mut tree_fields = std::mem::take(&mut package.tree_fields);
    if Form::Flat.is_in(document) {
        add_missing(&mut fields, package, Form::Flat);
        package.fields = fields;
    }
    if listed {
        add_missing(&mut tree_fields, package, Form::Tree);
        if !tree_fields
            .iter()
            .any(|field| field.name() == Form::Tree.key())
        {
            tree_fields.push(derived_field(Form::Tree.key()));
        }
        package.tree_fields = tree_fields;
    }
}

fn add_missing(fields: &mut Vec<Field>, package: &Package, form: Form) {
    let mut at = 0;
    for key in form.derived_keys() {
        // npm leaves out a name that the location implies.
        let implied = *key == "name" && package.real_name() == location_name(package);
        if let Some(present) = fields.iter().position(|field| field.name() == *key) {
            at = present + 1;
        } else if !implied && derive(package, form, key).is_some() {
            fields.insert(at, derived_field(key));
            at += 1;
        }
    }
}

fn location_name(package: &Package) -> &str {
    if package.traits.has(Traits::NESTED) {
        &package.name
    } else {
        node_modules::folder_name(&package.place)
    }
}
