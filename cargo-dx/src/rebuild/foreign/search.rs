//! From each binary and the source to all that its rebuild needs, and to its outcome.

use std::path::Path;

use dx_binary::{Elf, Paths, Sysroot};

use super::archive::Package;
use super::candidates::Clues;
use super::compile::Compiler;
use super::product::Product;
use super::python::Python;
use super::quest::Quest;
use super::reasons::{self, Tools};
use super::recipe::{Recipe, Recipes};
use super::settings::ReleaseSettings;
use super::source::{self, Source};
use super::{BinaryOutcome, Options, dependencies, link};
use crate::artifact::binaries::Binary;
use crate::diff::Verdict;
use crate::error::{Failure, Result};
use crate::project::{Overrides, Project, directory_of};
use crate::system::context::Context;

pub(super) struct Search<'a> {
    pub source: &'a Source,
    pub package: &'a Package,
    pub options: &'a Options,
    /// Saved recipes to follow.
    pub given: Option<&'a Recipes>,
    pub sysroots: &'a [Sysroot],
    pub scratch: &'a Path,
    pub context: &'a Context,
}

impl Search<'_> {
    /// Every binary is held to the lock file before any is built.
    pub fn run(&self, binaries: Vec<Binary>) -> Result<Vec<BinaryOutcome>> {
        let prepared: Vec<_> = binaries
            .into_iter()
            .map(|it| self.prepare(it))
            .collect::<Result<_>>()?;
        let finish = |(mut outcome, project): (BinaryOutcome, Option<Project>)| {
            project.map_or(Ok(()), |project| self.rebuild(&mut outcome, &project))?;
            Ok(outcome)
        };
        prepared.into_iter().map(finish).collect()
    }

    /// Gives the project too, if it is worth building.
    fn prepare(&self, binary: Binary) -> Result<(BinaryOutcome, Option<Project>)> {
        let (unsupported, rustc) = (reasons::unsupported(&binary), binary.making.rustc.clone());
        let mut outcome = BinaryOutcome::untried(binary, unsupported.into_iter().collect());
        if !outcome.reasons.is_empty() {
            return Ok((outcome, None));
        }
        let rustc = match source::installed(&rustc.unwrap_or_default(), self.scratch) {
            Ok(rustc) => Some(rustc),
            Err(missing) => {
                outcome
                    .reasons
                    .push(reasons::rustc(&outcome.binary.making, &missing));
                return Ok((outcome, None));
            }
        };
        let project = Project::load(
            &self.source.directory,
            &Overrides {
                rustc,
                ..Overrides::default()
            },
        )?;
        let offline = self.options.selection.offline;
        outcome.contradictions =
            dependencies::settle(&project, &outcome.binary, offline, self.context)?;
        let in_binary = outcome.contradictions.iter().filter(|it| it.is_in_binary());
        if in_binary.clone().next().is_some() && !self.options.keep_going {
            outcome.reasons = in_binary.map(reasons::contradicted).collect();
            outcome.verdict = Verdict::WrongSource;
            return Ok((outcome, None));
        }
        outcome
            .contradictions
            .iter()
            .for_each(|it| self.context.progress().warn(it));
        Ok((outcome, Some(project)))
    }

    fn rebuild(&self, outcome: &mut BinaryOutcome, project: &Project) -> Result<()> {
        let binary = &outcome.binary;
        let bytes = binary.content.bytes()?;
        let damaged = || {
            Failure::from(
                dx_core::Refusal::InvalidHeader.because("a binary's section table is damaged"),
            )
        };
        let elf = Elf::parse(&bytes).ok_or_else(damaged)?;
        let flags = &self.options.selection;
        let given = self.given.and_then(|it| it.for_file(binary.file_name()));
        let product = match given {
            Some(recipe) => Product::named_by(&recipe.cargo, project)?,
            None => Product::find(
                binary,
                &elf,
                project,
                flags,
                self.source.named_package.as_deref(),
            )?,
        };
        let settings = ReleaseSettings::read(self.source, project, product.package);
        let python = given.map_or(
            Python::of(binary.file_name(), self.package.wheel_tag.as_deref())
                .map(|it| it.in_image(binary.making.image)),
            |it| it.python,
        );
        let paths = given.map_or_else(
            || makers_paths(binary, project, product),
            |it| it.paths.clone(),
        );
        let clues = Clues {
            binary,
            product,
            project,
            settings: &settings,
            flags,
            is_for_python: python.is_some() || self.package.wheel_tag.is_some(),
        };
        let maturin = settings.maturin.as_ref().filter(|_| clues.is_for_python);
        let sysroot = link::choose_sysroot(self.sysroots, &binary.making);
        let quest = Quest {
            sysroots: self.sysroots,
            max_builds: self.options.max_builds.unwrap_or(Options::MAX_BUILDS),
            binary,
            bytes: &bytes,
            elf: &elf,
            compiler: Compiler {
                project,
                product,
                directory: clues.working_directory(),
                paths: &paths,
                python,
                rustc_args: maturin.map_or(&[], |it| &it.rustc_args),
                sysroot,
                offline: flags.offline,
                scratch: self.scratch,
                context: self.context,
            },
            settings: &settings,
            tools: Tools {
                linker: link::toolchain_linker(&project.toolchain),
                compiler: sysroot.map_or_else(reasons::local_compiler, |it| it.compilers().pop()),
                sysroot,
            },
            preferred: given.map(|recipe| &recipe.link),
        };
        let candidates = given.map_or_else(|| clues.candidates(), |it| vec![it.cargo.clone()]);
        let (nearest, attempt, builds) = quest.run(&candidates)?;
        outcome.recipe = nearest.map(|cargo| Recipe {
            file: binary.file_name().to_owned(),
            cargo,
            python,
            paths: paths.clone(),
            link: attempt.link,
        });
        if attempt.is_identical {
            outcome.verdict = Verdict::Identical;
        } else {
            let in_binary = outcome.contradictions.iter().filter(|it| it.is_in_binary());
            outcome.reasons = in_binary
                .map(reasons::contradicted)
                .chain(attempt.reasons)
                .collect();
        }
        outcome.target = Some(product.as_built(&elf, project, flags)?);
        (outcome.builds, outcome.links) = (builds, attempt.links);
        (outcome.code, outcome.sections) = (attempt.code, attempt.sections);
        Ok(())
    }
}

/// An SBOM has the package's directory, which lies as far below the workspace's root as ours does.
fn makers_paths(binary: &Binary, project: &Project, product: Product<'_>) -> Paths {
    let mut paths = binary.making.paths.clone();
    let depth = directory_of(product.package)
        .strip_prefix(&project.root)
        .map_or(0, |it| it.components().count());
    let from_sbom = binary
        .package_directory
        .as_deref()
        .and_then(|it| Path::new(it).ancestors().nth(depth));
    paths.workspace = paths
        .workspace
        .take()
        .or(from_sbom.map(|it| it.display().to_string()));
    paths
}
