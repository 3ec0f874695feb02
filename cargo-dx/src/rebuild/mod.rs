//! `verify --rebuild`: making the artifact again from source, in a fresh place, and comparing.

mod checkout;
mod compare;
mod published;

use std::path::Path;

use cargo_metadata::Package;
use dx_core::{Bytes, EntryDigest, IoContext};

pub(crate) use checkout::Origin;
use checkout::{Claim, Fresh};
pub(crate) use published::Published;

use crate::artifact::Artifact;
use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::project::{Overrides, Project, Settings, directory_of};
use crate::record::{self, Record};
use crate::release::{Inputs, Release, Request};
use crate::report::Report;
use crate::shell::{Shell, escape, listing};
use crate::toolchain::Toolchain;
use crate::units;

const WRONG_SOURCE: &str = "differs.source";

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
    pub fn run(&self, origin: &Origin) -> Result<Report> {
        let (record, shell) = (self.record, &self.context.shell);
        record.check_selection()?;
        let scratch = self.context.scratch_directory("rebuild")?;
        // Sources need no compiler, but the manifest that cargo writes for a member varies with cargo.
        let uses_recorded = record.build.is_some()
            || Toolchain::matching(&record.toolchain, scratch.path(), None).is_ok();
        let overrides = Overrides {
            rustc: uses_recorded.then(|| record.toolchain.clone()),
            cargo_home: None,
        };
        let claim = Claim {
            commit: record.source.checkout.commit.as_deref(),
            directory: record.source.checkout.workspace.as_deref(),
        };
        let mut fresh = origin.fetch(&claim, &overrides, &scratch.path().join("copy"), shell)?;
        if !fresh.directory.join("Cargo.toml").exists() {
            return Err(self.wrong_source(&fresh, "it has no Cargo.toml", &[]));
        }
        let project = self.load(&fresh, &overrides)?;
        let packages = self.packages(&project, &fresh)?;

        let names = record.source.inputs.keys();
        let recorded = names.flat_map(|name| Inputs::new(&project).file_of(name));
        fresh.note_reads(&recorded.collect::<Vec<_>>())?;
        // A file that is missing now may yet be written by a build script.
        self.check_inputs(&project, &fresh, false)?;
        let target_directory = project.root.join("target").join("dx-rebuild");
        if target_directory.exists() {
            return Err(self.wrong_source(
                &fresh,
                "it comes with build output in `target/dx-rebuild`",
                &[],
            ));
        }
        let settings = Settings::of(&project, &packages)?;
        let release = Release::make(
            &self.request(&project, &packages, &settings, &target_directory),
            self.context,
        );
        self.check_inputs(&project, &fresh, true)?;
        let release = release?;
        fresh.note_reads(&release.sources)?;
        self.compare(release, &fresh, scratch.path())
    }

    /// The project, seen from where cargo ran: the root, or one of the members that the root names.
    fn load(&self, fresh: &Fresh, overrides: &Overrides) -> Result<Project> {
        let project = Project::load(&fresh.directory, overrides)?;
        let claimed = self.record.source.directory.as_ref();
        let claimed = claimed.map(|directory| project.root.join(directory));
        let mut members = project.metadata.packages.iter().map(directory_of);
        match members.find(|member| Some(*member) == claimed.as_deref()) {
            Some(member) => Project::load(member, overrides),
            None => Ok(project),
        }
    }

    fn packages<'p>(&self, project: &'p Project, fresh: &Fresh) -> Result<Vec<&'p Package>> {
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
        self.record
            .packages
            .iter()
            .map(find)
            .collect::<Result<_, _>>()
            .map_err(|fault| self.wrong_source(fresh, &fault, &[]))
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
            checkout,
            epoch: record.epoch,
            pack,
            target_directory,
            offline: self.offline,
            secret_variable: None,
        }
    }

    fn check_inputs(&self, project: &Project, fresh: &Fresh, must_exist: bool) -> Result<()> {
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
            return Ok(());
        }
        Err(self.wrong_source(
            fresh,
            "these files are not the ones that the artifact was built from",
            &wrong,
        ))
    }

    fn compare(&self, mut release: Release, fresh: &Fresh, scratch: &Path) -> Result<Report> {
        let (record, shell) = (self.record, &self.context.shell);
        let circumstances = compare::adopt_circumstances(&mut release.record, record);
        let entries = release.entries()?;
        let mut differences = compare::files(self.entries, &entries)?;
        // The record lists the other files, so it differs whenever they do. How it is spelt is the
        // container's business.
        if differences.len() > 1 || release.record == *record {
            differences.retain(|difference| difference.path != record::PATH);
        }
        let is_confirmed = fresh.is_clean
            && fresh.commit.is_some()
            && fresh.commit == record.source.checkout.commit;
        let report = Report::new()
            .with("commit", &fresh.commit)
            .with("commit_confirmed", is_confirmed)
            .with("circumstances", &circumstances);
        circumstances
            .iter()
            .for_each(|circumstance| shell.explain(circumstance));

        if !differences.is_empty() {
            let is_other_commit = matches!((&fresh.commit, &record.source.checkout.commit), (Some(ours), Some(theirs)) if ours != theirs);
            let paths: Vec<_> = differences
                .iter()
                .map(|difference| difference.path.clone())
                .collect();
            if is_other_commit
                || (record.build.is_none() && release.record.source.sha256 != record.source.sha256)
            {
                return Err(self.wrong_source(fresh, "it gives other files", &paths));
            }
            let changes = compare::explain(&differences, self.artifact, &entries, shell)?;
            let count = units::count(differences.len(), "file");
            return Err(Failure::said_no(
                "differs.files",
                format!("the rebuild differs in {count}:{}", listing(&differences)),
            )
            .with_hint("`cargo dx audit`, run in the source, names the crate and the cause")
            .with_report(
                report
                    .with("verdict", "different-files")
                    .with("differences", differences)
                    .with("changes", changes),
            ));
        }
        let described = self.artifact.archive.metadata()?;
        let is_right =
            described == release.metadata || described == record::name_only(&release.metadata);
        if !described.is_empty() && !is_right {
            return Err(Failure::said_no(
                "differs.metadata",
                "the files are the same, but the archive describes its package differently",
            )
            .with_hint("`cargo dx info` shows what it says")
            .with_report(report.with("verdict", "different-metadata")));
        }
        let hazards = self.artifact.archive.hazards()?;
        if !hazards.is_empty() {
            return Err(Failure::said_no(
                "differs.metadata",
                format!(
                    "the files are the same, but other tools would unpack what the source does not give:{}",
                    listing(&hazards)
                ),
            )
            .with_hint("`cargo dx extract` leaves all of that out")
            .with_report(report.with("verdict", "different-metadata")));
        }
        if !is_confirmed {
            warn_of_unconfirmed_commit(record, fresh, shell);
        }
        self.compare_containers(&release, scratch, report)
    }

    /// Identity leaves the signature out, so no private key is needed.
    fn compare_containers(
        &self,
        release: &Release,
        scratch: &Path,
        report: Report,
    ) -> Result<Report> {
        let (format, shell) = (self.artifact.format, &self.context.shell);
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
            shell.status(
                "Identical",
                format_args!("{shown} is bit for bit what the source gives"),
            );
            return Ok(report.with("verdict", "identical"));
        }
        let report = report.with("verdict", "same-files");
        let message = format!(
            "`{shown}` has the same files as the rebuild, in a container that differs: another codec version or tool wrote it{}",
            listing(&compare::oddities(self.artifact, &release.name)?)
        );
        if self.exact {
            return Err(Failure::said_no("differs.container", message).with_report(report));
        }
        shell.warn(message);
        Ok(report)
    }

    fn wrong_source(&self, fresh: &Fresh, fault: &str, files: &[String]) -> Failure {
        let source = &self.record.source;
        let hint = match &source.checkout.commit {
            _ if source.checkout.dirty => "the artifact was packed with uncommitted changes, which only its maker has".to_owned(),
            Some(commit) if fresh.has_claimed_commit && (fresh.commit.as_ref() != Some(commit) || !fresh.is_clean) => {
                format!("the artifact names the commit {commit}: pass `--rev {commit:.12}` to rebuild from that")
            }
            Some(commit) if !fresh.has_claimed_commit => {
                let place = source.repository.as_ref().map(|url| format!(" of {}", escape(url))).unwrap_or_default();
                format!("the artifact names the commit {commit}{place}: pass `--from` with a repository that has it")
            }
            Some(_) => "this is the commit that the artifact names, so it was not built from that commit alone".to_owned(),
            None => "pass `--from` with the source that the artifact was packed from".to_owned(),
        };
        let names: Vec<_> = files.iter().map(|file| escape(file)).collect();
        let colon = if files.is_empty() { "" } else { ":" };
        let report = Report::new()
            .with("verdict", "wrong-source")
            .with("commit", &fresh.commit)
            .with("sources", files);
        Failure::said_no(
            WRONG_SOURCE,
            format!("wrong source: {fault}{colon}{}", listing(&names)),
        )
        .with_hint(hint)
        .with_report(report)
    }
}

fn warn_of_unconfirmed_commit(record: &Record, fresh: &Fresh, shell: &Shell) {
    let Some(claimed) = &record.source.checkout.commit else {
        return;
    };
    let actual = match &fresh.commit {
        None => "has no git history".to_owned(),
        Some(commit) if commit == claimed => "has uncommitted changes".to_owned(),
        Some(commit) => format!("is at {commit:.12}"),
    };
    shell.warn(format_args!(
        "the artifact names the commit {claimed:.12}, which is not confirmed: the source {actual}"
    ));
}
