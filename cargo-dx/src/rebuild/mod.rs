//! `verify --rebuild`: making the artifact again from source, in a fresh place, and comparing.

mod attesting;
mod compare;
mod outcome;
mod rebuilders;
mod verification;

use std::path::Path;

use cargo_metadata::Package;
use dx_core::{Bytes, EntryDigest, IoContext};

pub(crate) use outcome::Outcome;
pub(crate) use rebuilders::{Quorum, Tally};
pub(crate) use verification::{Attestations, SourceCheck, SourceOptions, Verification, Verifier};

use crate::artifact::Artifact;
use crate::artifact::record::{self, Record};
use crate::diff::Verdict;
use crate::error::{Code, Failure, Result};
use crate::project::origin::{Claim, Origin, SourceCopy};
use crate::project::{Overrides, Project, Settings, directory_of};
use crate::release::{Inputs, Release, Request};
use crate::system::context::Context;
use crate::system::progress::Progress;
use crate::system::text::{escape, listing};
use crate::system::toolchain::Toolchain;
use crate::system::units;

/// One rebuild of one artifact.
pub(crate) struct Rebuild<'a> {
    pub artifact: &'a Artifact,
    /// The artifact's entries, without any top folder.
    pub entries: &'a [EntryDigest],
    pub record: &'a Record,
    pub offline: bool,
    /// Whether the same files in a container that differs count as a failure.
    pub exact: bool,
    pub context: &'a Context,
}

