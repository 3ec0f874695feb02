//! `verify --rebuild`: making the artifact again from source, in a fresh place, and comparing.

mod attesting;
mod causes;
mod compare;
mod diagnosis;
pub(crate) mod foreign;
mod judging;
mod outcome;
mod rebuilders;
mod sections;
mod source;
mod verification;

use std::path::Path;
use std::time::SystemTime;

use cargo_metadata::Package;
use dx_core::EntryDigest;

pub(crate) use causes::Reason;
pub(crate) use compare::Circumstance;
pub(crate) use outcome::Outcome;
pub(crate) use rebuilders::{Quorum, Tally};
pub(crate) use verification::{Attestations, SourceCheck, SourceOptions, Verification, Verifier};

use self::diagnosis::Attempt;
use crate::artifact::Artifact;
use crate::artifact::record::{self, Record};
use crate::error::{Code, Failure, Result};
use crate::project::origin::{Claim, Origin, SourceCopy};
use crate::project::{Overrides, Project, Settings, directory_of};
use crate::release::{Inputs, Release, Request};
use crate::system::context::Context;
use crate::system::text::escape;
use crate::system::toolchain::Toolchain;

/// One rebuild of one artifact.
pub(crate) struct Rebuild<'a> {
    pub artifact: &'a Artifact,
    /// The artifact's entries, without any top folder.
    pub entries: &'a [EntryDigest],
    pub record: &'a Record,
    pub offline: bool,
    /// Whether the same files in a container that differs count as a failure.
    pub exact: bool,
    /// The command line that would verify this artifact again, for advice.
    pub command: &'a str,
    /// The user's copy of the system that it was packed on, if one is given.
    pub sysroots: &'a [dx_binary::Sysroot],
    pub context: &'a Context,
}

impl Rebuild<'_> {
    pub fn run(&self, origin: &Origin) -> Result<SourceCheck> {
        let (record, progress) = (self.record, self.context.progress());
        record.check_selection()?;
        let start = SystemTime::now();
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
            return Ok(self.wrong_source(&copy, "it has no Cargo.toml", &[]).into());
        }
        let project = self.load(&copy, &overrides)?;
        if record.build.as_ref().is_some_and(|it| it.options.hermetic) {
            let ours = &project.toolchain.version.host;
            crate::build::hermetic::check_host(&record.toolchain.host, ours)?;
        }
        let packages = match self.packages(&project) {
            Ok(packages) => packages,
            Err(fault) => return Ok(self.wrong_source(&copy, &fault, &[]).into()),
        };

        let names = record.source.inputs.keys();
        let recorded = names.flat_map(|name| Inputs::new(&project).file_of(name));
        copy.note_reads(&recorded.collect::<Vec<_>>())?;
        let line_ends = self.match_line_ends(&project, &copy)?;
        // A file that is missing now may yet be written by a build script.
        let changed = self.unmatched_inputs(&project).changed;
        if !changed.is_empty() {
            return Ok(self.wrong_inputs(&project, &copy, &changed).into());
        }
        let target_directory = project.root.join("target").join("dx-rebuild");
        if target_directory.exists() {
            let fault = "it comes with build output in `target/dx-rebuild`";
            return Ok(self.wrong_source(&copy, fault, &[]).into());
        }
        let mut unconfirmed = Vec::new();
        if let Some(build) = &record.build
            && record.recipe.rules().records_what_ran
        {
            unconfirmed = copy.show(build.surroundings.git.as_ref(), claim.commit)?;
        }
        let settings = Settings::of(&project, &packages)?;
        let runtime =
            foreign::OtherRuntime::prepare(self.artifact, self.sysroots, &target_directory)?;
        let request = Request {
            after_build: Some(&|built| runtime.relink(built, &project.toolchain, progress)),
            ..self.request(&project, &packages, &settings, &target_directory)
        };
        let attempt = Attempt {
            request: &request,
            scratch: scratch.path(),
            start,
            unconfirmed: &unconfirmed,
        };
        let mut check = self.build(&attempt, &mut copy)?;
        if let SourceCheck::Rebuilt(outcome) = &mut check {
            outcome.line_ends = line_ends;
            outcome.c_runtimes.clone_from(&runtime.taken());
        }
        Ok(check)
    }

    fn build(&self, attempt: &Attempt<'_>, copy: &mut SourceCopy) -> Result<SourceCheck> {
        let (request, progress) = (attempt.request, self.context.progress());
        let outlook = self.outlook(request)?;
        for reason in &outlook.differences {
            progress.note(format_args!(
                "the rebuild may not match, because {}",
                reason.summary
            ));
        }
        let release = Release::make(request, self.context);
        let missing = self.unmatched_inputs(request.project).missing;
        // Where the builds are known to differ, a missing file may be one that only the maker's wrote.
        let causes = outlook.of_failure;
        let is_explained = !causes.is_empty() && !self.is_other_commit(copy);
        let could_not_build = |it: &Failure| it.code() == Code::BuildFailed;
        if !missing.is_empty() && !is_explained {
            return Ok(self.wrong_inputs(request.project, copy, &missing).into());
        }
        match release {
            Ok(release) => {
                copy.note_reads(&release.sources)?;
                Ok(self.compare(release, copy, attempt)?.into())
            }
            Err(failure) if is_explained && could_not_build(&failure) => {
                let lacks_target = request.build.as_ref().and_then(|options| {
                    request
                        .project
                        .toolchain
                        .missing_target_hint(&options.target)
                });
                if lacks_target.is_some() {
                    return Err(failure);
                }
                Ok(SourceCheck::Stopped {
                    verdict: None,
                    failure: self.advise(failure, &causes),
                    causes,
                })
            }
            Err(_) if !missing.is_empty() => Ok(self.not_written(copy, &missing, causes).into()),
            Err(failure) => Err(failure),
        }
    }

    fn is_other_commit(&self, copy: &SourceCopy) -> bool {
        let commits = copy
            .commit
            .as_ref()
            .zip(self.record.source.checkout.commit.as_ref());
        commits.is_some_and(|(ours, theirs)| ours != theirs)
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
            after_build: None,
        }
    }
}
