//! What the build asked git, and the part of the checkout's state that the answers came from.
//!
//! Nothing else of that state is recorded, so a build that does not ask packs to the same bytes on
//! a branch, at a tag and in a shallow clone.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use super::Observation;
use crate::system::git::{DETACHED, Repository, State, is_full_id};
use crate::system::paths;

const TRACE: &str = "dx-git-trace";
/// Crates through which a build reads a repository without running git.
pub(super) const LIBRARIES: [&str; 2] = ["git2", "gix"];
/// The record stays small even if a build lists every tag.
const MOST_TAGS: usize = 64;

/// Has every git that `cargo`'s build runs write down its arguments and the package it ran for.
pub(crate) fn trace_git(cargo: &mut Command, target_directory: &Path) {
    cargo
        .env("GIT_TRACE2_EVENT", target_directory.join(TRACE))
        .env("GIT_TRACE2_ENV_VARS", "CARGO_PKG_NAME,CARGO_PKG_VERSION");
}

/// The arguments of each git command that ran in `repository`, by package name and version.
pub(super) fn commands(
    target_directory: &Path,
    repository: &Repository,
) -> HashMap<String, Vec<Vec<String>>> {
    #[derive(Default)]
    struct Run {
        args: Vec<String>,
        package: BTreeMap<String, String>,
        is_ours: bool,
    }
    let trace = std::fs::read(target_directory.join(TRACE)).unwrap_or_default();
    let mut runs = BTreeMap::<String, Run>::new();
    for event in trace
        .split(|byte| *byte == b'\n')
        .flat_map(serde_json::from_slice::<Value>)
    {
        let text = |key: &str| event[key].as_str().unwrap_or_default().to_owned();
        let run = runs.entry(text("sid")).or_default();
        match text("event").as_str() {
            "start" => run.args = serde_json::from_value(event["argv"].clone()).unwrap_or_default(),
            "def_param" => drop(run.package.insert(text("param"), text("value"))),
            "def_repo" => {
                run.is_ours |=
                    paths::resolve(text("worktree").as_ref()).is_ok_and(|it| it == repository.top);
            }
            _ => {}
        }
    }
    let mut commands = HashMap::<_, Vec<_>>::new();
    // The id of a git that git started has its parent's before a slash.
    for (_, run) in runs
        .into_iter()
        .filter(|(id, run)| run.is_ours && !id.contains('/'))
    {
        let part = |name| run.package.get(name).map_or("", String::as_str);
        let key = format!("{} {}", part("CARGO_PKG_NAME"), part("CARGO_PKG_VERSION"));
        commands
            .entry(key)
            .or_default()
            .push(from_subcommand(run.args));
    }
    commands
}

/// `args` without the program and the options before the subcommand.
fn from_subcommand(args: Vec<String>) -> Vec<String> {
    let takes_value = |arg: &str| ["-C", "-c", "--git-dir", "--work-tree"].contains(&arg);
    let is_subcommand = |at: &usize| !args[*at].starts_with('-') && !takes_value(&args[at - 1]);
    let start = (1..args.len()).find(is_subcommand).unwrap_or(args.len());
    args[start..].to_vec()
}

/// The parts of a checkout's state that decide what a command prints.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Topics {
    pub branch: bool,
    pub tags: bool,
    pub history: bool,
    pub abbreviation: bool,
    pub changes: bool,
}

impl Topics {
    pub(super) fn add(&mut self, command: &[String]) {
        let Some((name, args)) = command.split_first() else {
            return;
        };
        let is = |names: &[&str]| names.contains(&name.as_str());
        let has = |parts: &[&str]| {
            args.iter()
                .any(|arg| parts.iter().any(|it| arg.contains(it)))
        };
        let decorates =
            has(&["%d", "%D", "--decorate"]) || is(&["name-rev", "show-ref", "for-each-ref"]);
        let is_one = args
            .iter()
            .any(|it| ["-1", "-n1", "1", "--max-count=1"].contains(&&**it));
        self.branch |= is(&["branch", "symbolic-ref"])
            || has(&["--abbrev-ref", "--symbolic-full-name", "--branch", "--all"])
            || (is(&["status"]) && !has(&["--porcelain", "-s"]))
            || decorates;
        self.tags |= is(&["describe", "tag"]) || has(&["--tags", "%(describe"]) || decorates;
        self.history |= is(&["rev-list", "log", "shortlog"])
            && (!is_one || has(&["--count"]) || args.contains(&"--".into()));
        self.abbreviation |= (is(&["rev-parse"]) && args.contains(&"--short".into()))
            || has(&["%h", "--oneline", "--abbrev-commit"]);
        self.changes |= is(&["status", "diff", "diff-index", "diff-files"]) || has(&["--dirty"]);
    }
}

