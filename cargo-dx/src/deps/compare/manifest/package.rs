//! The facts of `[package]`.

use toml::{Table, Value};

use super::facts::spell;
use super::{Reader, take_table};
use crate::artifact::provenance::package_of;
use crate::deps::compare::era::Era;
use crate::deps::package::{DEFAULT_READMES, Package};
use crate::deps::source::join;
use crate::error::Result;

/// The keys that cargo copies, each with the version from which it has.
const COPIED: [(&str, u32); 16] = [
    ("authors", 0),
    ("categories", 0),
    ("default-run", 37),
    ("description", 0),
    ("documentation", 0),
    ("exclude", 0),
    ("homepage", 0),
    ("include", 0),
    ("keywords", 0),
    ("license", 0),
    ("links", 0),
    ("metadata", 20),
    ("name", 0),
    ("publish", 0),
    ("repository", 0),
    ("rust-version", 56),
];

impl Reader<'_> {
    /// Takes out `[package]`, with what it inherits filled in.
    pub(super) fn package_fields(&mut self) -> Table {
        let rest = &mut self.rest;
        let fields = take_table(rest, "package").or_else(|| take_table(rest, "project"));
        let mut fields = fields.unwrap_or_default();
        if let Some(package) = self.package {
            let inherit = |key: &String| Some((key.clone(), package.field(key)?.clone()));
            fields = fields.keys().filter_map(inherit).collect();
        }
        let edition = fields.remove("edition").unwrap_or("2015".into());
        self.facts.add("edition", spell(&edition));
        self.edition = edition.as_str().unwrap_or_default().to_owned();
        fields
    }

    pub(super) fn describe_package(&mut self, mut fields: Table) -> Result<()> {
        let version = fields.remove("version").unwrap_or("0.0.0".into());
        let trimmed = version.as_str().map(|version| version.trim().into());
        self.facts
            .add("version", spell(&trimmed.unwrap_or(version)));
        for (key, since) in COPIED {
            match fields.remove(key) {
                None => {}
                Some(Value::Boolean(true)) if key == "publish" => {}
                Some(Value::Array(items)) if items.is_empty() && key != "publish" => {}
                Some(value) => self.facts.add_all(key, &value, Era(since)),
            }
        }
        for key in ["readme", "license-file"] {
            self.document(key, fields.remove(key))?;
        }
        self.resolver(fields.remove("resolver"));
        self.facts.add_rest("package key", fields);
        Ok(())
    }

    /// Today's cargo writes where the file is in the crate. Older ones keep the author's words.
    fn document(&mut self, key: &str, written: Option<Value>) -> Result<()> {
        const NONE: &str = "none";
        let is_found = |name: &&str| key == "readme" && self.published.has(name);
        let as_written = match &written {
            Some(Value::String(path)) => format!("{:?}", join("", path).unwrap_or(path.clone())),
            Some(Value::Boolean(true)) => format!("{:?}", DEFAULT_READMES[0]),
            Some(Value::Boolean(false)) => NONE.to_owned(),
            Some(other) => spell(other),
            None => (DEFAULT_READMES.into_iter().find(is_found))
                .map_or(NONE.to_owned(), |name| format!("{name:?}")),
        };
        let Some(package) = self.package else {
            self.facts.add(key, as_written);
            return Ok(());
        };
        let path = package.document(key)?;
        let name = path.as_ref().map(|path| package.published_name(path));
        let today = name.map_or(NONE.to_owned(), |name| format!("{name:?}"));
        let fact = self.facts.add(key, today).or(as_written);
        // On a Mac or Windows, cargo finds `README.md` where there is a `Readme.md`.
        if written.is_none() && key == "readme" {
            for name in DEFAULT_READMES {
                let mut paths = self.published.files.keys();
                if paths.any(|path| path.eq_ignore_ascii_case(name)) {
                    fact.or(format!("{name:?}"));
                }
            }
        }
        Ok(())
    }

    /// Cargo writes the workspace's resolver where the package would otherwise get another.
    fn resolver(&mut self, written: Option<Value>) {
        let implied = implied_resolver(&self.edition);
        let own = written.as_ref().map_or(implied.to_owned(), spell);
        let shared = self.package.and_then(resolver_of_workspace);
        let fact = self.facts.add("resolver", shared.unwrap_or(own.clone()));
        // It has done so in every case only since 1.64.
        if self.era < Era(64) {
            fact.or(own);
        }
    }
}

fn resolver_of_workspace(package: &Package) -> Option<String> {
    let root = package_of(&package.workspace.as_ref()?.manifest);
    let written = package
        .shared("resolver")
        .or(root.and_then(|it| it.get("resolver")));
    let edition = root.and_then(|it| it.get("edition")).and_then(|edition| {
        let inherited = || package.shared("package")?.get("edition")?.as_str();
        edition.as_str().or_else(inherited)
    });
    let implied = implied_resolver(edition.unwrap_or("2015"));
    Some(written.map_or(implied.to_owned(), spell))
}

fn implied_resolver(edition: &str) -> &'static str {
    match edition {
        "2015" | "2018" => "\"1\"",
        "2021" => "\"2\"",
        _ => "\"3\"",
    }
}
