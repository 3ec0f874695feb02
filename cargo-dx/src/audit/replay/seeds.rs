//! Choosing the second build's random numbers so that an effect of theirs cannot hide.
//!
//! A hash map of two entries keeps its order under up to nine seeds in sixteen. So each step of the
//! first build that drew random numbers is replayed under more seeds, and the second build gives it the
//! one that changed its output most.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::path::PathBuf;

use dx_core::pipeline;

use super::symbols::Symbols;
use super::{Depth, Replayer};
use crate::audit::builds::intercept;
use crate::audit::builds::uses::{Kind, Use};
use crate::audit::compare::graph::Graph;
use crate::audit::compare::output::{self, Output};
use crate::audit::compare::unit::{Id, Unit};
use crate::audit::surroundings::factor::{Factor, Surroundings};
use crate::audit::surroundings::relocation::Relocation;
use crate::error::Result;

/// The two builds have 0 and 1. All thirteen agree on the order of two entries with a probability of
/// at most (9/16)^13 + (7/16)^13, which is under 0.0006.
const SEEDS: RangeInclusive<u8> = 2..=12;

/// The replays may take this share of the first build's processor time, or else this many seconds.
const SHARE_OF_BUILD: f64 = 0.2;
const LEAST_SECONDS: f64 = 8.0;

/// These draw random numbers for their own tables and temporary names only.
const STEADY_PROGRAMS: [&str; 5] = ["cargo", "rustup", "rustfmt", "git", "dx-audit-rustc"];

#[derive(Debug, Default)]
pub(crate) struct Seeds {
    /// By the `seed_key` of a call.
    pub chosen: BTreeMap<String, u8>,
    /// The calls whose output changes under some seeds and not under others.
    by_chance: BTreeSet<String>,
    /// The packages with a step that was not tried under all seeds.
    pub unfinished: BTreeSet<String>,
}

/// A limit on the processor time that this process's children take.
pub(crate) struct Budget {
    build: f64,
    until: f64,
}

impl Budget {
    /// For replays that begin now, after a build that took `build` seconds.
    pub fn after(build: f64, is_unlimited: bool) -> Self {
        let allowance = match is_unlimited {
            true => f64::INFINITY,
            false => (build * SHARE_OF_BUILD).max(LEAST_SECONDS),
        };
        Self {
            build,
            until: seconds_of_children() + allowance,
        }
    }

    /// Whether there is room for a replay that takes this `share` of a build.
    fn allows(&self, share: f64) -> bool {
        seconds_of_children() + share * self.build < self.until
    }
}

/// The processor time of all children that have ended. It is known only on Linux, as seeds are.
pub(crate) fn seconds_of_children() -> f64 {
    let stat = std::fs::read_to_string("/proc/self/stat").unwrap_or_default();
    let fields = stat
        .rsplit(')')
        .next()
        .unwrap_or_default()
        .split_whitespace();
    let ticks = fields
        .skip(13)
        .take(2)
        .filter_map(|it| it.parse::<f64>().ok());
    ticks.sum::<f64>() / 100.0
}

impl Seeds {
    /// Replays the units of a single build, the quickest first.
    pub fn choose(replayer: &Replayer<'_>, budget: &Budget) -> Result<Self> {
        let graph = replayer.graph;
        let mut drawing = drawing_units(graph);
        drawing.sort_by_key(|id| graph.units[*id].first.duration);
        let (scripts, expansions): (Vec<_>, Vec<_>) = drawing
            .into_iter()
            .partition(|id| graph.units[*id].call().is_script);
        let mut tried = Vec::new();
        let replay = |(): &mut (), id: &Id| Ok((*id, changes(replayer, *id, budget)));
        pipeline::ordered(
            replayer.threads,
            &expansions,
            || (),
            replay,
            |it| {
                tried.push(it);
                Ok(())
            },
        )?;
        // One at a time, since each is without its output while it runs.
        tried.extend(
            scripts
                .iter()
                .map(|id| (*id, changes(replayer, *id, budget))),
        );

        let mut seeds = Self::default();
        for (id, changes) in tried {
            let (unit, changes) = (&graph.units[id], changes?);
            if changes.len() < SEEDS.len() {
                seeds.unfinished.insert(unit.package.clone());
            }
            let greatest = SEEDS.zip(&changes).max_by_key(|(_, change)| **change);
            if let Some((seed, _)) = greatest.filter(|(_, change)| **change > 0) {
                seeds.chosen.insert(unit.call().seed_key(), seed);
                seeds
                    .by_chance
                    .extend(changes.contains(&0).then(|| unit.call().seed_key()));
            }
        }
        Ok(seeds)
    }

