//! `pack` on a cargo project: running the planned builds, and writing their artifacts.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};

use dx_core::keys::SigningKey;
use dx_core::{Format, Level, Sha256};
use serde::Serialize;

use super::names::{DEBUG_SUFFIX, Names};
use super::plan::{self, Plan};
use super::working_tree::WorkingTree;
use super::{Release, Request, binstall};
use crate::artifact::bare::{self, PendingRecord};
use crate::artifact::{self, Part, Recipe, Written, formats, sums};
use crate::error::{Failure, Result};
use crate::project::{Project, Selection};
use crate::system::context::Context;
use crate::system::text::listing;
use crate::system::{epoch, paths};

/// What the user asks for. Where it says nothing, the project's settings decide.
pub(crate) struct Options<'a> {
    pub selection: Selection,
    /// One file for all that is selected, in place of one for each package.
    pub output: Option<&'a Path>,
    /// Where the files go, in place of `target/dx`.
    pub directory: Option<&'a Path>,
    pub format: Option<&'static dyn Format>,
    pub level: Option<Level>,
    pub recipe: Recipe,
    /// Packs the sources, even of a package that has binaries.
    pub source: bool,
    pub staticlib: bool,
    pub debug_info: bool,
    pub auditable: bool,
    /// Writes `SHA256SUMS` even for one target.
    pub checksums: bool,
    pub allow_dirty: bool,
    pub key: Option<&'a SigningKey>,
    /// The variable that `key` came from, which the build must not see.
    pub secret_variable: Option<&'a str>,
}

/// What `pack` wrote. Its fields are those of `--json`.
#[derive(Debug, Default, Serialize)]
pub(crate) struct Packed {
    pub artifacts: Vec<PackedArtifact>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub checksums: Option<PathBuf>,
}

#[derive(Debug, Serialize)]
pub(crate) struct PackedArtifact {
    #[serde(flatten)]
    pub written: Written,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target: Option<String>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub debug_info: bool,
    /// Of a bare executable, the record beside it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub record_file: Option<PathBuf>,
}

impl From<Written> for PackedArtifact {
    fn from(written: Written) -> Self {
        Self {
            written,
            target: None,
            debug_info: false,
            record_file: None,
        }
    }
}

/// Makes the artifacts of the selected packages.
pub(crate) fn pack(options: &Options<'_>, context: &Context) -> Result<Packed> {
    let project = Project::find_for(options.recipe, options.selection.manifest_path.as_deref())?;
    // All are planned first, so that a mistake in the last is not found after a long build.
    let plans = plan::all(options, &project, context)?;
    let tree = WorkingTree::inspect(&project, options.allow_dirty)?;
    let epoch = epoch::choose(tree.commit_time)?;
    // Under the project's own target directory, which is where there is room for a build.
    let home = project.target_directory().join("dx");
    let mut writer = Writer {
        options,
        directory: options.directory.unwrap_or(&home),
        context,
        packed: Packed::default(),
        digests: Vec::new(),
    };
    let requests: Vec<_> = (plans.iter())
        .map(|plan| Request {
            project: &project,
            packages: &plan.packages,
            settings: &plan.settings,
            build: plan.build.clone(),
            recipe: options.recipe,
            checkout: tree.checkout.clone(),
            epoch,
            pack: plan.pack.clone(),
            target_directory: &home,
            offline: options.selection.offline,
            secret_variable: options.secret_variable,
            after_build: None,
        })
        .collect();
    let joined = options.output.filter(|_| plans.len() > 1);
    match joined {
        Some(_) => requests.iter().try_for_each(Request::check)?,
        None => writer.check_ahead(&plans, &requests)?,
    }
    // The entries of a section are files in its scratch directory until all are written.
    let (mut sections, mut kept) = (BTreeMap::new(), Vec::new());

    let work: Vec<_> = plans.iter().zip(requests).collect();
    // Cargo would not link a library again just because it now gets a dependency list.
    let may_share = |a: &Plan<'_>, b: &Plan<'_>| {
        a.target() == b.target() && !a.pack.shape.auditable && !b.pack.shape.auditable
    };
    for sharing in work.chunk_by(|(a, _), (b, _)| may_share(a, b)) {
        let scratch = context.scratch_directory_in(&home, "build")?;
        for (plan, request) in sharing {
            let request = Request {
                target_directory: scratch.path(),
                ..request.clone()
            };
            let mut releases = Release::make_all(&request, plan.wanted, context)?;
            for release in &mut releases {
                tree.check(&project, release, context.progress())?;
                if request.build.as_ref().is_some_and(|it| it.hermetic) {
                    super::run_paths::check(&release.files)?;
                }
            }
            match joined.and(plan.target()) {
                Some(target) => {
                    sections.insert(target.to_owned(), releases.remove(0));
                }
                None => writer.write_all(&releases, plan, &request)?,
            }
        }
        kept.extend(joined.map(|_| scratch));
    }
    if let Some(path) = joined {
        writer.write_joined(&sections, plans[0].format, path)?;
    }
    let mut builds = plans.iter().filter_map(|plan| plan.build.as_ref());
    if options.recipe.rules().can_be_hermetic && builds.any(|build| !build.hermetic) {
        context.progress().note(format_args!(
            "a verifier needs rustc {}, and may need this machine's C compiler, linker and system libraries; with `--hermetic` they need only that rustc, and a Zig that cargo-dx downloads",
            project.toolchain.version.release
        ));
    }
    let targets: HashSet<_> = plans.iter().filter_map(Plan::target).collect();
    writer.finish(options.checksums || (targets.len() > 1 && joined.is_none()))
}

