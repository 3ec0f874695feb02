//! `verify --rebuilders N`: counting the trusted keys that attest a rebuild.

use std::collections::HashSet;
use std::path::Path;

use dx_attest::{Attestation, Found, Role};
use dx_core::Sha256;
use dx_core::keys::PublicKey;
use serde::Serialize;

use super::attesting::VERDICT;
use crate::artifact::attestations;
use crate::diff::Verdict;
use crate::error::{Code, Failure, Result};
use crate::release::provenance::SOURCE;
use crate::system::text::listing;
use crate::system::units;

/// How many rebuilds must be attested, and by whom.
#[derive(Debug)]
pub(crate) struct Quorum {
    pub needed: usize,
    pub keys: Vec<PublicKey>,
    /// Whether only the verdict `identical` counts.
    pub exact: bool,
}

/// Who attests a rebuild of a file. Its fields are those of `--json`.
#[derive(Debug, Serialize)]
pub(crate) struct Tally {
    pub rebuilders: Vec<Rebuilder>,
    pub rebuilders_needed: usize,
    /// Set if they are too few.
    #[serde(skip)]
    pub failure: Option<Failure>,
}

/// A trusted key, and what it attests.
#[derive(Debug, Serialize)]
pub(crate) struct Rebuilder {
    pub signer: String,
    pub verdict: Verdict,
    /// What it rebuilt from, as far as it says: a commit and its repository, or an archive.
    pub commit: Option<String>,
    pub repository: Option<String>,
    pub source_sha256: Option<Sha256>,
    /// Whether the same key also attests that it made the file.
    pub is_maker: bool,
}

impl Quorum {
    /// Counts the attestations at `path` of the file with this digest.
    pub(super) fn count(&self, path: &Path, sha256: Sha256) -> Result<Tally> {
        let bundle = attestations::read(path)?;
        let found = bundle
            .as_ref()
            .map(|bundle| bundle.about(sha256, &self.keys));
        let trusted = found.as_ref().map_or(&[][..], |found| &found.trusted);
        let mut rebuilders: Vec<_> = (trusted.iter())
            .filter_map(|attestation| Rebuilder::of(attestation, trusted))
            .filter(|rebuilder| !self.exact || rebuilder.verdict == Verdict::Identical)
            .collect();
        let counted = rebuilders.len();
        // A key counts once, with the best that it attests.
        rebuilders.sort_by_key(|it| (it.signer.clone(), it.verdict != Verdict::Identical));
        rebuilders.dedup_by(|a, b| a.signer == b.signer);
        let failure = (rebuilders.len() < self.needed).then(|| {
            let reasons = match &found {
                Some(found) => passed_over(found, counted, counted - rebuilders.len()),
                None => vec![format!("there is no `{}`", path.display())],
            };
            self.too_few(rebuilders.len(), &reasons)
        });
        Ok(Tally {
            rebuilders,
            rebuilders_needed: self.needed,
            failure,
        })
    }

    fn too_few(&self, count: usize, reasons: &[String]) -> Failure {
        let message = format!(
            "a rebuild of these bytes is attested by {}, of the {} needed{}{}",
            units::count(count, "trusted key"),
            self.needed,
            if reasons.is_empty() { "" } else { ":" },
            listing(reasons),
        );
        let distinct = self.keys.iter().collect::<HashSet<_>>().len();
        let hint = if distinct < self.needed {
            format!(
                "give the key of each rebuilder that you trust; you gave {}",
                units::count(distinct, "key")
            )
        } else {
            "a rebuilder attests with `cargo dx verify FILE --rebuild --attest KEY`; join their files with `cat`".to_owned()
        };
        Failure::new(Code::TooFewRebuilders, message).with_hint(hint)
    }
}

/// Why the other lines do not count.
fn passed_over(found: &Found, counted: usize, repeated: usize) -> Vec<String> {
    let is_maker = |it: &&Attestation| it.statement.role == Role::Maker;
    let makers = found.trusted.iter().filter(is_maker).count();
    let reasons = [
        (makers, "the maker's provenance, which is no rebuild"),
        (repeated, "by a key that has been counted"),
        (
            found.trusted.len() - makers - counted,
            "with a verdict that is not enough",
        ),
        (found.other_keys, "by a key that was not given"),
        (found.other_files, "about other bytes"),
        (
            found.forged,
            "in the name of a given key, without its signature",
        ),
        (found.unknown, "damaged, or from another tool"),
    ];
    let occurring = reasons.into_iter().filter(|(count, _)| *count > 0);
    let describe =
        |(count, reason)| format!("{} passed over: {reason}", units::count(count, "line"));
    occurring.map(describe).collect()
}

impl Rebuilder {
    /// `None` unless `attestation` is of a rebuild, with a verdict that is known to be a pass.
    fn of(attestation: &Attestation, all: &[Attestation]) -> Option<Self> {
        let (signer, statement) = (attestation.signer, &attestation.statement);
        let stated = statement.circumstances.get(VERDICT)?;
        let verdict = [Verdict::Identical, Verdict::SameFiles]
            .into_iter()
            .find(|pass| serde_json::json!(pass) == *stated)
            .filter(|_| statement.role == Role::Rebuilder)?;
        let source = statement.dependencies.iter().find(|it| it.name() == SOURCE);
        Some(Self {
            signer: signer.to_string(),
            verdict,
            commit: source.and_then(|it| it.commit_id()).map(str::to_owned),
            repository: source.and_then(|it| it.uri()).map(str::to_owned),
            source_sha256: source.and_then(|it| it.sha256()),
            is_maker: (all.iter())
                .any(|it| it.signer == signer && it.statement.role == Role::Maker),
        })
    }
}
