//! What a package.json says, in all the shapes that npm has accepted over the years.

use std::borrow::Cow;
use std::collections::HashSet;

use dx_core::json::Json;
use dx_core::{Dependency, Metadata};

const NULL: Json<'_> = Json::Token("null");

/// Reading JSON as npm does, which refuses no shape.
trait Lenient<'a> {
    /// The value at `key` of an object; null if there is none.
    fn at(&self, key: &str) -> &Self;
    fn pairs(&self) -> &[(Cow<'a, str>, Json<'a>)];
    /// The items of a list, or the value alone.
    fn one_or_many(&self) -> &[Json<'a>];
    fn is_null(&self) -> bool;
    /// A string as it is, null as nothing, and anything else as compact JSON.
    fn text(&self) -> String;
}

impl<'a> Lenient<'a> for Json<'a> {
    fn at(&self, key: &str) -> &Self {
        self.get(key).unwrap_or(&NULL)
    }

    fn pairs(&self) -> &[(Cow<'a, str>, Self)] {
        self.as_object().map_or(&[], Vec::as_slice)
    }

    fn one_or_many(&self) -> &[Self] {
        match self {
            Self::Array(items) => items,
            _ if self.is_null() => &[],
            _ => std::slice::from_ref(self),
        }
    }

    fn is_null(&self) -> bool {
        *self == NULL
    }

    fn text(&self) -> String {
        match self.as_str() {
            Some(text) => text.to_owned(),
            None if self.is_null() => String::new(),
            None => self.to_text(""),
        }
    }
}

pub(super) fn metadata(text: &str) -> Result<Metadata, String> {
    let package = Json::parse(text).map_err(|error| error.to_string())?;
    if !matches!(package, Json::Object(_)) {
        return Err("it is not an object".to_owned());
    }
    let all_of = |keys: &[&str], describe: fn(&Json) -> String| {
        let values = keys.iter().flat_map(|key| package.at(key).one_or_many());
        let mut seen = HashSet::new();
        values
            .map(describe)
            .filter(|text| !text.is_empty() && seen.insert(text.clone()))
            .collect::<Vec<_>>()
    };
    let mut authors = all_of(&["author", "authors"], person);
    if authors.is_empty() {
        authors = all_of(&["contributors"], person);
    }
    Ok(Metadata {
        name: package.at("name").text(),
        version: package.at("version").text(),
        description: package.at("description").text(),
        authors,
        license: all_of(&["license", "licenses", "licence"], license).join(" OR "),
        scripts: package
            .at("scripts")
            .pairs()
            .iter()
            .map(|(name, command)| (name.to_string(), command.text()))
            .collect(),
        exports: exports(&package),
        dependencies: dependencies(&package),
    })
}

/// In npm's one-line form: `name <email> (url)`.
fn person(person: &Json) -> String {
    if !matches!(person, Json::Object(_)) {
        return person.text();
    }
    let parts = [("name", "", ""), ("email", "<", ">"), ("url", "(", ")")]
        .into_iter()
        .filter_map(|(key, open, close)| {
            let text = person.at(key).text();
            (!text.is_empty()).then(|| format!("{open}{text}{close}"))
        });
    parts.collect::<Vec<_>>().join(" ")
}

fn license(license: &Json) -> String {
    let named = ["type", "name", "url"]
        .into_iter()
        .map(|key| license.at(key))
        .find(|value| !value.is_null());
    named.unwrap_or(license).text()
}

/// Each subpath with its target. Conditions, fallbacks and `null` stay as JSON.
fn exports(package: &Json) -> Vec<(String, String)> {
    let exports = package.at("exports");
    if exports
        .pairs()
        .first()
        .is_some_and(|(key, _)| key.starts_with('.'))
    {
        let target = |target: &Json| {
            if target.is_null() {
                "null".to_owned()
            } else {
                target.text()
            }
        };
        return exports
            .pairs()
            .iter()
            .map(|(subpath, value)| (subpath.to_string(), target(value)))
            .collect();
    }
    let whole = if exports.is_null() {
        package.at("main")
    } else {
        exports
    }
    .text();
    Vec::from_iter((!whole.is_empty()).then(|| (".".to_owned(), whole)))
}

