//! Comparing an artifact with its rebuild.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use dx_core::{EntryDigest, EntryKind, EntryPath, Sha256, Spool, Tree};
use serde::Serialize;

use crate::artifact::Artifact;
use crate::artifact::record::{Record, Surroundings};
use crate::diff;
use crate::error::Result;
use crate::system::paths::shell_quote;

/// One path on which the two sides disagree.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Difference {
    pub path: String,
    pub change: Change,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Change {
    Content,
    Mode,
    OnlyInArtifact,
    OnlyInRebuild,
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let change = match self.change {
            Change::Content => "differs",
            Change::Mode => "has another mode",
            Change::OnlyInArtifact => "is only in the artifact",
            Change::OnlyInRebuild => "is only in the rebuild",
        };
        write!(f, "{} {change}", crate::system::text::escape(&self.path))
    }
}

pub(super) fn files(artifact: &[EntryDigest], rebuild: &Tree) -> Result<Vec<Difference>> {
    type Side<'a> = BTreeMap<&'a str, (EntryKind, Sha256)>;
    let theirs: Side<'_> = artifact
        .iter()
        .map(|it| (it.entry.path.as_str(), (it.entry.kind, it.sha256)))
        .collect();
    let ours = rebuild
        .items()
        .iter()
        .map(|it| Ok((it.path().as_str(), (it.kind(), it.content().sha256()?))));
    let ours: Side<'_> = ours.collect::<Result<_>>()?;
    let difference = |path: &&str| {
        let change = match (theirs.get(path), ours.get(path)) {
            (Some(theirs), Some(ours)) if theirs == ours => return None,
            (Some(theirs), Some(ours)) if theirs.1 == ours.1 => Change::Mode,
            (Some(_), Some(_)) => Change::Content,
            (Some(_), None) => Change::OnlyInArtifact,
            (None, _) => Change::OnlyInRebuild,
        };
        Some(Difference {
            path: (*path).to_owned(),
            change,
        })
    };
    Ok(theirs
        .keys()
        .chain(ours.keys())
        .collect::<BTreeSet<_>>()
        .into_iter()
        .filter_map(difference)
        .collect())
}

/// How `artifact` unpacks differently from the release called `name`, though it has the same files.
pub(super) fn unpacking_differences(artifact: &Artifact, name: &str) -> Result<Vec<String>> {
    let entries = artifact.archive.entries()?;
    let top = EntryPath::top_folder(entries.iter().map(|entry| &entry.path));
    let renamed = top
        .filter(|top| ![name, ".dx"].contains(top))
        .map(|top| format!("its top folder is {top:?}, not {name:?}"));
    let others = artifact.archive.inexpressible()?;
    Ok(renamed.into_iter().chain(others).collect())
}

/// The artifact's entries, without any top folder.
pub(super) fn entries_of(artifact: &Artifact) -> Result<Tree> {
    let entries = Spool::read(&*artifact.archive)?;
    Ok(match entries.get(crate::artifact::record::PATH) {
        Some(_) => entries,
        None => entries.without_top_folder()?,
    })
}

/// What is behind `differences`, inside the files.
pub(super) fn explain(
    differences: &[Difference],
    theirs: &Tree,
    rebuild: &Tree,
) -> Result<Vec<diff::Change>> {
    let mut changes = Vec::new();
    for Difference { path, .. } in differences {
        changes.extend(diff::Change::between(
            [theirs.get(path), rebuild.get(path)],
            diff::DEFAULT_LIMIT,
        )?);
    }
    Ok(changes)
}

/// Something around the build that was different the second time.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Circumstance {
    pub name: String,
    pub recorded: String,
    pub rebuild: String,
}

impl Circumstance {
    /// `None` if the values are the same. One that is empty stands for nothing.
    pub(super) fn between(
        name: impl Into<String>,
        recorded: impl Into<String>,
        rebuild: impl Into<String>,
    ) -> Option<Self> {
        let (name, recorded, rebuild) = (name.into(), recorded.into(), rebuild.into());
        (recorded != rebuild).then_some(Self {
            name,
            recorded,
            rebuild,
        })
    }
}

/// `words` as a shell would need them.
pub(super) fn quoted<'a>(words: impl IntoIterator<Item = &'a String>) -> String {
    let words: Vec<_> = words.into_iter().map(|word| shell_quote(word)).collect();
    words.join(" ")
}

/// Makes `rebuilt` say what `recorded` says about all that is not the source's doing, so that none
/// of it makes the records differ. Gives what was different.
pub(super) fn adopt_circumstances(rebuilt: &mut Record, recorded: &Record) -> Vec<Circumstance> {
    let (theirs, ours) = (circumstances(recorded), circumstances(rebuilt));
    rebuilt.generator.clone_from(&recorded.generator);
    rebuilt.toolchain.host.clone_from(&recorded.toolchain.host);
    rebuilt
        .toolchain
        .verbose
        .clone_from(&recorded.toolchain.verbose);
    if recorded.build.is_none() {
        rebuilt.toolchain.clone_from(&recorded.toolchain);
    }
    if let (Some(rebuilt), Some(recorded)) = (&mut rebuilt.build, &recorded.build) {
        rebuilt.surroundings.clone_from(&recorded.surroundings);
        rebuilt.options.explicit_target = recorded.options.explicit_target;
    }
    let names: BTreeSet<_> = theirs.keys().chain(ours.keys()).collect();
    let value =
        |side: &BTreeMap<String, String>, name: &str| side.get(name).cloned().unwrap_or_default();
    let compare =
        |name: &String| Circumstance::between(name, value(&theirs, name), value(&ours, name));
    names.into_iter().filter_map(compare).collect()
}

fn circumstances(record: &Record) -> BTreeMap<String, String> {
    let mut facts = BTreeMap::from([("generator".to_owned(), record.generator.clone())]);
    let Some(build) = &record.build else {
        facts.insert("toolchain".to_owned(), record.toolchain.to_string());
        return facts;
    };
    let Surroundings {
        rustflags,
        profile_options,
        env,
        tools,
        tool_variables,
        ..
    } = &build.surroundings;
    let mut compiler = record.toolchain.verbose.clone();
    compiler.retain(|line| line.starts_with("rustc ") || line.starts_with("LLVM"));
    facts.insert("rustc -vV".to_owned(), compiler.join("; "));
    facts.insert("host".to_owned(), record.toolchain.host.clone());
    facts.insert("rustflags".to_owned(), quoted(rustflags));
    facts.insert("profile options".to_owned(), quoted(profile_options));
    let declared = env
        .iter()
        .filter_map(|(name, value)| Some((name, value.as_ref()?)));
    let variables = declared.chain(tool_variables);
    facts.extend(
        variables.map(|(name, value)| (format!("the variable {name}"), shell_quote(value))),
    );
    facts.extend(
        tools
            .iter()
            .map(|(role, version)| (format!("the version of {role}"), version.clone())),
    );
    facts
}
