//! `init`: the settings and the GitHub workflow that release a project.

mod settings;
mod survey;
mod workflow;

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use dx_core::{AtomicFile, IoContext, text};
use serde::Serialize;

use crate::error::{Code, Failure, Result};
use crate::project::Project;
use crate::system::paths;
use survey::Survey;

/// What the user asks for.
pub(crate) struct Options<'a> {
    pub manifest_path: Option<&'a Path>,
    /// Empty for those of the settings, or else the usual ones.
    pub targets: &'a [String],
    /// The name of the file in `.github/workflows`.
    pub workflow: &'a str,
}

/// What `init` would do. Its fields are those of `--json`.
#[derive(Debug, Serialize)]
pub(crate) struct Proposal {
    pub changes: Vec<Change>,
    /// What it decided, where the user may wonder.
    pub notes: Vec<String>,
    /// What only the user can do.
    pub next_steps: Vec<String>,
}

#[derive(Debug, Serialize)]
pub(crate) struct Change {
    pub path: PathBuf,
    pub action: Action,
    #[serde(skip)]
    pub old: String,
    #[serde(rename = "content")]
    pub new: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Action {
    Create,
    /// All that the file has stays.
    Append,
    Replace,
}

/// Looks at the project. Nothing is written.
pub(crate) fn propose(options: &Options<'_>) -> Result<Proposal> {
    let is_yaml = [".yml", ".yaml"]
        .iter()
        .any(|it| options.workflow.ends_with(it));
    if !is_yaml || options.workflow.contains(['/', '\\']) {
        return Err(Failure::usage(format!(
            "{:?} is not the name of a workflow's file",
            options.workflow
        ))
        .with_hint("give a name such as `dist.yml`; it goes in .github/workflows"));
    }
    let project = Project::find(options.manifest_path)?;
    let survey = Survey::of(&project)?;
    let mut proposal = Proposal {
        changes: Vec::new(),
        notes: Vec::new(),
        next_steps: Vec::new(),
    };
    for (manifest, tables) in settings::tables(&survey, &mut proposal.notes)? {
        proposal.changes.push(appended(manifest, &tables)?);
    }
    if !project.lock_file().exists() {
        let step = "run `cargo generate-lockfile`: a rebuild needs the very same dependencies";
        proposal.next_steps.push(step.to_owned());
    }
    let new = workflow::text(&survey, options.targets, &mut proposal)?;
    let path = survey.top.join(".github/workflows").join(options.workflow);
    let (action, old) = match path.exists() {
        true => (Action::Replace, text::read(&path)?.replace("\r\n", "\n")),
        false => (Action::Create, String::new()),
    };
    if old != new {
        proposal.changes.push(Change {
            path,
            action,
            old,
            new,
        });
    }
    let last = "commit, try `cargo dx audit` and `cargo dx pack`, and push a tag such as `v1.0.0`";
    proposal.next_steps.push(last.to_owned());
    Ok(proposal)
}

/// The manifest at `path` with `tables` at its end, in the line ends that it has.
fn appended(path: PathBuf, tables: &str) -> Result<Change> {
    let old = fs::read_to_string(&path).cannot("read", &path)?;
    let added = format!("{}{tables}", if old.ends_with('\n') { "" } else { "\n" });
    let line_end = if old.contains("\r\n") { "\r\n" } else { "\n" };
    let new = old.clone() + &added.replace('\n', line_end);
    if text::decode(new.as_bytes())?
        .parse::<toml::Table>()
        .is_err()
    {
        let message = format!(
            "`{}` cannot take a table of settings at its end",
            paths::shown(&path).display()
        );
        return Err(Failure::new(Code::Manifest, message).with_hint(
            "its `metadata` is probably written inline, as `{ ... }`: give it a header of its own",
        ));
    }
    Ok(Change {
        path,
        action: Action::Append,
        old,
        new,
    })
}

impl Proposal {
    /// Makes all the changes or, if one would replace a file without leave, none.
    pub fn apply(&self, may_replace: bool) -> Result<()> {
        let replaced = self.changes.iter().find(|it| it.action == Action::Replace);
        if let Some(change) = replaced.filter(|_| !may_replace) {
            let message = format!(
                "`{}` exists, so nothing was written",
                paths::shown(&change.path).display()
            );
            return Err(Failure::new(Code::Exists, message)
                .with_hint("pass `--workflow dist.yml` to keep it, or `--force` to replace it"));
        }
        let mut files = Vec::new();
        for change in &self.changes {
            let mut file = AtomicFile::create(&change.path)?;
            file.write_all(change.new.as_bytes())?;
            if let Ok(existing) = change.path.metadata() {
                file.set_permissions(existing.permissions())?;
            }
            files.push(file);
        }
        Ok(files.into_iter().try_for_each(AtomicFile::commit)?)
    }
}
