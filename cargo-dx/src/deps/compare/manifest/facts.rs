//! What a manifest means, as keys and values that no version of cargo spells differently.

use std::collections::{BTreeMap, BTreeSet};

use toml::{Table, Value};

use crate::deps::compare::era::Era;
use crate::system::text::{escape, listing};

#[derive(Default)]
pub(super) struct Facts(BTreeMap<String, Fact>);

/// A value, and on the repository's side what cargo may make of it.
pub(super) struct Fact {
    value: String,
    /// What some version of cargo writes instead.
    others: Vec<String>,
    /// From which version on cargo keeps it.
    since: Era,
    /// Whether the repository leaves the value to the publisher's own configuration.
    is_open: bool,
}

/// The facts on which two manifests disagree.
#[derive(Default)]
pub(super) struct Differences {
    pub keys: Vec<String>,
    /// A line for each fact: the repository's, and the crate's.
    pub sides: [Vec<String>; 2],
    /// Whether the crate names a registry that the repository cannot confirm.
    pub has_open_registry: bool,
}

impl Fact {
    pub fn since(&mut self, era: Era) -> &mut Self {
        self.since = era;
        self
    }

    /// Lets a crate leave it out, if `applies`.
    pub fn optional_if(&mut self, applies: bool) -> &mut Self {
        self.since(if applies { Era::NEVER } else { self.since })
    }

    pub fn or(&mut self, other: impl Into<String>) -> &mut Self {
        self.others.push(other.into());
        self
    }

    pub fn open(&mut self) {
        self.is_open = true;
    }
}

impl Facts {
    pub fn add(&mut self, key: impl Into<String>, value: impl Into<String>) -> &mut Fact {
        let value = value.into();
        // Two entries that come to the same key must not hide each other.
        let join = |fact: &mut Fact| fact.value += &format!(" and {value}");
        self.0.entry(key.into()).and_modify(join).or_insert(Fact {
            value,
            others: Vec::new(),
            since: Era::ANY,
            is_open: false,
        })
    }

    pub fn has(&self, key: &str) -> bool {
        self.0.contains_key(key)
    }

    /// Adds `value`, or each value inside a table under a longer key. An empty table says nothing.
    pub fn add_all(&mut self, key: &str, value: &Value, since: Era) {
        match value {
            Value::Table(table) => {
                for (inner, value) in table {
                    self.add_all(&format!("{key}.{}", name(inner)), value, since);
                }
            }
            value => _ = self.add(key, spell(value)).since(since),
        }
    }

    /// Adds the keys that cargo does not know, and so drops.
    pub fn add_rest(&mut self, label: &str, rest: Table) {
        for (key, value) in &rest {
            let key = format!("{label} {}", name(key));
            match value {
                Value::Table(table) if table.is_empty() => {
                    self.add(key, "{}").since(Era::NEVER);
                }
                value => self.add_all(&key, value, Era::NEVER),
            }
        }
    }

    /// Holds the facts of a crate that a cargo of `era` published to these.
    pub fn hold(&self, found: &Self, era: Era, notes: &mut Vec<String>) -> Differences {
        let (mut differences, mut dropped) = (Differences::default(), Vec::new());
        for key in BTreeSet::from_iter(self.0.keys().chain(found.0.keys())) {
            let (ours, theirs) = (self.0.get(key), found.0.get(key));
            match (ours, theirs.map(|fact| &fact.value)) {
                (Some(ours), Some(value)) if ours.is_open => {
                    differences.has_open_registry = true;
                    notes.push(format!(
                        "the repository does not say where a registry is; the crate has {}",
                        escape(&format!("{key} = {value}"))
                    ));
                }
                (Some(ours), Some(value)) if ours.value == *value => {}
                (Some(ours), Some(value)) if ours.others.contains(value) => {}
                (Some(ours), None) if ours.since == Era::NEVER => {}
                (Some(ours), None) if ours.since > era => dropped.push(escape(key)),
                _ => {
                    differences.keys.push(key.clone());
                    for (side, fact) in differences.sides.iter_mut().zip([ours, theirs]) {
                        let line = fact.map(|fact| format!("{key} = {}", fact.value));
                        side.extend(line.map(|line| escape(&line).into_owned()));
                    }
                }
            }
        }
        if !dropped.is_empty() {
            notes.push(format!(
                "the crate's Cargo.toml lacks keys that an older cargo does not know:{}",
                listing(&dropped)
            ));
        }
        differences
    }
}

/// `value` on one line, in one spelling for each meaning.
pub(super) fn spell(value: &Value) -> String {
    match value {
        Value::String(text) => format!("{:?}", text.replace("\r\n", "\n")),
        Value::Array(items) => format!("[{}]", Vec::from_iter(items.iter().map(spell)).join(", ")),
        Value::Table(table) => {
            let pair = |(key, value): (&String, _)| format!("{} = {}", name(key), spell(value));
            let pairs = Vec::from_iter(BTreeSet::from_iter(table.iter().map(pair)));
            format!("{{{}}}", pairs.join(", "))
        }
        other => other.to_string(),
    }
}

/// An array whose order and repeats mean nothing.
pub(super) fn spell_set<'a>(items: impl IntoIterator<Item = &'a Value>) -> String {
    let items = Vec::from_iter(BTreeSet::from_iter(items.into_iter().map(spell)));
    format!("[{}]", items.join(", "))
}

/// A key, in quotes unless it is one plain word, so that it cannot pass for another.
pub(super) fn name(key: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || "-_".contains(c);
    match !key.is_empty() && key.chars().all(is_plain) {
        true => key.to_owned(),
        false => format!("{key:?}"),
    }
}
