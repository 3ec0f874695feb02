//! Looking for the recipe that gives a binary, cheapest first.
//!
//! Asking cargo for a crate's hash compiles nothing, and where the binary has symbols that finds the
//! one build worth making. Each build is then linked in every way that could fit.

use std::path::Path;

use dx_binary::{Comparison, Elf, Paths, SectionDifference, Sysroot};

use super::archive::Package;
use super::candidates::{Clues, Product};
use super::compile::{Compiled, Compiler};
use super::link::{self, CRuntime, Linking, Relinker};
use super::python::Python;
use super::reasons::{self, Reason, Tools};
use super::recipe::{Choices, Recipe, Recipes};
use super::settings::ReleaseSettings;
use super::source::{self, Source};
use super::{BinaryOutcome, Options, dependencies};
use crate::artifact::binaries::Binary;
use crate::diff::Verdict;
use crate::error::{Code, Failure, Result};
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

/// The search for one binary.
struct Quest<'a> {
    search: &'a Search<'a>,
    binary: &'a Binary,
    bytes: &'a [u8],
    elf: &'a Elf<'a>,
    compiler: Compiler<'a>,
    settings: &'a ReleaseSettings,
    tools: Tools<'a>,
    /// The way of linking to try first.
    preferred: Option<&'a Linking>,
}

/// What came of one build.
#[derive(Default)]
struct Attempt {
    is_identical: bool,
    link: Linking,
    links: usize,
    reasons: Vec<Reason>,
    code: Option<Comparison>,
    sections: Vec<SectionDifference>,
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
            Python::of(binary.file_name(), self.package.wheel_tag.as_deref()),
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
            search: self,
            binary,
            bytes: &bytes,
            elf: &elf,
            compiler: Compiler {
                project,
                product,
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

impl Quest<'_> {
    /// The choices that came nearest, what came of them, and how many builds were made.
    fn run(&self, candidates: &[Choices]) -> Result<(Option<Choices>, Attempt, usize)> {
        let max_builds = self
            .search
            .options
            .max_builds
            .unwrap_or(Options::MAX_BUILDS);
        if max_builds == 0 {
            let mut reasons = self
                .tools
                .lacking(self.binary, &self.compiler.users_of_cc(&candidates[0]));
            reasons.extend(reasons::profile_guided(self.settings));
            reasons.push(reasons::not_built());
            return Ok((
                None,
                Attempt {
                    reasons,
                    ..Attempt::default()
                },
                0,
            ));
        }
        let (worth_building, obstacle) = self.narrow(candidates, max_builds)?;
        let (mut nearest, mut builds, mut links) = (None::<(&Choices, Attempt)>, 0, 0);
        for choices in worth_building {
            self.search.context.progress().status("Trying", choices);
            let compiled = match self.compiler.build(choices) {
                Err(failure) if failure.code() == Code::BuildFailed && nearest.is_some() => {
                    continue;
                }
                compiled => compiled?,
            };
            let attempt = self.attempt(&compiled)?;
            (builds, links) = (builds + 1, links + attempt.links);
            let is_over = attempt.is_identical || attempt.reasons.iter().any(Reason::is_final);
            let matching = |it: &Attempt| it.code.as_ref().map(|code| code.matching);
            if is_over
                || nearest
                    .as_ref()
                    .is_none_or(|(_, best)| matching(&attempt) > matching(best))
            {
                nearest = Some((choices, attempt));
            }
            if is_over {
                break;
            }
        }
        let (choices, attempt) = nearest.unzip();
        let mut attempt = Attempt {
            links,
            ..attempt.unwrap_or_default()
        };
        attempt
            .reasons
            .extend(obstacle.filter(|_| !self.binary.is_auditable));
        let code_differs = attempt
            .code
            .as_ref()
            .is_none_or(|it| !it.only_in_rebuild.is_empty());
        attempt
            .reasons
            .extend(reasons::profile_guided(self.settings).filter(|_| code_differs));
        if attempt.reasons.is_empty() {
            attempt.reasons.push(reasons::unknown(
                attempt.code.as_ref(),
                builds,
                self.settings,
            ));
        }
        Ok((choices.cloned(), attempt, builds))
    }

    /// The candidates that could match, or else the likeliest with the reason why it will not.
    fn narrow<'c>(
        &'c self,
        candidates: &'c [Choices],
        max_builds: usize,
    ) -> Result<(Box<dyn Iterator<Item = &'c Choices> + 'c>, Option<Reason>)> {
        let wanted = self.elf.crate_ids(&self.compiler.product.crate_name());
        let progress = self.search.context.progress();
        let task = progress.begin("Fetching", None);
        // If cargo takes none, what it says of the likeliest is the error.
        let mut identified = candidates
            .iter()
            .map(|it| Ok((it, self.compiler.crate_id(it)?)));
        let first: Result<_> = identified
            .next()
            .unwrap_or_else(|| Err(Failure::usage("nothing is selected")));
        let first = first.or_else(|failure| identified.find_map(Result::ok).ok_or(failure))?;
        drop(task);
        let likeliest = first.0;
        let is_known = first.1.is_some();
        let mut all = [first].into_iter().chain(identified.flatten());
        if wanted.is_empty() || !is_known {
            let mut seen = Vec::new();
            let distinct = all.filter(move |(_, id)| {
                id.is_none()
                    || !seen.contains(id) && {
                        seen.push(id.clone());
                        true
                    }
            });
            return Ok((Box::new(distinct.map(|it| it.0).take(max_builds)), None));
        }
        let _task = progress.begin("Searching", None);
        let found = all.find(|(_, id)| id.as_deref().is_some_and(|id| wanted.contains(&id)));
        let obstacle = found
            .is_none()
            .then(|| reasons::selection(candidates.len()));
        Ok((
            Box::new([found.map_or(likeliest, |it| it.0)].into_iter()),
            obstacle,
        ))
    }

