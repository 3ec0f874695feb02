//! Why a rebuild differs, and the one thing to do next.
//!
//! The evidence is the two records, the two sets of files, and what the rebuild left behind. Machines
//! differ in many ways that do not matter, so a difference that the files do not bear out is only a
//! suspicion, and is reported only if nothing better is known.

mod crates;
mod flags;
mod git;
mod hermetic;
mod machine;
mod step;
mod traces;

use serde::Serialize;

pub(super) use git::Checkout;
pub(super) use step::next_step;
pub(super) use traces::Traces;

use super::compare::Circumstance;
use crate::artifact::record::{Record, Surroundings};
use crate::build::Cause;
use crate::build::observe::{Crate, Observation};
use crate::system::toolchain::RustcVersion;

/// One cause of a failed rebuild. Its fields are those of an element of `causes` in `--json`.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Reason {
    pub cause: Cause,
    /// The package that it is about, if it is about one.
    #[serde(rename = "crate")]
    pub package: Option<String>,
    pub version: Option<String>,
    pub summary: String,
    /// Whether the files bear it out, or it is known to change them.
    pub certain: bool,
    /// The values on both sides.
    pub circumstances: Vec<Circumstance>,
    #[serde(skip)]
    remedy: Remedy,
}

/// What would remove a cause.
#[derive(Clone, Debug)]
enum Remedy {
    /// Something for the verifier to do before trying again, in words.
    Prepare(String),
    /// Variables to try again with. `None` unsets one.
    Variables(Vec<(String, Option<String>)>),
    /// Only the maker can do something, by holding the build still.
    Hermetic,
    Audit,
}

impl Reason {
    fn new(cause: Cause, summary: impl Into<String>, remedy: Remedy) -> Self {
        Self {
            cause,
            package: None,
            version: None,
            summary: summary.into(),
            certain: true,
            circumstances: Vec::new(),
            remedy,
        }
    }

    /// The source is right but for its line ends, which cannot be converted.
    pub(super) fn line_ends(files: &[String]) -> Self {
        let summary = format!(
            "the maker had {} with other line ends: CRLF on one side and LF on the other",
            crate::system::units::count(files.len(), "file")
        );
        let remedy = "pass `--from` with a git repository of the source, whose line ends the rebuild \
                      converts; else save the listed files with the other line ends";
        Self::new(Cause::LineEnds, summary, Remedy::Prepare(remedy.to_owned()))
    }

    /// The recorded rustc is not installed, as `failure` says.
    pub(super) fn missing_rustc(failure: &crate::error::Failure) -> Self {
        let remedy = Remedy::Prepare(failure.hint().unwrap_or_default().to_owned());
        Self::new(Cause::Rustc, failure.message(), remedy)
    }

    fn none_known() -> Self {
        let summary = "nothing that the record holds explains the difference";
        Self::new(Cause::Unknown, summary, Remedy::Audit).certain_if(false)
    }

    /// About the package that a record knows by `key`.
    fn of_recorded(self, key: &str) -> Self {
        let (package, version) = key.split_once(' ').unwrap_or((key, ""));
        Self {
            package: Some(package.to_owned()),
            version: Some(version.to_owned()),
            ..self
        }
    }

    fn of(self, package: &Crate) -> Self {
        Self {
            package: Some(package.name.clone()),
            version: Some(package.version.clone()),
            ..self
        }
    }

    fn showing(mut self, circumstances: impl IntoIterator<Item = Circumstance>) -> Self {
        self.circumstances.extend(circumstances);
        self
    }

    fn certain_if(self, certain: bool) -> Self {
        Self { certain, ..self }
    }
}

/// The maker's build and ours.
pub(super) struct Sides<'a> {
    pub record: &'a Record,
    pub recorded: &'a Surroundings,
    pub ours: &'a Surroundings,
    pub rustc: &'a RustcVersion,
    /// What our build left behind.
    pub observation: &'a Observation<'a>,
}

/// The contents of the files that differ.
pub(super) struct Files<'a> {
    pub theirs: &'a [&'a [u8]],
    pub ours: &'a [&'a [u8]],
}

impl Sides<'_> {
    /// What is known to differ before anything is built.
    pub fn foreseen(&self) -> Vec<Reason> {
        if self.record.is_hermetic() {
            return self.let_in();
        }
        let all = [
            self.rustc_build(None),
            self.rust_flags(false),
            self.declared(),
            self.link_tools(None),
        ];
        all.into_iter().flatten().collect()
    }

    /// What the maker had and this machine lacks, and so why the build may have failed.
    pub fn of_failure(&self) -> Vec<Reason> {
        if self.record.is_hermetic() {
            return self.let_in();
        }
        let mut reasons = self.lacking();
        reasons.extend(self.declared());
        reasons.extend(self.rust_flags(false));
        reasons
    }

    /// Why `files` differ. There is at least one reason, if only that none is known.
    pub fn of_difference(
        &self,
        files: &Files<'_>,
        checkout: &Checkout<'_>,
        traces: &Traces,
    ) -> Vec<Reason> {
        if self.record.is_hermetic() {
            return self.of_hermetic_difference();
        }
        let general = [
            self.rustc_build(Some(files)),
            self.rust_flags(true),
            self.processor(),
        ];
        let mut reasons: Vec<_> = general.into_iter().flatten().collect();
        // These change the code of every crate, so there it means nothing.
        let is_all_other = !reasons.is_empty();
        reasons.extend(self.declared());
        reasons.extend(self.of_crates(files, checkout, traces, is_all_other));
        reasons.extend(self.link_tools(Some(files)));
        if let Some((cause, what)) = traces.in_files(files)
            && !reasons.iter().any(|it| it.cause == cause)
        {
            let summary = format!("the files have {what} in them");
            reasons.push(Reason::new(cause, summary, Remedy::Hermetic));
        }

        // One crate's change can move what is found of another.
        let explains = |it: &Reason| it.certain && it.cause != Cause::Unknown;
        if reasons
            .iter()
            .any(|it| explains(it) && it.package.is_some())
        {
            reasons.retain(|it| it.cause != Cause::Unknown);
        }
        if reasons.iter().any(|it| it.certain) {
            reasons.retain(|it| it.certain);
        }
        if reasons.is_empty() {
            reasons.push(Reason::none_known());
        }
        reasons.sort_by_key(|it| it.cause == Cause::Unknown);
        reasons
    }
}