    /// Whether any output is known to depend on random numbers, and yet may come out alike.
    pub fn can_hide(&self) -> bool {
        !self.by_chance.is_empty()
    }

    /// The packages whose output did come out alike, but for paths. That happens if the keys of a hash
    /// map are paths, say, since a seed then gives another order in each build.
    pub fn hidden_in(&self, both: &Graph, to_first: &Relocation) -> BTreeSet<String> {
        let is_hidden = |unit: &&Unit| {
            self.by_chance.contains(&unit.call().seed_key())
                && unit.second_output().iter().all(|(part, second)| {
                    let first = part
                        .file()
                        .map_or(Some(unit.directives[0].clone()), |file| {
                            std::fs::read_to_string(file).ok()
                        });
                    output::as_text(second).is_some_and(|text| Some(to_first.text(text)) == first)
                })
        };
        both.units
            .iter()
            .filter(is_hidden)
            .map(|unit| unit.package.clone())
            .collect()
    }
}

/// The units in which random numbers can have had an effect. Many macros and build scripts have hash
/// maps only to look things up in, which shows in the functions that were compiled into them.
fn drawing_units(graph: &Graph) -> Vec<Id> {
    let mut walking = BTreeMap::<PathBuf, bool>::new();
    let mut can_matter = |id: Id, it: &Use| {
        let program = PathBuf::from(&graph.units[id].call().program);
        let mut macros = graph.macros(id).map(|id| &graph.units[id]);
        let file = match macros.find(|library| library.library_name() == it.by) {
            Some(library) => library.first.outputs.first().cloned(),
            None => Some(program).filter(|_| it.by == intercept::REAL_SCRIPT_NAME),
        };
        match (it.kind, file) {
            (Kind::HashKeys, Some(file)) => *walking.entry(file).or_insert_with_key(|file| {
                let symbols = Symbols::read(file);
                symbols.map_makers().is_empty() || !symbols.map_walkers().is_empty()
            }),
            (Kind::Random, Some(_)) => true,
            // Another program drew. Unless a script or macro started any, that is rustc's linker.
            (_, None) => {
                let unit = &graph.units[id];
                !STEADY_PROGRAMS.contains(&it.by.as_str())
                    && unit.first.uses.iter().any(|it| it.kind == Kind::Program)
            }
            _ => false,
        }
    };
    let draws = |id: &Id| {
        let uses = graph.units[*id].first.uses.iter();
        uses.filter(|it| matches!(it.kind, Kind::HashKeys | Kind::Random))
            .any(|it| can_matter(*id, it))
    };
    (0..graph.units.len()).filter(draws).collect()
}

/// How much each of [`SEEDS`] changes a unit's output. The list ends early if a replay fails, or at the
/// end of the budget.
fn changes(replayer: &Replayer<'_>, id: Id, budget: &Budget) -> Result<Vec<usize>> {
    let units = &replayer.graph.units;
    let seconds = |unit: &Unit| unit.first.duration.as_secs_f64();
    // Expanding a crate's macros takes an unknown, small part of compiling it.
    let (depth, share) = match units[id].call().is_script {
        true => (
            Depth::Whole,
            seconds(&units[id]) / units.iter().map(seconds).sum::<f64>(),
        ),
        false => (Depth::Expansion, 0.0),
    };
    let run = |surroundings: Surroundings| -> Result<Option<Output>> {
        if !budget.allows(share) {
            return Ok(None);
        }
        Ok(replayer
            .run(id, depth, &surroundings.into())?
            .map(|run| run.output))
    };
    let baseline = match depth {
        Depth::Whole => Some(replayer.current(id)?),
        Depth::Expansion => run(Surroundings::default())?,
    };
    let mut changes = Vec::new();
    for seed in SEEDS {
        let Some(baseline) = &baseline else { break };
        let seeded = Surroundings {
            seed: Some(seed),
            ..Surroundings::default()
        };
        let Some(output) = run(seeded.varying([&Factor::Randomness]))? else {
            break;
        };
        changes.push(distance(baseline, &output));
    }
    Ok(changes)
}

/// The number of parts that differ, and of lines in them that do.
fn distance(a: &Output, b: &Output) -> usize {
    let in_part = |part| {
        let [a, b] = [a, b].map(|output| {
            output
                .get(part)
                .map_or(&[][..], Vec::as_slice)
                .split(|byte| *byte == b'\n')
        });
        1 + a.zip(b).filter(|(a, b)| a != b).count()
    };
    output::differing(a, b).into_iter().map(in_part).sum()
}
