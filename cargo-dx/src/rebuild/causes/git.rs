//! Causes in what git told the build.

use super::{Reason, Remedy};
use crate::build::Cause;
use crate::build::observe::{Contribution, Crate, GitUse, has_word};
use crate::project::origin::SourceCopy;
use crate::system::git::{DETACHED, Unconfirmed};
use crate::system::paths::shell_quote;
use crate::system::text::escape;

/// The rebuild's checkout, beside what the record says of the maker's.
pub(crate) struct Checkout<'a> {
    pub copy: &'a SourceCopy,
    /// The artifact's commit, if it names one.
    pub commit: Option<&'a str>,
    /// Whether the maker had uncommitted changes.
    pub was_dirty: bool,
    pub was_shallow: bool,
    /// What the rebuild could not show as the maker had it.
    pub unconfirmed: &'a [Unconfirmed],
}

impl Checkout<'_> {
    /// How this checkout is known to differ in something that `package` asks git.
    pub(super) fn suspect(&self, package: &Crate) -> Option<Reason> {
        let reason = |state: &str, remedy: String| {
            let summary = format!(
                "`{}` asks git about the checkout, and {state}",
                package.name
            );
            Some(Reason::new(Cause::Git, summary, Remedy::Prepare(remedy)))
        };
        let repository = self.copy.repository()?;
        let asks = package.git.as_ref()?;
        let (topics, any) = (asks.topics, asks.uses_library);
        let Some(commit) = self.commit else {
            let remedy = "pass `--from` with a copy of the source that has no `.git`";
            return reason("the maker's source was in no repository", remedy.to_owned());
        };
        let is_shallow = !self.was_shallow && !repository.shallow_ends().is_empty();
        let deepen =
            "run `git fetch --unshallow --tags` in the source, or pass `--from` with its URL";
        for unconfirmed in self.unconfirmed {
            match unconfirmed {
                Unconfirmed::Branch(name) if topics.branch || any => {
                    let name = escape(&shell_quote(name)).into_owned();
                    return reason(
                        &format!(
                            "the maker was on the branch {name}, which does not lead to this commit in the source"
                        ),
                        format!(
                            "run `git branch -- {name} {commit:.12}` in a clone of the source, and pass `--from` with that"
                        ),
                    );
                }
                Unconfirmed::Tag { name, commit } if topics.tags || any => {
                    let fetch = "run `git fetch --tags --force` in the source, or ask the maker to push that tag";
                    return reason(
                        &format!(
                            "the maker had the tag {} at {:.12}, which the source does not",
                            escape(name),
                            escape(commit)
                        ),
                        if is_shallow { deepen } else { fetch }.to_owned(),
                    );
                }
                Unconfirmed::History if topics.history || any => {
                    return reason(
                        "the source has less history than the maker had",
                        deepen.to_owned(),
                    );
                }
                _ => {}
            }
        }
        if is_shallow && (topics.history || topics.tags) {
            return reason("the source is a shallow clone", deepen.to_owned());
        }
        if !topics.changes && !any {
            return None;
        }
        if self.was_dirty && self.copy.is_clean {
            return reason(
                "the maker's had uncommitted changes",
                "ask the maker to pack from a clean checkout".to_owned(),
            );
        }
        let has_changes = repository
            .ask(&["status", "--porcelain"])
            .is_some_and(|it| !it.is_empty());
        (has_changes && self.copy.is_as_it_stands()).then(|| {
            reason(
                "this one has changed or untracked files",
                format!("pass `--rev {commit:.12}` to leave them out"),
            )
        })?
    }

    /// Whether what `package` made differently, of which there are `samples`, is an answer of git's.
    pub(super) fn embedded(&self, package: &Crate, samples: &[&Contribution]) -> Option<Reason> {
        let name = &package.name;
        let Some(repository) = self.copy.repository() else {
            let commit = self.commit.filter(|_| package.names_git)?;
            let summary =
                format!("`{name}` asks git about the checkout, and this source has no history");
            let remedy =
                format!("pass `--from` with a git repository that has the commit {commit:.12}");
            return Some(Reason::new(Cause::Git, summary, Remedy::Prepare(remedy)));
        };
        // Under the first recipe nothing notes who runs git.
        let untraced = GitUse::default();
        let asks = package
            .git
            .as_ref()
            .or(package.names_git.then_some(&untraced))?;
        let mut answers: Vec<_> = repository.tags().into_keys().collect();
        answers.push(repository.branch().unwrap_or_else(|| DETACHED.to_owned()));
        answers.extend(repository.ask(&["rev-list", "--count", "HEAD"]));
        let id = self.copy.commit.as_deref().and_then(|it| it.get(..4));
        let is_answer = |text: &str| {
            id.is_some_and(|id| text.contains(id)) || answers.iter().any(|it| has_word(text, it))
        };
        let is_seen = samples
            .iter()
            .filter_map(|it| it.text.as_deref())
            .any(is_answer);
        // The commit is the same, so a build that asks for nothing else got the same answers.
        if !is_seen && asks.topics == Default::default() && !asks.uses_library {
            return None;
        }
        let commands: Vec<_> = asks
            .commands
            .iter()
            .take(4)
            .map(|it| format!("`git {}`", it.join(" ")))
            .collect();
        let how = match commands.is_empty() {
            true => "reads the repository".to_owned(),
            false => format!("runs {}", commands.join(", ")),
        };
        let summary = format!("`{name}` {how}, and may have got another answer than for the maker");
        Some(Reason::new(Cause::Git, escape(&summary), Remedy::Hermetic))
    }
}