/// Gives the artifacts of one run their files.
struct Writer<'a> {
    options: &'a Options<'a>,
    directory: &'a Path,
    context: &'a Context,
    packed: Packed,
    /// The artifacts so far, and the records beside them.
    digests: Vec<(PathBuf, Sha256)>,
}

impl Writer<'_> {
    /// Finds the mistakes in names and settings that need no build to show.
    fn check_ahead(&self, plans: &[Plan<'_>], requests: &[Request<'_>]) -> Result<()> {
        if self.directory.exists() && !self.directory.is_dir() {
            return Err(Failure::usage(format!(
                "`{}` is not a directory",
                self.directory.display()
            ))
            .with_hint("`-o` names one file"));
        }
        let mut paths = Vec::new();
        for (plan, request) in plans.iter().zip(requests) {
            request.check()?;
            let names = Names::foreseen(request)?;
            paths.extend(
                names
                    .iter()
                    .map(|it| self.path(it, &Part::Main, plan.format)),
            );
        }
        self.refuse_clashes(&paths)
    }

    fn refuse_clashes(&self, paths: &[PathBuf]) -> Result<()> {
        let mut taken: HashSet<_> = self.digests.iter().map(|(path, _)| path).collect();
        let Some(twice) = paths.iter().find(|path| !taken.insert(path)) else {
            return Ok(());
        };
        let hint = match self.options.output {
            Some(_) => {
                "a bare executable is one binary: choose it with `--bin`, or pass `--out-dir` in place of `-o`"
            }
            None => "tell them apart in the `name` setting, with `{name}`, `{target}` or `{bin}`",
        };
        let message = format!(
            "two artifacts would be written to `{}`",
            paths::shown(twice).display()
        );
        Err(Failure::usage(message).with_hint(hint))
    }

    fn path(&self, names: &Names, part: &Part, format: &dyn Format) -> PathBuf {
        let dotted = |extension: &str| format!(".{extension}");
        let extension = format
            .extensions()
            .first()
            .copied()
            .or(names.extension.as_deref());
        let ending = extension.map(dotted).unwrap_or_default();
        match self.options.output {
            Some(output) if *part == Part::DebugInfo => {
                let name = output.file_name().unwrap_or_default().to_string_lossy();
                let mut known = format.extensions().iter().chain(&["exe"]);
                let stem = known.find_map(|it| name.strip_suffix(&dotted(it)));
                output.with_file_name(format!("{}{DEBUG_SUFFIX}{ending}", stem.unwrap_or(&name)))
            }
            Some(output) => output.to_owned(),
            None => self.directory.join(format!("{}{ending}", names.stem)),
        }
    }

    fn write_all(
        &mut self,
        releases: &[Release],
        plan: &Plan<'_>,
        request: &Request<'_>,
    ) -> Result<()> {
        let (mut formats, mut paths) = (Vec::new(), Vec::new());
        for Release { names, record, .. } in releases {
            // The name alone would lose what the plan's format was set up with, such as recipients.
            let format = match record.pack.format.as_str() {
                name if name == plan.format.name() => plan.format,
                name => formats::for_release(name)?,
            };
            paths.push(self.path(names, &record.pack.shape.part, format));
            formats.push(format);
        }
        self.refuse_clashes(&paths)?;
        for ((release, format), path) in releases.iter().zip(formats).zip(paths) {
            let mut artifact = self.write(release, format, &path)?;
            artifact.target = plan.target().map(str::to_owned);
            if !artifact.debug_info {
                self.check_binstall(&artifact.written, &release.tree_for(format)?, request);
            }
            self.packed.artifacts.push(artifact);
        }
        Ok(())
    }

    fn write(
        &mut self,
        release: &Release,
        format: &dyn Format,
        path: &Path,
    ) -> Result<PackedArtifact> {
        let progress = self.context.progress();
        let entries = release.tree_for(format)?;
        let is_bare = format.name() == bare::NAME;
        let record = is_bare
            .then(|| PendingRecord::write(path, &entries))
            .transpose()?;
        let written = artifact::publish(
            path,
            format,
            &entries,
            &release.metadata,
            &release.write_options(self.context),
            self.options.key,
            progress,
        )?;
        let record = record.map(|record| record.commit(progress)).transpose()?;
        written.announce(if is_bare { 1 } else { entries.items().len() }, progress);
        if let Some((file, _)) = &record {
            progress.status(
                "Recorded",
                format_args!("{}, to publish beside it", paths::shown(file).display()),
            );
        }
        self.digests.push((path.to_owned(), written.sha256));
        self.digests.extend(record.clone());
        Ok(PackedArtifact {
            debug_info: release.record.pack.shape.part == Part::DebugInfo,
            record_file: record.map(|(file, _)| file),
            ..written.into()
        })
    }

    /// Writes the releases of several targets as the sections of one package, at the first one's level.
    fn write_joined(
        &mut self,
        releases: &BTreeMap<String, Release>,
        format: &dyn Format,
        path: &Path,
    ) -> Result<()> {
        let (mut sections, mut options) = (BTreeMap::new(), None);
        for (target, release) in releases {
            options.get_or_insert_with(|| release.write_options(self.context));
            sections.insert(
                target.clone(),
                (release.entries()?, release.metadata.clone()),
            );
        }
        let (tree, metadata) = artifact::sections::join(sections)?;
        let (options, progress) = (options.unwrap_or_default(), self.context.progress());
        let written = artifact::publish(
            path,
            format,
            &tree,
            &metadata,
            &options,
            self.options.key,
            progress,
        )?;
        written.announce(tree.items().len(), progress);
        self.digests.push((path.to_owned(), written.sha256));
        self.packed.artifacts.push(written.into());
        Ok(())
    }

    fn check_binstall(&self, written: &Written, tree: &dx_core::Tree, request: &Request<'_>) {
        let Some(target) = request
            .build
            .as_ref()
            .map(|options| options.target.as_str())
        else {
            return;
        };
        for package in request.packages {
            let table = binstall::Table::of(package, target, request.project);
            let fit = binstall::Fit {
                package,
                target,
                written,
                tree,
            };
            let faults = table.map(|table| fit.faults(&table)).unwrap_or_default();
            if !faults.is_empty() {
                self.context.progress().warn(format_args!(
                    "cargo-binstall could not install `{}` from `{}`, given [package.metadata.binstall]:{}",
                    package.name,
                    paths::shown(&written.path).display(),
                    listing(&faults)
                ));
            }
        }
    }

    fn finish(mut self, with_checksums: bool) -> Result<Packed> {
        if with_checksums {
            let directory = self.options.output.and_then(Path::parent);
            let list = sums::write(directory.unwrap_or(self.directory), self.digests)?;
            self.context
                .progress()
                .status("Wrote", paths::shown(&list).display());
            self.packed.checksums = Some(list);
        }
        Ok(self.packed)
    }
}
