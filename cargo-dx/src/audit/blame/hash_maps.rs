//! Whose hash map makes the output of a build script vary.
//!
//! All maps of a thread share one draw of random numbers, so who drew says little. Instead, a replay
//! shows who makes and who iterates over each map, and the maps of each crate then get other keys alone.

use std::collections::{BTreeMap, BTreeSet};

use super::{MOST_OBSERVATIONS, Mechanism, Suspect, find_line};
use crate::audit::compare::graph::Graph;
use crate::audit::compare::unit::Id;
use crate::audit::replay::Experiment;
use crate::audit::replay::search::{Outcome, Subject};
use crate::audit::replay::symbols::{self, Symbols};
use crate::audit::replay::trace::{self, Event};
use crate::audit::replay::unit_replays::UnitReplays;
use crate::error::Result;

/// The maps that one crate answers for.
#[derive(Default)]
struct Maps {
    names: BTreeSet<String>,
    /// Its functions that iterate over them, in the order of doing so.
    walkers: Vec<String>,
}

/// A suspect for each crate whose maps change the output. None if that cannot be shown, as in an
/// optimised script. `compiled` is the unit that compiles the script.
pub(super) fn blame(
    replays: &mut UnitReplays<'_>,
    outcome: &Outcome,
    symbols: &Symbols,
    compiled: Id,
    whole: &Suspect,
) -> Result<Vec<Suspect>> {
    let graph = replays.replayer.graph;
    let breakpoints = |key, offsets: Vec<u64>| {
        offsets
            .into_iter()
            .map(move |offset| (key, offset.to_string()))
    };
    let mut watched = Experiment::from(outcome.base.clone());
    watched
        .watch
        .extend(breakpoints("map_made", symbols.map_makers()));
    if watched.watch.is_empty() {
        return Ok(Vec::new());
    }
    let mut walked = watched.clone();
    walked
        .watch
        .extend(breakpoints("map_walked", symbols.map_walkers()));
    let Some(run) = replays
        .recall(&walked)?
        .filter(|run| run.output == outcome.baseline)
    else {
        return Ok(Vec::new());
    };

    let mut owners = owners(graph, compiled, symbols, &run.trace);
    let mut suspects = Vec::new();
    // A small map may keep its order for several rounds.
    for round in 1..=2 + 4 * replays.repeats() {
        for id in Vec::from_iter(owners.keys().copied()) {
            let mut experiment = watched.clone();
            experiment.watch.push(("map_round", round.to_string()));
            experiment.watch.extend(
                owners[&id]
                    .names
                    .iter()
                    .map(|name| ("map_varied", name.clone())),
            );
            let changed = replays
                .recall(&experiment)?
                .filter(|run| run.output != outcome.baseline);
            if let Some((run, maps)) = changed.and_then(|run| Some((run, owners.remove(&id)?))) {
                suspects.push(Suspect {
                    experiment,
                    output: run.output.clone(),
                    ..accuse(graph, id, id != compiled, &maps, whole)
                });
            }
        }
        if round >= 2 && !suspects.is_empty() {
            break;
        }
    }
    Ok(suspects)
}

/// A map belongs to the innermost crate that had a part both in making it and in iterating over it. So a
/// script answers for a map that it hands to a library, and for one that it gets from a library.
fn owners(graph: &Graph, compiled: Id, symbols: &Symbols, trace: &str) -> BTreeMap<Id, Maps> {
    let crates = graph.units[compiled].crates.iter().chain([&compiled]);
    let mut crates: BTreeMap<_, _> = crates
        .map(|id| (graph.units[*id].call().crate_name(), *id))
        .collect();
    crates.remove("hashbrown");
    // The first frame is the breakpoint.
    let frames = |event: &Event<'_>| -> Vec<(Id, String)> {
        let stack = symbols.stack(event).into_iter().skip(1);
        stack
            .filter_map(|function| Some((*crates.get(symbols::crate_of(&function))?, function)))
            .collect()
    };
    let (mut made, mut seen) = (BTreeMap::new(), BTreeSet::new());
    let mut owners = BTreeMap::<Id, Maps>::new();
    for event in trace::events(trace) {
        if event.call == "map-made" {
            made.insert(event.detail, event);
            continue;
        }
        let mut words = event
            .detail
            .split(' ')
            .filter(|_| event.call == "map-walked");
        let Some((name, making)) = words
            .find_map(|word| made.get_key_value(word))
            .filter(|(name, _)| seen.insert((**name, event.stack)))
        else {
            continue;
        };
        let makers: BTreeSet<_> = frames(making).into_iter().map(|(id, _)| id).collect();
        let walker = on_own_behalf(frames(&event))
            .into_iter()
            .find(|(id, _)| makers.contains(id));
        let maps = owners
            .entry(walker.as_ref().map_or(compiled, |(id, _)| *id))
            .or_default();
        maps.names.insert((*name).to_owned());
        maps.walkers.extend(
            walker
                .map(|(_, function)| function)
                .filter(|function| !maps.walkers.contains(function)),
        );
    }
    owners
}

/// Leaves out the innermost frames that only pass a map's entries on: the iterators of a collection that
/// wraps it, and serde with the data format that called it.
fn on_own_behalf(mut frames: Vec<(Id, String)>) -> Vec<(Id, String)> {
    let passes_on = |function: &str| symbols::walks(function) || is_serde(function);
    let passing = frames
        .iter()
        .take_while(|(_, function)| passes_on(function))
        .count();
    let is_serialised = frames
        .drain(..passing)
        .any(|(_, function)| is_serde(&function));
    if let Some((format, _)) = frames
        .first()
        .filter(|(_, function)| is_serialised && !function.contains("Serialize"))
        .cloned()
    {
        frames.retain(|(id, _)| *id != format);
    }
    frames
}

pub(super) fn is_serde(function: &str) -> bool {
    symbols::crate_of(function).starts_with("serde")
}

fn accuse(graph: &Graph, id: Id, is_library: bool, maps: &Maps, whole: &Suspect) -> Suspect {
    let culprit = &graph.units[id];
    let latest = maps.walkers.iter().rev().take(MOST_OBSERVATIONS);
    let mut observations = vec![format!(
        "other keys for just the hash maps of `{}` changed the output",
        culprit.package
    )];
    observations.extend(latest.map(|function| format!("`{function}` iterated over one of them")));
    let definition = maps
        .walkers
        .last()
        .map(|function| format!("fn {}", symbols::own_name(function)));
    let defines = |line: &str| {
        definition.as_ref().is_some_and(|it| {
            ["(", "<"]
                .iter()
                .any(|next| line.contains(&format!("{it}{next}")))
        })
    };
    let has_map = |text: &str| text.contains("HashMap") || text.contains("HashSet");
    let source =
        find_line(culprit, has_map, defines).or_else(|| find_line(culprit, |_| true, has_map));
    Suspect {
        culprit: id,
        mechanism: if is_library {
            Mechanism::BuildLibrary
        } else {
            Mechanism::BuildScript
        },
        observations,
        source: source.or_else(|| Some((culprit.dep_info.sources.first()?.clone(), None))),
        ..whole.clone()
    }
}