impl Rebuild<'_> {
    pub fn run(&self, origin: &Origin) -> Result<Outcome> {
        let (record, progress) = (self.record, self.context.progress());
        record.check_selection()?;
        let scratch = self.context.scratch_directory("rebuild")?;
        // Sources need no compiler, but the manifest that cargo writes for a member varies with cargo.
        let uses_recorded = record.build.is_some()
            || Toolchain::matching(&record.toolchain, scratch.path(), None).is_ok();
        let overrides = Overrides {
            rustc: uses_recorded.then(|| record.toolchain.clone()),
            cargo_home: None,
            recipe: Some(record.recipe),
        };
        let claim = Claim {
            commit: record.source.checkout.commit.as_deref(),
            directory: record.source.checkout.workspace.as_deref(),
        };
        let mut copy = origin.fetch(&claim, &overrides, &scratch.path().join("copy"), progress)?;
        if !copy.directory.join("Cargo.toml").exists() {
            return Ok(self.wrong_source(&copy, "it has no Cargo.toml", &[]));
        }
        let project = self.load(&copy, &overrides)?;
        let packages = match self.packages(&project) {
            Ok(packages) => packages,
            Err(fault) => return Ok(self.wrong_source(&copy, &fault, &[])),
        };

        let names = record.source.inputs.keys();
        let recorded = names.flat_map(|name| Inputs::new(&project).file_of(name));
        copy.note_reads(&recorded.collect::<Vec<_>>())?;
        // A file that is missing now may yet be written by a build script.
        if let Some(wrong) = self.check_inputs(&project, &copy, false) {
            return Ok(wrong);
        }
        let target_directory = project.root.join("target").join("dx-rebuild");
        if target_directory.exists() {
            return Ok(self.wrong_source(
                &copy,
                "it comes with build output in `target/dx-rebuild`",
                &[],
            ));
        }
        let settings = Settings::of(&project, &packages)?;
        let release = Release::make(
            &self.request(&project, &packages, &settings, &target_directory),
            self.context,
        );
        if let Some(wrong) = self.check_inputs(&project, &copy, true) {
            return Ok(wrong);
        }
        let release = release?;
        copy.note_reads(&release.sources)?;
        self.compare(release, &copy, scratch.path())
    }

    /// The project, seen from where cargo ran: the root, or one of the members that the root names.
    fn load(&self, copy: &SourceCopy, overrides: &Overrides) -> Result<Project> {
        let project = Project::load(&copy.directory, overrides)?;
        let claimed = self.record.source.directory.as_ref();
        let claimed = claimed.map(|directory| project.root.join(directory));
        let mut members = project.metadata.packages.iter().map(directory_of);
        match members.find(|member| Some(*member) == claimed.as_deref()) {
            Some(member) => Project::load(member, overrides),
            None => Ok(project),
        }
    }

    fn packages<'p>(&self, project: &'p Project) -> Result<Vec<&'p Package>, String> {
        let find = |wanted: &record::PackageName| match project.member(&wanted.name) {
            Some(package) if package.version.to_string() == wanted.version => Ok(package),
            Some(package) => Err(format!(
                "it has {} {}, not {}",
                package.name,
                package.version,
                escape(&wanted.version)
            )),
            None => Err(format!("it has no package {:?}", wanted.name)),
        };
        self.record.packages.iter().map(find).collect()
    }

    fn request<'r>(
        &self,
        project: &'r Project,
        packages: &'r [&'r Package],
        settings: &'r [Settings],
        target_directory: &'r Path,
    ) -> Request<'r> {
        let record = self.record;
        let mut build = record.build.as_ref().map(|facts| facts.options.clone());
        if let Some(options) = &mut build {
            options.explicit_target |= options.target != project.toolchain.version.host
                || project.config.build.target.is_some();
        }
        let (checkout, pack) = (record.source.checkout.clone(), record.pack.clone());
        Request {
            project,
            packages,
            settings,
            build,
            recipe: record.recipe,
            checkout,
            epoch: record.epoch,
            pack,
            target_directory,
            offline: self.offline,
            secret_variable: None,
        }
    }

    /// The outcome, if the source has other files than those that the artifact was built from.
    fn check_inputs(
        &self,
        project: &Project,
        copy: &SourceCopy,
        must_exist: bool,
    ) -> Option<Outcome> {
        let inputs = Inputs::new(project);
        let is_wrong = |(name, sha256): &(&String, &dx_core::Sha256)| {
            inputs
                .current_digest(name)
                .map_or(must_exist, |now| now != **sha256)
        };
        let wrong: Vec<_> = self
            .record
            .source
            .inputs
            .iter()
            .filter(is_wrong)
            .map(|(name, _)| name.clone())
            .collect();
        if wrong.is_empty() {
            return None;
        }
        Some(self.wrong_source(
            copy,
            "these files are not the ones that the artifact was built from",
            &wrong,
        ))
    }

    fn compare(&self, mut release: Release, copy: &SourceCopy, scratch: &Path) -> Result<Outcome> {
        let (record, progress) = (self.record, self.context.progress());
        let circumstances = compare::adopt_circumstances(&mut release.record, record);
        let entries = release.entries()?;
        let mut differences = compare::files(self.entries, &entries)?;
        // The record lists the other files, so it differs whenever they do. How it is spelt is the
        // container's business.
        if differences.len() > 1 || release.record == *record {
            differences.retain(|difference| difference.path != record::PATH);
        }
        let is_confirmed =
            copy.is_clean && copy.commit.is_some() && copy.commit == record.source.checkout.commit;
        let outcome = Outcome {
            commit_confirmed: is_confirmed,
            circumstances,
            ..Outcome::identical(copy.commit.clone())
        };

        if !differences.is_empty() {
            let is_other_commit = matches!((&copy.commit, &record.source.checkout.commit), (Some(ours), Some(theirs)) if ours != theirs);
            let paths: Vec<_> = differences
                .iter()
                .map(|difference| difference.path.clone())
                .collect();
            if is_other_commit
                || (record.build.is_none() && release.record.source.sha256 != record.source.sha256)
            {
                let wrong = self.wrong_source(copy, "it gives other files", &paths);
                return Ok(Outcome {
                    circumstances: outcome.circumstances,
                    ..wrong
                });
            }
            let changes = compare::explain(&differences, self.artifact, &entries)?;
            let count = units::count(differences.len(), "file");
            let message = format!("the rebuild differs in {count}:{}", listing(&differences));
            let failure = Failure::new(Code::DiffersFiles, message)
                .with_hint("`cargo dx audit`, run in the source, names the crate and the cause");
            return Ok(Outcome {
                differences,
                changes,
                ..outcome.failing(Verdict::DifferentFiles, failure)
            });
        }
        let described = self.artifact.archive.metadata()?;
        let is_right =
            described == release.metadata || described == record::name_only(&release.metadata);
        if !described.is_empty() && !is_right {
            let failure = Failure::new(
                Code::DiffersMetadata,
                "the files are the same, but the archive describes its package differently",
            )
            .with_hint("`cargo dx info` shows what it says");
            return Ok(outcome.failing(Verdict::DifferentMetadata, failure));
        }
        let hazards = self.artifact.archive.hazards()?;
        if !hazards.is_empty() {
            let message = format!(
                "the files are the same, but other tools would unpack what the source does not give:{}",
                listing(&hazards)
            );
            let failure = Failure::new(Code::DiffersMetadata, message)
                .with_hint("`cargo dx extract` leaves all of that out");
            return Ok(outcome.failing(Verdict::DifferentMetadata, failure));
        }
        if !is_confirmed {
            warn_of_unconfirmed_commit(record, copy, progress);
        }
        self.compare_containers(&release, scratch, outcome)
    }

    /// Identity leaves the signature out, so no private key is needed.
    fn compare_containers(
        &self,
        release: &Release,
        scratch: &Path,
        outcome: Outcome,
    ) -> Result<Outcome> {
        let (format, progress) = (self.artifact.format, self.context.progress());
        let mut file = tempfile::tempfile_in(scratch).cannot("write to", scratch)?;
        format.write(
            &release.tree_for(format)?,
            &release.metadata,
            &release.write_options(self.context),
            &mut file,
        )?;
        let identity = format
            .open(Bytes::map(&file)?, &self.context.read)?
            .identity()?;
        let shown = self.artifact.path.display();
        if identity == self.artifact.archive.identity()? {
            return Ok(outcome);
        }
        let message = format!(
            "`{shown}` has the same files as the rebuild, in a container that differs: another codec version or tool wrote it{}",
            listing(&compare::unpacking_differences(
                self.artifact,
                release.names.folder.as_deref().unwrap_or_default()
            )?)
        );
        if self.exact {
            return Ok(outcome.failing(
                Verdict::SameFiles,
                Failure::new(Code::DiffersContainer, message),
            ));
        }
        progress.warn(message);
        Ok(Outcome {
            verdict: Verdict::SameFiles,
            ..outcome
        })
    }

    fn wrong_source(&self, copy: &SourceCopy, fault: &str, files: &[String]) -> Outcome {
        let source = &self.record.source;
        let hint = match &source.checkout.commit {
            _ if source.checkout.dirty => "the artifact was packed with uncommitted changes, which only its maker has".to_owned(),
            Some(commit) if copy.has_claimed_commit && (copy.commit.as_ref() != Some(commit) || !copy.is_clean) => {
                format!("the artifact names the commit {commit}: pass `--rev {commit:.12}` to rebuild from that")
            }
            Some(commit) if !copy.has_claimed_commit => {
                let place = source.repository.as_ref().map(|url| format!(" of {}", escape(url))).unwrap_or_default();
                format!("the artifact names the commit {commit}{place}: pass `--from` with a repository that has it")
            }
            Some(_) => "this is the commit that the artifact names, so it was not built from that commit alone".to_owned(),
            None => "pass `--from` with the source that the artifact was packed from".to_owned(),
        };
        let names: Vec<_> = files.iter().map(|file| escape(file)).collect();
        let colon = if files.is_empty() { "" } else { ":" };
        let message = format!("wrong source: {fault}{colon}{}", listing(&names));
        let failure = Failure::new(Code::DiffersSource, message).with_hint(hint);
        Outcome {
            sources: files.to_vec(),
            ..Outcome::identical(copy.commit.clone()).failing(Verdict::WrongSource, failure)
        }
    }
}

fn warn_of_unconfirmed_commit(record: &Record, copy: &SourceCopy, progress: &dyn Progress) {
    let Some(claimed) = &record.source.checkout.commit else {
        return;
    };
    let actual = match &copy.commit {
        None => "has no git history".to_owned(),
        Some(commit) if commit == claimed => "has uncommitted changes".to_owned(),
        Some(commit) => format!("is at {commit:.12}"),
    };
    progress.warn(format_args!(
        "the artifact names the commit {claimed:.12}, which is not confirmed: the source {actual}"
    ));
}
