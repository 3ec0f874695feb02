//! Whether a build script itself makes its output vary, or a library that it calls.

use std::collections::BTreeSet;
use std::path::Path;

use super::{Mechanism, Suspect, asks, by_other_programs, hash_maps, observe};
use crate::audit::builds::call::Call;
use crate::audit::compare::output::{self, Footprint};
use crate::audit::compare::unit::Id;
use crate::audit::replay::search::Outcome;
use crate::audit::replay::symbols::{self, Symbols};
use crate::audit::replay::trace::{self, Event};
use crate::audit::replay::unit_replays::UnitReplays;
use crate::audit::replay::{Experiment, Replayer, Run};
use crate::audit::surroundings::directories::Directories;
use crate::audit::surroundings::factor::{Factor, Influence};
use crate::build::Cause;
use crate::error::Result;

/// The script's own package is at fault, unless one library both asks and writes the answer out.
/// So a crate that stamps the time is named, and one that only tells the time is not.
pub(super) fn blame(
    replays: &mut UnitReplays<'_>,
    outcome: &Outcome,
    run: &Run,
    mut suspect: Suspect,
) -> Result<Vec<Suspect>> {
    let graph = replays.replayer.graph;
    let script = &graph.units[suspect.unit];
    suspect.mechanism = Mechanism::BuildScript;
    let is_its_source = |input: &&Id| graph.units[**input].call().compiles_script();
    let Some(&compiled) = script.inputs.iter().find(is_its_source) else {
        return Ok(vec![suspect]);
    };
    let symbols = Symbols::read(Path::new(&script.call().program));
    if suspect.influence == Influence::Factor(Factor::Randomness) {
        let owners = hash_maps::blame(replays, outcome, &symbols, compiled, &suspect)?;
        if !owners.is_empty() {
            return Ok(owners);
        }
    }
    if trace::events(&run.trace).any(|event| event.call == "native")
        && suspect.influence.cause() == Cause::Processor
        && has_native_c_flags(script.call())
    {
        suspect.mechanism = Mechanism::Flags;
        suspect.observations = by_other_programs(run, &suspect.influence, "");
        return Ok(vec![suspect]);
    }
    let own_crate = graph.units[compiled].call().crate_name();
    let footprint = Footprint::new(&outcome.baseline, &suspect.output);
    let asks = asks(run, &suspect.influence, |event| event.program.is_empty());
    let mut asks = without_bystanders(asks, run, &suspect.influence);
    if suspect.influence.factor() == Some(&Factor::BuildPath) {
        let places = replays
            .replayer
            .directories(&suspect.experiment.surroundings);
        asks = about_directories_in(&footprint.new_text, &places, asks);
    }
    let ways_to_ask: Vec<_> = asks
        .iter()
        .map(|event| symbols.path_to(event, own_crate))
        .collect();

    let is_on = |way: &[String], library: &Id| {
        let name = graph.units[*library].call().crate_name();
        way.iter()
            .any(|function| symbols::crate_of(function) == name)
    };
    let always_asks =
        |library: &&Id| !asks.is_empty() && ways_to_ask.iter().all(|way| is_on(way, library));
    let askers: Vec<_> = graph.units[compiled]
        .crates
        .iter()
        .filter(always_asks)
        .collect();
    let written = match needle(outcome, &suspect, &footprint, replays.replayer) {
        Some(needle) if !askers.is_empty() => replays.recall(&Experiment {
            watch: vec![needle],
            ..suspect.experiment.clone()
        })?,
        _ => None,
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
        // A serialiser may fill and write a hash map, but the script chose that type.
        ways_to_write.retain(|way| !way.iter().any(|function| hash_maps::is_serde(function)));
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
    Ok(vec![suspect])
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

/// Whether a variable such as `CFLAGS` gives compilers a flag such as `-march=native`.
fn has_native_c_flags(script: &Call) -> bool {
    let inherited = std::env::vars_os().filter_map(|(name, _)| name.into_string().ok());
    let mut names = inherited.chain(script.env.keys().cloned());
    names.any(|name| name.contains("FLAGS") && script.variable(&name).contains("=native"))
}

/// A script asks for `OUT_DIR` to know where to write. That counts only if the `text` that differs names
/// the target directory, and a question about the checkout only if it names that.
fn about_directories_in<'a>(
    text: &str,
    places: &Directories,
    asks: Vec<Event<'a>>,
) -> Vec<Event<'a>> {
    let [has_target, has_checkout] =
        [&places.target, &places.checkout].map(|place| text.contains(&*place.to_string_lossy()));
    let (relevant, others): (Vec<_>, Vec<_>) =
        asks.into_iter()
            .partition(|event| match (event.call, event.detail) {
                ("getenv", "OUT_DIR" | "CARGO_TARGET_DIR") => has_target || !has_checkout,
                ("getenv", "CARGO_MANIFEST_DIR" | "CARGO_MANIFEST_PATH" | "PWD")
                | ("getcwd", _) => has_checkout || !has_target,
                _ => true,
            });
    if relevant.is_empty() {
        others
    } else {
        relevant
    }
}

/// The setting by which the preload library knows the write of the difference: some of its text, or else
/// its file. Many libraries print paths, so a path takes its whole line.
fn needle(
    outcome: &Outcome,
    suspect: &Suspect,
    footprint: &Footprint,
    replayer: &Replayer<'_>,
) -> Option<(&'static str, String)> {
    let text = match suspect.influence.cause() {
        Cause::BuildPath | Cause::CargoHome => footprint
            .new_text
            .lines()
            .next()
            .map(|line| line.trim().trim_start_matches("cargo:")),
        _ => footprint.signature(),
    };
    if let Some(text) = text {
        return Some(("needle", text.to_owned()));
    }
    let parts = output::differing(&outcome.baseline, &suspect.output);
    let file = parts.iter().find_map(|part| part.file())?;
    let [home, away] =
        [&outcome.base, &suspect.experiment.surroundings].map(|it| replayer.directories(it));
    Some((
        "needle_file",
        home.relocation_to(&away).path(file).display().to_string(),
    ))
}
