//! Building and linking one binary until it matches, cheapest first.
//!
//! Asking cargo for a crate's hash compiles nothing, and where the binary has symbols that finds the
//! one build worth making. Each build is then linked in every way that could fit.

use dx_binary::{Comparison, Elf, Making, SectionDifference, Sysroot};

use super::compile::{Compiled, Compiler};
use super::link::{CRuntime, Linking, Relinker};
use super::reasons::{self, Reason, Tools};
use super::recipe::Choices;
use super::settings::ReleaseSettings;
use crate::artifact::binaries::Binary;
use crate::error::{Code, Failure, Result};

/// The choices to build. Each is found only when it is wanted, since that takes a run of cargo.
type Worthwhile<'c> = Box<dyn Iterator<Item = &'c Choices> + 'c>;

/// The search for one binary.
pub(super) struct Quest<'a> {
    pub sysroots: &'a [Sysroot],
    pub max_builds: usize,
    pub binary: &'a Binary,
    pub bytes: &'a [u8],
    pub elf: &'a Elf<'a>,
    pub compiler: Compiler<'a>,
    pub settings: &'a ReleaseSettings,
    pub tools: Tools<'a>,
    /// The way of linking to try first.
    pub preferred: Option<&'a Linking>,
}

/// What came of one build.
#[derive(Default)]
pub(super) struct Attempt {
    pub is_identical: bool,
    pub link: Linking,
    pub links: usize,
    pub reasons: Vec<Reason>,
    pub code: Option<Comparison>,
    pub sections: Vec<SectionDifference>,
}

impl Quest<'_> {
    /// The choices that came nearest, what came of them, and how many builds were made.
    pub fn run(&self, candidates: &[Choices]) -> Result<(Option<Choices>, Attempt, usize)> {
        let max_builds = self.max_builds;
        if max_builds == 0 {
            let mut reasons = self.tools.lacking(
                self.binary,
                &self.compiler.users_of_cc(&candidates[0]),
                None,
            );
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
            self.compiler.context.progress().status("Trying", choices);
            let compiled = match self.compiler.build(choices) {
                Err(failure) if failure.code() == Code::BuildFailed && nearest.is_some() => {
                    continue;
                }
                compiled => compiled.map_err(|it| reasons::failed_build(it, self.settings))?,
            };
            let attempt = self.attempt(&compiled)?;
            (builds, links) = (builds + 1, links + attempt.links);
            let is_over = attempt.is_identical || attempt.reasons.iter().any(|it| it.is_final);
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
    ) -> Result<(Worthwhile<'c>, Option<Reason>)> {
        let wanted = self.elf.crate_ids(&self.compiler.product.crate_name());
        let progress = self.compiler.context.progress();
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
        let relinker = Relinker::new(self.bytes, making, &compiled.file, toolchain, self.sysroots)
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
        let rebuilt = nearest.as_ref().and_then(|it| Making::read(&it.2));
        attempt.reasons = self.tools.lacking(
            self.binary,
            &c_packages.unwrap_or_default(),
            rebuilt.as_ref(),
        );
        attempt
            .reasons
            .extend(refusal.as_ref().map(reasons::unusable_runtime));
        if let Some(((has_same_id, _), way, rebuilt)) = nearest {
            attempt.link = way;
            attempt.sections = Elf::parse(&rebuilt)
                .map(|it| SectionDifference::between(self.elf, &it))
                .unwrap_or_default();
            let scratch = self.compiler.scratch.as_os_str().as_encoded_bytes();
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
