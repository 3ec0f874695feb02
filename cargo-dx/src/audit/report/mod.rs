//! The result of an audit, in the terms of the user's project.

pub(super) mod coverage;
pub(super) mod excerpt;
pub(super) mod finding;
pub(super) mod taken;

use std::path::PathBuf;

use dx_core::Sha256;
use serde::Serialize;

use self::coverage::{NotTried, Varied};
use self::finding::{Finding, Harmless};
use self::taken::{Origin, Taken};
use crate::audit::builds::Product;
use crate::audit::builds::timeline::Step;
use crate::error::{Code, Failure};
use crate::system::units;

/// Its fields are those of `--json`.
#[derive(Debug, Serialize)]
pub(crate) struct Audit {
    pub reproducible: bool,
    /// Whether both builds were hermetic.
    pub hermetic: bool,
    pub packages: Vec<String>,
    pub target: String,
    pub profile: String,
    pub toolchain: String,
    pub files: Vec<FinalFile>,
    pub findings: Vec<Finding>,
    pub harmless: Vec<Harmless>,
    /// What the build takes from outside, all of which was the same in both builds.
    pub takes: Vec<Taken>,
    pub varied: Vec<Varied>,
    pub not_tried: Vec<NotTried>,
    pub seconds: f64,
    pub timeline: Vec<Step>,
    /// Whether a difference could not be followed, so that a fault may have no finding.
    #[serde(skip)]
    pub has_loose_ends: bool,
    #[serde(skip)]
    pub lock_file: PathBuf,
}

#[derive(Debug, Serialize)]
pub(crate) struct FinalFile {
    pub name: String,
    /// In the first build.
    pub size: usize,
    pub identical: bool,
    /// A build that lacks the file has the digest of no bytes.
    pub sha256: [Sha256; 2],
}

impl FinalFile {
    /// Pairs the products of two builds by name, and in order where they share one. A file that only one
    /// build gave differs.
    pub fn compare(first: &[Product], second: &[Product]) -> Vec<Self> {
        let absent = Sha256::of(b"");
        let mut unpaired: Vec<_> = second.iter().collect();
        let mut files = Vec::new();
        for product in first {
            let at = unpaired.iter().position(|it| it.name == product.name);
            let other = at.map(|at| unpaired.remove(at).sha256);
            files.push(Self {
                name: product.name.clone(),
                size: product.size,
                identical: other == Some(product.sha256),
                sha256: [product.sha256, other.unwrap_or(absent)],
            });
        }
        files.extend(unpaired.into_iter().map(|product| Self {
            name: product.name.clone(),
            size: 0,
            identical: false,
            sha256: [absent, product.sha256],
        }));
        files
    }
}

impl Audit {
    /// The verdict in one sentence, without its full stop.
    pub fn verdict(&self) -> String {
        if !self.reproducible {
            let named: Vec<_> = self
                .findings
                .iter()
                .map(|it| format!("{} ({})", it.culprit(), it.cause))
                .collect();
            return match named.is_empty() {
                true => "the build does not repeat: the cause was not found".to_owned(),
                false => format!("the build does not repeat: {}", named.join(", ")),
            };
        }
        let takes = |origin| self.takes.iter().any(|it| it.from == origin);
        let conditions = [
            (Origin::Git, ", with this state of git"),
            (Origin::Network, ", with what the network gave today"),
        ];
        let conditions: String = conditions
            .iter()
            .filter(|(origin, _)| takes(*origin))
            .map(|(_, text)| *text)
            .collect();
        format!(
            "the {}build repeats on this machine{conditions}: {} came out identical",
            if self.hermetic { "hermetic " } else { "" },
            units::count(self.files.len(), "file")
        )
    }

    /// The failure to end with, unless the build repeats.
    pub fn failure(&self) -> Option<Failure> {
        let mut culprits: Vec<_> = self.findings.iter().map(Finding::culprit).collect();
        culprits.dedup();
        let culprits = culprits.join(", ");
        let hint = match self.is_neutralised_by_pack() {
            _ if culprits.is_empty() => "`not tried` says what could not be followed".to_owned(),
            true => format!(
                "`cargo dx pack` neutralises all of this, so its artifacts repeat on this machine; for other builds, mend {culprits}"
            ),
            false if self.is_neutralised_by_hermetic() => format!(
                "pack with `--hermetic`, which neutralises all of this, or apply the fixes to {culprits}"
            ),
            false => format!("apply the fixes to {culprits}, then run the audit again"),
        };
        (!self.reproducible)
            .then(|| Failure::new(Code::DiffersBuild, self.verdict()).with_hint(hint))
    }

    fn is_neutralised_by_hermetic(&self) -> bool {
        !self.has_loose_ends && self.findings.iter().all(|it| it.neutralised_by_hermetic)
    }

    /// Whether `pack` gives the same bytes every time in spite of the findings.
    fn is_neutralised_by_pack(&self) -> bool {
        !self.has_loose_ends
            && self
                .findings
                .iter()
                .all(|finding| finding.neutralised_by_pack)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The names of the files that differ between builds that gave these names and contents.
    fn differing(first: &[(&str, &str)], second: &[(&str, &str)]) -> Vec<String> {
        let product = |(name, content): &(&str, &str)| Product {
            name: (*name).to_owned(),
            sha256: Sha256::of(content.as_bytes()),
            size: content.len(),
        };
        let [first, second] = [
            Vec::from_iter(first.iter().map(product)),
            Vec::from_iter(second.iter().map(product)),
        ];
        let files = FinalFile::compare(&first, &second).into_iter();
        files.filter(|it| !it.identical).map(|it| it.name).collect()
    }

    #[test]
    fn no_file_of_either_build_goes_uncompared() {
        let app = ("app", "code");
        assert!(differing(&[app, ("a", "1")], &[("a", "1"), app]).is_empty());
        assert_eq!(differing(&[app], &[app, ("extra", "1")]), ["extra"]);
        assert_eq!(differing(&[app, ("empty", "")], &[app]), ["empty"]);
        assert_eq!(differing(&[("a", "1")], &[("b", "1")]), ["a", "b"]);
        let script = ("app", "completions");
        assert_eq!(
            differing(&[app, script], &[("app", "other"), script]),
            ["app"]
        );
    }
}
