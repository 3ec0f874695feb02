//! The facts of a package's targets, whether they are written out or left for cargo to find.

use toml::{Table, Value};

use super::facts::{name, spell, spell_set};
use super::{Reader, take_either, take_table};
use crate::deps::compare::era::Era;
use crate::deps::source::join;

/// Each kind of which there can be several, the key that stops the search for more, and its directory.
const KINDS: [(&str, &str, &str); 4] = [
    ("bin", "autobins", "src/bin"),
    ("example", "autoexamples", "examples"),
    ("test", "autotests", "tests"),
    ("bench", "autobenches", "benches"),
];

/// The keys of a target that cargo copies, each with the version from which it has.
const COPIED: [(&str, u32); 7] = [
    ("bench", 0),
    ("doc", 0),
    ("doctest", 0),
    ("edition", 31),
    ("harness", 0),
    ("required-features", 0),
    ("test", 0),
];

impl Reader<'_> {
    /// `fields` are those of `[package]`.
    pub(super) fn targets(&mut self, fields: &mut Table) {
        let package = text(fields, "name").unwrap_or_default().to_owned();
        self.build_scripts(fields.remove("build"));
        let searches = take_switch(fields, "autolib");
        self.library(&package, searches.unwrap_or(true));
        for (kind, switch, directory) in KINDS {
            let mut found = self.found_in(directory);
            if kind == "bin" && self.published.has("src/main.rs") {
                found.push((package.clone(), "src/main.rs".to_owned()));
            }
            self.several(kind, found, take_switch(fields, switch));
        }
    }

    /// A script whose file is not published is dropped from the manifest.
    fn build_scripts(&mut self, written: Option<Value>) {
        let scripts = match written {
            None if self.published.has("build.rs") => vec!["build.rs".into()],
            None | Some(Value::Boolean(false)) => Vec::new(),
            Some(Value::Boolean(true)) => vec!["build.rs".into()],
            Some(Value::Array(scripts)) => scripts,
            Some(script) => vec![script],
        };
        for script in &scripts {
            let path = script.as_str().map_or_else(|| spell(script), normal);
            self.facts
                .add(format!("build script {path:?}"), "runs")
                .optional_if(!self.published.has(&path));
        }
    }

    fn library(&mut self, package: &str, searches: bool) {
        const USUAL: &str = "src/lib.rs";
        let has_usual = self.published.has(USUAL);
        let implied = (searches && has_usual).then(Table::new);
        let Some(mut target) = take_table(&mut self.rest, "lib").or(implied) else {
            return;
        };
        let written = take_text(&mut target, "name").unwrap_or(package.to_owned());
        let legacy = format!("src/{written}.rs");
        let is_legacy = !has_usual && self.edition == "2015" && self.published.has(&legacy);
        let found = if is_legacy { legacy } else { USUAL.to_owned() };
        let path = take_text(&mut target, "path").map_or(found, |path| normal(&path));
        self.facts
            .add("lib name", name(&written.replace('-', "_")))
            .optional_if(!self.published.has(&path));
        self.target("lib", Some(path), target);
    }

    /// The names and paths of the targets that lie in `directory`.
    fn found_in(&self, directory: &str) -> Vec<(String, String)> {
        let target = |path: &str| {
            let stem = path.strip_suffix("/main.rs").or(path.strip_suffix(".rs"))?;
            (!stem.contains('/') && !path.starts_with('.'))
                .then(|| (stem.to_owned(), format!("{directory}/{path}")))
        };
        self.published.below(directory).filter_map(target).collect()
    }

    fn several(&mut self, kind: &str, mut found: Vec<(String, String)>, searches: Option<bool>) {
        let written = self
            .rest
            .get(kind)
            .and_then(|it| it.clone().try_into().ok());
        let written: Option<Vec<Table>> = written.inspect(|_| _ = self.rest.remove(kind));
        // In the 2015 edition, one target that is written out ends the search.
        let searches = searches.unwrap_or(written.is_none() || self.edition != "2015");
        let mut taken = Vec::new();
        for mut target in written.into_iter().flatten() {
            let own = take_text(&mut target, "name").unwrap_or_default();
            let path = take_text(&mut target, "path").map(|path| normal(&path));
            taken.push((own.clone(), path.clone()));
            let usual = found.iter().find(|(found, _)| *found == own);
            let path = path
                .or(usual.map(|(_, path)| path.clone()))
                .or_else(|| self.legacy_path(kind, &own));
            self.target(&format!("{kind} {}", name(&own)), path, target);
        }
        found.retain(|(own, path)| {
            let is_it = |it: &(String, Option<String>)| it.0 == *own || it.1.as_ref() == Some(path);
            searches && !taken.iter().any(is_it)
        });
        for (own, path) in found {
            self.target(&format!("{kind} {}", name(&own)), Some(path), Table::new());
        }
    }

    /// Where the 2015 edition also looks for a target without a path.
    fn legacy_path(&self, kind: &str, own: &str) -> Option<String> {
        let beside = format!("src/{own}.rs");
        let places = match kind {
            "bin" if self.facts.has("lib name") => vec!["src/main.rs", "src/bin/main.rs"],
            "bin" => vec![&beside, "src/main.rs", "src/bin/main.rs"],
            "bench" if own == "bench" => vec!["src/bench.rs"],
            _ => Vec::new(),
        };
        let is_there = |path: &&str| self.edition == "2015" && self.published.has(path);
        places.into_iter().find(is_there).map(str::to_owned)
    }

    /// A target whose file is not published may be dropped, with all that is said of it.
    fn target(&mut self, label: &str, path: Option<String>, mut target: Table) {
        let is_unpublished = !path.as_ref().is_some_and(|path| self.published.has(path));
        let path = path.map_or("no file".to_owned(), |path| format!("{path:?}"));
        let mut facts = vec![("path", path, 0)];
        if let Some(types) = take_either(&mut target, "crate-type") {
            let set = types.as_array().map(spell_set);
            facts.push(("crate-type", set.unwrap_or(spell(&types)), 0));
        }
        let is_macro = take_either(&mut target, "proc-macro").filter(|it| *it != false.into());
        facts.extend(is_macro.map(|value| ("proc-macro", spell(&value), 0)));
        for (key, since) in COPIED {
            facts.extend(target.remove(key).map(|value| (key, spell(&value), since)));
        }
        for (key, value, since) in facts {
            self.facts
                .add(format!("{label} {key}"), value)
                .since(Era(since))
                .optional_if(is_unpublished);
        }
        self.facts.add_rest(&format!("{label} key"), target);
    }
}

fn text<'a>(table: &'a Table, key: &str) -> Option<&'a str> {
    table.get(key)?.as_str()
}

fn take_text(table: &mut Table, key: &str) -> Option<String> {
    let text = text(table, key)?.to_owned();
    table.remove(key).map(|_| text)
}

fn take_switch(table: &mut Table, key: &str) -> Option<bool> {
    table.get(key)?.as_bool()?;
    table.remove(key)?.as_bool()
}

/// One spelling of a path inside the package. One that leads out stays as it is.
fn normal(path: &str) -> String {
    join("", path).unwrap_or(path.to_owned())
}
