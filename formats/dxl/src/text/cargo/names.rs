//! Which package a dependency string of `Cargo.lock` means.

use std::cell::OnceCell;
use std::collections::HashMap;

use crate::model::Package;
use crate::url::without_fragment;

/// Splits `name version (source)` after the name.
pub fn split_id(id: &str) -> (&str, &str) {
    match id.split_once(' ') {
        Some((name, range)) if !range.is_empty() => (name, range),
        _ => (id, ""),
    }
}

pub type Names<'a> = HashMap<&'a str, Namesakes<'a>>;

pub fn by_name<'a>(packages: impl Iterator<Item = (usize, &'a Package)>) -> Names<'a> {
    let mut names = Names::new();
    for (index, package) in packages {
        names
            .entry(&package.name)
            .or_default()
            .insert(&package.version, &package.source, index);
    }
    names
}

/// The packages of one name, by version.
#[derive(Default)]
pub struct Namesakes<'a>(HashMap<&'a str, Sources<'a>>);

/// The numbers of the packages of one name and version. Of those with one source, the first counts.
#[derive(Default)]
struct Sources<'a> {
    all: Vec<(&'a str, usize)>,
    exact: HashMap<&'a str, usize>,
    canonical: OnceCell<HashMap<String, usize>>,
}

impl Sources<'_> {
    fn pick(&self, wanted: &str) -> Option<usize> {
        let fold = || {
            let last_first = self.all.iter().rev();
            last_first
                .map(|(source, index)| (canonical(source), *index))
                .collect()
        };
        let found = self.exact.get(wanted).or_else(|| match wanted {
            "" => only(self.all.iter()).map(|(_, index)| index),
            _ => self.canonical.get_or_init(fold).get(&canonical(wanted)),
        });
        found.copied()
    }
}

impl<'a> Namesakes<'a> {
    pub fn insert(&mut self, version: &'a str, source: &'a str, index: usize) {
        let sources = self.0.entry(version).or_default();
        sources.all.push((source, index));
        sources
            .exact
            .entry(without_fragment(source))
            .or_insert(index);
        sources.canonical.take();
    }

    /// The package that cargo takes a dependency string with this `range` to mean.
    pub fn pick(&self, range: &str) -> Option<usize> {
        let (version, source) = split_id(range);
        let candidates = match version {
            "" => only(self.0.values())?,
            _ => self.0.get(version)?,
        };
        let source = source.trim_start_matches('(').trim_end_matches(')');
        candidates.pick(without_fragment(source))
    }

    /// The range that cargo writes: all of it in version 1, later only what tells packages apart.
    pub(super) fn spell(&self, version: &str, source: &str, format_version: u32) -> String {
        let sources = self.0.get(version).map_or(0, |sources| sources.all.len());
        if (format_version == 1 || sources > 1) && !source.is_empty() {
            format!("{version} ({})", without_fragment(source))
        } else if format_version == 1 || sources > 1 || self.0.len() > 1 {
            version.to_owned()
        } else {
            String::new()
        }
    }
}

fn only<T>(mut items: impl Iterator<Item = T>) -> Option<T> {
    items.next().filter(|_| items.next().is_none())
}

/// Folds the spellings of a source that cargo takes for the same, or did in some version.
fn canonical(source: &str) -> String {
    let source = without_fragment(source);
    let (url, query) = source.split_once('?').unwrap_or((source, ""));
    let url = url
        .trim_end_matches('/')
        .trim_end_matches(".git")
        .to_lowercase();
    let query = query.replace('+', " ");
    match &*percent_encoding::percent_decode_str(&query).decode_utf8_lossy() {
        "" | "branch=master" => url,
        query => format!("{url}?{query}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dependency_string_means_one_package_or_none() {
        let mut namesakes = Namesakes::default();
        namesakes.insert("1.0.0", "registry+https://r", 0);
        assert_eq!(namesakes.pick(""), Some(0));
        namesakes.insert("2.0.0", "git+https://g/A.git?branch=a%2Fb#01", 1);
        namesakes.insert("2.0.0", "git+https://g/a#02", 2);
        assert_eq!(namesakes.pick(""), None);
        assert_eq!(namesakes.pick("2.0.0"), None);
        assert_eq!(
            namesakes.pick("2.0.0 (git+https://g/a?branch=a/b)"),
            Some(1)
        );
        assert_eq!(namesakes.pick("2.0.0 (git+https://g/a)"), Some(2));
        namesakes.insert("2.0.0", "", 3);
        assert_eq!(namesakes.pick("2.0.0"), Some(3));
    }
}
