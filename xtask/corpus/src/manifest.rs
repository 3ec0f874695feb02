//! `corpora.yaml`: the data sets, where they come from and what pins them.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use crate::checksum::Checksum;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Corpus {
    pub name: String,
    pub about: String,
    /// Conditions of use, shown on fetching.
    pub terms: Option<String>,
    /// The published size when unpacked. It is shown, not checked.
    pub bytes: Option<u64>,
    pub downloads: Vec<Download>,
    /// Every unpacked file, where their checksums are known.
    #[serde(default)]
    pub files: BTreeMap<String, Checksum>,
}

impl Corpus {
    /// Whether published checksums cover all of the data.
    pub fn is_pinned(&self) -> bool {
        !self.files.is_empty()
            || self
                .downloads
                .iter()
                .all(|download| download.checksum.is_some())
    }

    fn validate(&self) -> Result<()> {
        ensure!(
            is_plain(&self.name),
            "its name may hold only letters, digits, `.`, `_` and `-`"
        );
        ensure!(!self.downloads.is_empty(), "it has no downloads");
        let mut names = BTreeSet::new();
        for download in &self.downloads {
            let (url, name) = (&download.url, download.file_name());
            let scheme = url.split_once("://").map(|(scheme, _)| scheme);
            ensure!(
                matches!(scheme, Some("http" | "https" | "ftp")),
                "{url:?} is no http, https or ftp URL"
            );
            ensure!(
                is_plain(name) && Packing::of(name).is_some(),
                "{url:?} needs a `file` with a plain name that ends in .zip, .tar.gz, .tgz or .gz"
            );
            ensure!(names.insert(name), "two downloads are named {name:?}");
        }
        Ok(())
    }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Download {
    pub url: String,
    /// The name to keep it under, if not the end of the URL.
    file: Option<String>,
    pub checksum: Option<Checksum>,
}

impl Download {
    pub fn file_name(&self) -> &str {
        self.file
            .as_deref()
            .or_else(|| self.url.rsplit('/').next())
            .unwrap_or_default()
    }

    pub fn packing(&self) -> Packing<'_> {
        Packing::of(self.file_name()).expect("checked on loading")
    }
}

/// How a download is packed.
pub enum Packing<'a> {
    Zip,
    TarGz,
    /// One file, which gets this name.
    Gz(&'a str),
}

impl<'a> Packing<'a> {
    fn of(name: &'a str) -> Option<Self> {
        if name.ends_with(".zip") {
            Some(Self::Zip)
        } else if name.ends_with(".tar.gz") || name.ends_with(".tgz") {
            Some(Self::TarGz)
        } else {
            name.strip_suffix(".gz").map(Self::Gz)
        }
    }
}

/// Whether `name` is safe as one part of a path on any system.
fn is_plain(name: &str) -> bool {
    name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || "._-".contains(c))
}

pub fn load(path: &Path) -> Result<Vec<Corpus>> {
    let text = dx_core::text::read(path)?;
    parse(&text).with_context(|| format!("cannot use `{}`", path.display()))
}

fn parse(text: &str) -> Result<Vec<Corpus>> {
    let corpora: Vec<Corpus> = serde_saphyr::from_str(text)?;
    ensure!(!corpora.is_empty(), "it lists no corpus");
    let mut names = BTreeSet::new();
    for corpus in &corpora {
        corpus
            .validate()
            .with_context(|| format!("in the corpus {:?}", corpus.name))?;
        ensure!(
            names.insert(&corpus.name),
            "two corpora are named {:?}",
            corpus.name
        );
    }
    Ok(corpora)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn our_manifest_says_which_sets_are_unpinned() {
        let corpora = parse(include_str!("../../../corpora.yaml")).unwrap();
        let unpinned: Vec<_> = corpora
            .iter()
            .filter(|c| !c.is_pinned())
            .map(|c| &c.name)
            .collect();
        assert_eq!(
            unpinned,
            [
                "pizzachili-sources",
                "pizzachili-einstein",
                "loghub",
                "nasa-http",
                "govdocs1"
            ]
        );
    }

    #[test]
    fn faults_are_named() {
        for (name, download, fault) in [
            ("../up", "url: http://127.0.0.1/a.zip", "its name"),
            ("a", "url: file:///a.zip", "no http, https or ftp URL"),
            ("a", "url: http://127.0.0.1/a.rar", "needs a `file`"),
            (
                "a",
                "url: http://127.0.0.1/a, file: ../a.zip",
                "needs a `file`",
            ),
            (
                "a",
                "url: http://127.0.0.1/a.zip, sha1: ab",
                "unknown field",
            ),
        ] {
            let text = format!("- {{ name: {name}, about: x, downloads: [{{ {download} }}] }}");
            let error = format!("{:#}", parse(&text).unwrap_err());
            assert!(error.contains(fault), "{error}");
        }
    }
}