impl Observation<'_> {
    /// What the build could see of the checkout beside its commit, if anything.
    pub fn git_state(&self) -> Option<State> {
        let repository = self.repository.as_ref()?;
        let crates = || self.crates.values().filter_map(|it| it.git.as_ref());
        crates().next()?;
        let asked = |topic: fn(&Topics) -> bool| crates().any(|it| topic(&it.topics));
        let by_library = crates().any(|it| it.uses_library);
        let commit = repository.head()?.commit;
        let short = repository.ask(&["rev-parse", "--short", "HEAD"])?;

        let commands = crates().flat_map(|it| &it.commands);
        let mut describes: Vec<_> = commands.filter_map(|it| describe_options(it)).collect();
        let lists_tags = by_library || (describes.is_empty() && asked(|it| it.tags));
        if lists_tags {
            describes.extend([vec![], vec!["--tags"]]);
        }
        let describe =
            |options: &[&str], last| repository.ask(&[&["describe", last], options].concat());
        let nearest: Vec<_> = describes
            .iter()
            .filter_map(|it| describe(it, "--abbrev=0"))
            .collect();
        let mut tags = repository.tags();
        tags.retain(|name, tagged| {
            nearest.contains(name) || (lists_tags && *tagged == commit) || self.was_compiled(name)
        });
        let described = describes.iter().filter_map(|it| describe(it, "--always"));
        let described: Vec<_> = described.collect();

        let branch = repository.branch().unwrap_or_else(|| DETACHED.to_owned());
        let count = repository
            .ask(&["rev-list", "--count", "HEAD"])
            .unwrap_or_default();
        let matters = |is_asked: bool, answer: &str| is_asked && !self.was_discarded(answer);
        // A library can be asked anything, so what is seldom asked counts only if the answer is seen.
        let is_seen = |answer: &str| by_library && self.was_compiled(answer);
        let abbreviates = matters(asked(|it| it.abbreviation), &short)
            || (described.iter())
                .any(|it| it.ends_with(&short) && (matters(!by_library, it) || is_seen(it)));
        let state = State {
            tags: (described.iter().any(|it| matters(true, it)) && tags.len() <= MOST_TAGS)
                .then_some(tags),
            shallow: match matters(asked(|it| it.history), &count) || is_seen(&count) {
                true => repository.shallow_ends(),
                false => Vec::new(),
            },
            abbreviation: (abbreviates || is_seen(&short)).then_some(short.len()),
            branch: matters(by_library || asked(|it| it.branch), &branch).then_some(branch),
        };
        (state != State::default()).then_some(state)
    }

    /// Whether a crate that asks git compiled `answer`, from a variable or a generated file.
    fn was_compiled(&self, answer: &str) -> bool {
        let askers = self.crates.values().filter_map(|it| it.git.as_ref());
        askers
            .flat_map(|it| &it.compiled)
            .any(|text| has_word(text, answer))
    }

    /// Whether `answer` went only into variables that no crate read, as most of vergen's do.
    fn was_discarded(&self, answer: &str) -> bool {
        let askers = self.crates.values().filter_map(|it| it.git.as_ref());
        askers
            .flat_map(|it| &it.unread)
            .any(|text| has_word(text, answer))
            && !self.was_compiled(answer)
    }
}

/// The arguments of a `git describe` that choose the tag.
fn describe_options(command: &[String]) -> Option<Vec<&str>> {
    let args = command.strip_prefix(&["describe".to_owned()])?;
    let chooses = |arg: &str| {
        [
            "--tags",
            "--first-parent",
            "--exact-match",
            "--match",
            "--exclude",
        ]
        .iter()
        .any(|option| arg.starts_with(option))
            || is_full_id(arg)
    };
    let is_pattern = |at: usize| at > 0 && ["--match", "--exclude"].contains(&&*args[at - 1]);
    let kept = (0..args.len()).filter(|at| chooses(&args[*at]) || is_pattern(*at));
    Some(kept.map(|at| args[at].as_str()).collect())
}

/// Whether `word` is in `text`, and not as a part of a longer one.
pub(crate) fn has_word(text: &str, word: &str) -> bool {
    let goes_on = |c: char| c.is_alphanumeric() || c == '_';
    !word.is_empty()
        && text.match_indices(word).any(|(at, _)| {
            !text[..at].ends_with(goes_on) && !text[at + word.len()..].starts_with(goes_on)
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn topics(line: &str) -> Topics {
        let mut topics = Topics::default();
        topics.add(&from_subcommand(
            line.split(' ').map(str::to_owned).collect(),
        ));
        topics
    }

    #[test]
    fn only_what_decides_the_answer_is_a_topic() {
        for line in [
            "git rev-parse HEAD",
            "git -C branch log -n 1 --format=%H%ct",
            "git rev-parse --short=9 HEAD",
        ] {
            assert_eq!(topics(line), Topics::default(), "{line}");
        }
        assert!(topics("/usr/bin/git -c a=b --no-pager branch --show-current").branch);
        assert!(topics("git rev-list --count HEAD").history);
        assert!(topics("git log -1 --format=%h").abbreviation);
        assert!(!topics("git status --porcelain").branch);
    }
}