fn dependencies(package: &Json) -> Vec<Dependency> {
    let table = |key: &str| {
        let dependency = |name, requirement| Dependency {
            name,
            requirement,
            ..Dependency::default()
        };
        match package.at(key) {
            Json::Object(pairs) => pairs
                .iter()
                .map(|(name, range)| dependency(name.to_string(), range.text()))
                .collect(),
            // Before 2012, a list of names would do.
            names => names
                .one_or_many()
                .iter()
                .map(|name| dependency(name.text(), "*".to_owned()))
                .collect::<Vec<_>>(),
        }
    };
    let optional = table("optionalDependencies");
    let optional_names: HashSet<_> = optional
        .iter()
        .map(|dependency| dependency.name.clone())
        .collect();
    let optional_peers: HashSet<_> = (package.at("peerDependenciesMeta").pairs().iter())
        .filter_map(|(name, meta)| (meta.at("optional").text() == "true").then_some(&**name))
        .collect();
    // npm copies the optional ones into `dependencies` when it publishes.
    let required = table("dependencies")
        .into_iter()
        .filter(|dependency| !optional_names.contains(&dependency.name));
    let peer = |dependency: Dependency| Dependency {
        peer: true,
        optional: optional_peers.contains(dependency.name.as_str()),
        ..dependency
    };
    required
        .chain(optional.into_iter().map(|dependency| Dependency {
            optional: true,
            ..dependency
        }))
        .chain(table("peerDependencies").into_iter().map(peer))
        .chain(
            table("devDependencies")
                .into_iter()
                .map(|dependency| Dependency {
                    dev: true,
                    ..dependency
                }),
        )
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pairs(pairs: &[(String, String)]) -> Vec<String> {
        pairs
            .iter()
            .map(|(key, value)| format!("{key} {value}"))
            .collect()
    }

    #[test]
    fn authors_and_licences_in_every_shape() {
        for (fields, authors, license) in [
            (
                r#""author": "a <a@example.org>", "license": "MIT""#,
                "a <a@example.org>",
                "MIT",
            ),
            (
                r#""author": {"name": "a", "url": "u"}, "license": {"type": "ISC", "url": "u"}"#,
                "a (u)",
                "ISC",
            ),
            (
                r#""author": ["a", {"email": "e"}], "license": [{"type": "MIT"}, "ISC"]"#,
                "a; <e>",
                "MIT OR ISC",
            ),
            (
                r#""author": "", "contributors": ["c"], "license": "MIT", "licenses": [{"type": "MIT"}]"#,
                "c",
                "MIT",
            ),
            (r#""author": null, "license": null"#, "", ""),
        ] {
            let found = metadata(&format!("{{{fields}}}")).unwrap();
            assert_eq!(
                (found.authors.join("; ").as_str(), found.license.as_str()),
                (authors, license)
            );
        }
    }

    #[test]
    fn exports_keep_their_order_and_conditions() {
        for (fields, expected) in [
            (r#""main": "m.js""#, &[". m.js"][..]),
            (r#""main": "m.js", "exports": "./e.js""#, &[". ./e.js"]),
            (
                r#""exports": {"types": "./t", "default": "./d"}"#,
                &[r#". {"types":"./t","default":"./d"}"#],
            ),
            (
                r#""exports": {"./z": "./old", "./a": null, "./z": ["./1"]}"#,
                &[r#"./z ["./1"]"#, "./a null"],
            ),
            (r#""main": """#, &[]),
        ] {
            assert_eq!(
                pairs(&metadata(&format!("{{{fields}}}")).unwrap().exports),
                expected
            );
        }
    }

    #[test]
    fn ranges_are_kept_as_written() {
        let text = r#"{
            "dependencies": {"z": "github:o/r#main", "a": "", "maybe": "1"},
            "optionalDependencies": {"maybe": "1.x || 2"},
            "peerDependencies": {"host": ">=1"}, "peerDependenciesMeta": {"host": {"optional": true}},
            "devDependencies": ["old"]
        }"#;
        let found = metadata(text).unwrap().dependencies;
        let found: Vec<_> = found
            .iter()
            .map(|it| {
                (
                    it.name.as_str(),
                    it.requirement.as_str(),
                    [it.optional, it.peer, it.dev],
                )
            })
            .collect();
        let expected = [
            ("z", "github:o/r#main", [false; 3]),
            ("a", "", [false; 3]),
            ("maybe", "1.x || 2", [true, false, false]),
            ("host", ">=1", [true, true, false]),
            ("old", "*", [false, false, true]),
        ];
        assert_eq!(found, expected);
    }
}
