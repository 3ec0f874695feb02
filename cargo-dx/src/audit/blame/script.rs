//! Whether a build script itself makes its output vary, or a library that it calls.

use std::collections::BTreeSet;
use std::path::Path;

use super::{Mechanism, Suspect, asks, by_other_programs, observe};
use crate::audit::compare::output::Footprint;
use crate::audit::compare::unit::Id;
use crate::audit::replay::search::Outcome;
use crate::audit::replay::trace::{self, Event, Symbols};
use crate::audit::replay::unit_replays::UnitReplays;
use crate::audit::replay::{Experiment, Run};
use crate::audit::surroundings::factor::Influence;
use crate::build::Cause;
use crate::error::Result;

/// The script's own package is at fault, unless one library both asks and writes the answer out.
/// So a crate that stamps the time is named, and one that only tells the time is not.
pub(super) fn blame(
    replays: &mut UnitReplays<'_>,
    outcome: &Outcome,
    run: &Run,
    mut suspect: Suspect,
) -> Result<Suspect> {
    let graph = replays.replayer.graph;
    let script = &graph.units[suspect.unit];
    suspect.mechanism = Mechanism::BuildScript;
    let is_its_source = |input: &&Id| graph.units[**input].call().compiles_script();
    let Some(&compiled) = script.inputs.iter().find(is_its_source) else {
        return Ok(suspect);
    };
    let symbols = Symbols::read(Path::new(&script.call().program));
    let own_crate = graph.units[compiled].call().crate_name();
    let asks = without_bystanders(
        asks(run, &suspect.influence, |event| event.program.is_empty()),
        run,
        &suspect.influence,
    );
    let ways_to_ask: Vec<_> = asks
        .iter()
        .map(|event| symbols.path_to(event, own_crate))
        .collect();

    let is_on = |way: &[String], library: &Id| {
        let name = graph.units[*library].call().crate_name();
        way.iter().any(|function| trace::crate_of(function) == name)
    };
    let always_asks =
        |library: &&Id| !asks.is_empty() && ways_to_ask.iter().all(|way| is_on(way, library));
    let askers: Vec<_> = graph.units[compiled]
        .crates
        .iter()
        .filter(always_asks)
        .collect();
    let needle = (!askers.is_empty())
        .then(|| needle(outcome, &suspect))
        .flatten();
    let written = match needle {
        Some(_) => replays.recall(&Experiment {
            needle,
            ..suspect.experiment.clone()
        })?,
        None => None,
    };
    let writes = written
        .iter()
        .flat_map(|run| trace::events(&run.trace))
        .filter(|event| event.call == "write");
    let mut ways_to_write: Vec<_> = writes
        .map(|event| symbols.path_to(&event, own_crate))
        .collect();
    for way in &mut ways_to_write {
        // A library that only formats its value writes on behalf of whoever asked for that.
        way.truncate(
            way.iter()
                .take_while(|function| !function.contains("core::fmt::"))
                .count(),
        );
    }
    if suspect.influence.cause() == Cause::Randomness {
        // A serialiser fills and writes a hash map that the script chose, but in two calls.
        ways_to_write.retain(|way| {
            ways_to_ask
                .iter()
                .all(|asked| asked.get(..2) == way.get(..2))
        });
    }

    // A crate comes before those that depend on it, so this is the innermost.
    let library = askers
        .into_iter()
        .find(|library| ways_to_write.iter().any(|way| is_on(way, library)));
    suspect.culprit = library.copied().unwrap_or(compiled);
    if library.is_some() {
        suspect.mechanism = Mechanism::BuildLibrary;
    }
    observe(
        &mut suspect,
        graph,
        "the build script",
        &asks,
        &symbols,
        own_crate,
    );
    if asks.iter().all(|event| event.started().is_some()) {
        suspect
            .observations
            .extend(by_other_programs(run, &suspect.influence, ""));
    }
    Ok(suspect)
}

/// Of several programs that a script ran, keeps those that asked about `influence`, and shells.
fn without_bystanders<'a>(
    mut asks: Vec<Event<'a>>,
    run: &Run,
    influence: &Influence,
) -> Vec<Event<'a>> {
    let started: BTreeSet<_> = asks.iter().filter_map(Event::started).collect();
    if started.len() > 1 {
        let asking: BTreeSet<_> = trace::events(&run.trace)
            .filter(|event| event.asks_about(influence))
            .map(|event| event.program)
            .collect();
        asks.retain(|event| {
            event
                .started()
                .is_some_and(|program| asking.contains(program) || trace::is_shell(program))
        });
    }
    asks
}

/// Text that only the write of the difference has. Many libraries print paths, so a path takes its whole line.
fn needle(outcome: &Outcome, suspect: &Suspect) -> Option<String> {
    let footprint = Footprint::new(&outcome.baseline, &suspect.output);
    let needle = match suspect.influence.cause() {
        Cause::BuildPath | Cause::CargoHome => footprint
            .new_text
            .lines()
            .next()?
            .trim()
            .trim_start_matches("cargo:"),
        _ => footprint.signature()?,
    };
    Some(needle.to_owned())
}
