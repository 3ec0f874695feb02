//! What a reader must know beside a crate's verdict, in words.

use super::compare::{Harmless, Triviality};
use super::locate::Held;
use super::published::PublishedCrate;
use crate::system::text::{escape, listing};
use crate::system::units;

/// What a crate was held to.
pub(super) fn source(held: &Held<'_>) -> String {
    match (&held.commit, &held.tag) {
        (Some(commit), Some(tag)) => format!("the repository at {commit:.12}, tagged {tag}"),
        (Some(commit), None) => format!("the repository at {commit:.12}"),
        (None, _) => "the source as it stands".to_owned(),
    }
}

/// Says so unless the crate was held to the commit that it names.
pub(super) fn on_choice(published: &PublishedCrate, held: &Held<'_>) -> Option<String> {
    let source = source(held);
    match &published.provenance.commit {
        None => Some(format!(
            "the crate names no commit, so it was held to {source}"
        )),
        named if *named == held.commit => None,
        Some(named) => Some(format!(
            "the crate names the commit {named:.12}, but was held to {source}"
        )),
    }
}

/// One remark for each kind of harmless difference.
pub(super) fn on_harmless(harmless: &[Harmless]) -> Vec<String> {
    let remark = |(kind, subject): (Triviality, &str)| {
        let of_kind = harmless.iter().filter(|it| it.difference == kind);
        let paths: Vec<_> = of_kind.map(|it| escape(&it.path)).collect();
        let files = units::count(paths.len(), "file");
        (!paths.is_empty()).then(|| format!("{subject} in {files}:{}", listing(&paths)))
    };
    let kinds = [
        (Triviality::LineEnds, "the line ends differ"),
        (Triviality::Mode, "the mode differs"),
    ];
    kinds.into_iter().filter_map(remark).collect()
}
