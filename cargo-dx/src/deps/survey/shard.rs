//! Splitting a survey over several jobs, and putting their results together again.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use dx_core::Sha256;
use serde::{Deserialize, Serialize};

use super::dependencies::Dependency;
use super::{Survey, shown};
use crate::error::{Code, Failure, Result};
use crate::system::paths;

/// The `index`-th of `count` parts, from 1.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Shard {
    pub index: u32,
    pub count: u32,
}

/// A shard, and the whole that it is a part of.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Share {
    #[serde(flatten)]
    pub shard: Shard,
    /// How many packages all the shards have together, and a digest of which.
    total: usize,
    digest: Sha256,
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let numbers = text.split_once('/');
        match numbers.map(|(index, count)| (index.parse(), count.parse())) {
            Some((Ok(index @ 1..), Ok(count))) if index <= count => Ok(Self { index, count }),
            _ => Err("expected I/N, with I from 1 to N"),
        }
    }
}

impl Shard {
    /// It depends on the key alone, so a repository stays in its shard, and in that job's cache.
    pub(super) fn has(self, key: &str) -> bool {
        let [a, b, c, d, ..] = Sha256::of(key.as_bytes()).0;
        u32::from_le_bytes([a, b, c, d]) % self.count + 1 == self.index
    }

    pub(super) fn of(self, all: &[Dependency]) -> Share {
        let packages = all
            .iter()
            .map(|it| (&it.name, &it.version, &it.source, &it.checksum));
        Share {
            shard: self,
            total: all.len(),
            digest: Sha256::of(format!("{:?}", BTreeSet::from_iter(packages)).as_bytes()),
        }
    }
}

/// One survey from the `--json` of each of its shards. It fails unless they cover every crate.
pub(crate) fn merge(files: &[PathBuf]) -> Result<Survey> {
    let parts: Vec<_> = files.iter().map(|it| read(it)).collect::<Result<_>>()?;
    let incomplete = |message: String| {
        Failure::new(Code::Unusable, message)
            .with_hint("give the `--json` of every shard of one run, each once")
    };
    let Some((first, whole)) = parts.first().map(|it| (it.scope.clone(), it.shard)) else {
        return Err(incomplete("there is nothing to merge".to_owned()));
    };
    let run = |share: Option<Share>| share.map(|it| (it.shard.count, it.digest));
    let (mut seen, mut crates) = (BTreeSet::new(), Vec::new());
    for (part, file) in parts.into_iter().zip(files) {
        let file = shown(file);
        if run(part.shard) != run(whole) {
            return Err(incomplete(format!("`{file}` is a part of another run")));
        }
        if !seen.insert(part.shard.map_or(1, |it| it.shard.index)) {
            return Err(incomplete(format!("the shard in `{file}` comes twice")));
        }
        crates.extend(part.crates);
    }
    let count = whole.map_or(1, |it| it.shard.count);
    if let Some(index) = (1..=count).find(|index| !seen.contains(index)) {
        return Err(incomplete(format!("the shard {index}/{count} is missing")));
    }
    // A job that cannot download a crate does not know its repository, so two jobs may claim it, or none.
    // What was compared then counts.
    crates.sort_by_key(|it| (it.outcome.commit.is_none(), it.outcome.verdict));
    let mut known = BTreeSet::new();
    crates.retain(|it| known.insert((it.title(), it.source.clone())));
    if let Some(total) = whole.map(|it| it.total).filter(|it| *it != crates.len()) {
        let message = format!("the shards have {} of {total} packages", crates.len());
        return Err(Failure::new(Code::Unusable, message).with_hint(
            "a job could not download a crate, or had other `--repo` flags: run them again",
        ));
    }
    let mut scope = first;
    scope.lock_file = paths::resolve(Path::new("Cargo.lock")).ok();
    Ok(Survey::new(scope, crates, None))
}

fn read(file: &Path) -> Result<Survey> {
    let unusable = |fault: &dyn std::fmt::Display| {
        let message = format!("`{}` is not a result of `deps`: {fault}", shown(file));
        Failure::new(Code::Unusable, message)
            .with_hint("write each with `cargo dx deps --shard I/N --json`")
    };
    let json: serde_json::Value =
        serde_json::from_str(&dx_core::text::read(file)?).map_err(|fault| unusable(&fault))?;
    match json["message"].as_str() {
        Some(message) if json.get("crates").is_none() => {
            Err(unusable(&format_args!("its run failed: {message}")))
        }
        _ => serde_json::from_value(json).map_err(|fault| unusable(&fault)),
    }
}