    fn attempt(&self, compiled: &Compiled) -> Result<Attempt> {
        let (making, toolchain) = (&self.binary.making, &self.compiler.project.toolchain);
        let relinker = Relinker::new(
            self.bytes,
            making,
            &compiled.file,
            toolchain,
            self.search.sysroots,
        )
        .ok_or_else(|| {
            Failure::new(
                Code::BuildFailed,
                "rustc did not say how it linked the binary",
            )
        })?;
        let mut ways = relinker.ways();
        ways.sort_by_key(|way| Some(way) != self.preferred);
        let (mut attempt, mut refusal) = (Attempt::default(), None);
        let mut nearest: Option<((bool, bool), Linking, Vec<u8>)> = None;
        for way in ways {
            attempt.links += 1;
            match relinker.link(&way) {
                Ok(rebuilt) if rebuilt == self.bytes => {
                    return Ok(Attempt {
                        is_identical: true,
                        link: way,
                        ..attempt
                    });
                }
                Ok(rebuilt) => {
                    let rank = (
                        self.has_same_id(&rebuilt),
                        rebuilt.len() == self.bytes.len(),
                    );
                    if nearest.as_ref().is_none_or(|(best, _, _)| rank > *best) {
                        nearest = Some((rank, way, rebuilt));
                    }
                }
                Err(failure) if attempt.links == 1 => refusal = Some(failure),
                Err(_) => {}
            }
        }

        let c_packages = self
            .tools
            .compiler
            .as_deref()
            .map(|it| compiled.packages_compiled_by(it));
        attempt.reasons = self
            .tools
            .lacking(self.binary, &c_packages.unwrap_or_default());
        attempt
            .reasons
            .extend(refusal.as_ref().map(reasons::unusable_runtime));
        if let Some(((has_same_id, _), way, rebuilt)) = nearest {
            attempt.link = way;
            attempt.sections = Elf::parse(&rebuilt)
                .map(|it| SectionDifference::between(self.elf, &it))
                .unwrap_or_default();
            let scratch = self.search.scratch.as_os_str().as_encoded_bytes();
            if has_same_id {
                attempt.reasons = vec![reasons::changed_after_linking(&attempt.sections)];
            } else if memchr::memmem::find(&rebuilt, scratch).is_some() {
                attempt.reasons.push(reasons::build_path());
            }
        }
        let annotated = relinker.link_for_comparison(&attempt.link.runtime);
        let annotated = annotated
            .or_else(|_| relinker.link_for_comparison(&CRuntime::Local))
            .unwrap_or_default();
        attempt.code = Elf::parse(&annotated).map(|it| Comparison::of(self.elf, &it));
        Ok(attempt)
    }

    fn has_same_id(&self, rebuilt: &[u8]) -> bool {
        let ours = Elf::parse(rebuilt).and_then(|it| it.build_id());
        ours.is_some() && ours == self.elf.build_id()
    }
}
