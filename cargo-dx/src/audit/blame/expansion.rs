//! Which macro, or whose `env!`, makes an expansion vary.

use std::fs;
use std::path::{Path, PathBuf};

use object::{Object, ObjectSymbol};

use super::{Mechanism, Suspect, asks, env_macro, find_text, observe};
use crate::audit::compare::graph::Graph;
use crate::audit::compare::output::{Footprint, Output};
use crate::audit::compare::unit::{Id, Unit};
use crate::audit::replay::search::Outcome;
use crate::audit::replay::symbols::Symbols;
use crate::audit::replay::trace::Event;
use crate::audit::replay::unit_replays::UnitReplays;
use crate::audit::replay::{Depth, Experiment, Run};
use crate::audit::surroundings::factor::{Factor, Influence, Noise};
use crate::audit::surroundings::inherited;
use crate::build::Cause;
use crate::error::Result;

/// The macros of a unit, by what became of trying each alone.
#[derive(Default)]
pub(super) struct Tried {
    pub guilty: Vec<Suspect>,
    /// Those that asked about the cause, and did not react to it.
    cleared: Vec<Id>,
    /// Those that were not seen to ask.
    silent: Vec<Id>,
}

/// Gives the varied answer to each macro that asked for it, alone.
pub(super) fn single_out(
    replays: &mut UnitReplays<'_>,
    outcome: &Outcome,
    run: &Run,
    whole: &Suspect,
) -> Result<Tried> {
    let graph = replays.replayer.graph;
    let mut tried = Tried::default();
    for id in graph.macros(whole.unit) {
        if asks_of(graph, run, whole, id).is_empty() {
            tried.silent.push(id);
            continue;
        }
        let libraries = vec![graph.units[id].library_name()];
        let experiment = Experiment {
            scope: Some((libraries, whole.experiment.surroundings.clone())),
            ..outcome.base.clone().into()
        };
        // Noise that nothing holds still would make any macro seem guilty.
        let alone = match whole.influence {
            Influence::Unknown => None,
            _ => replays.recall(&experiment)?,
        };
        let Some(alone) = alone.filter(|alone| alone.output != outcome.baseline) else {
            tried.cleared.push(id);
            continue;
        };
        tried.guilty.push(accuse(
            graph,
            run,
            id,
            share(whole, experiment, &alone.output),
        ));
        if alone.output == whole.output {
            break;
        }
    }
    Ok(tried)
}

fn asks_of<'a>(graph: &Graph, run: &'a Run, whole: &Suspect, id: Id) -> Vec<Event<'a>> {
    let library = graph.units[id].library_name();
    asks(run, &whole.influence, |event| event.object == library)
}

/// The share of the `whole` difference that `experiment` brings out.
fn share(whole: &Suspect, experiment: Experiment, output: &Output) -> Suspect {
    Suspect {
        experiment,
        output: output.clone(),
        mechanism: Mechanism::Expansion,
        ..whole.clone()
    }
}

fn accuse(graph: &Graph, run: &Run, id: Id, mut suspect: Suspect) -> Suspect {
    let (unit, library) = (&graph.units[suspect.unit], &graph.units[id]);
    (suspect.culprit, suspect.mechanism) = (id, Mechanism::ProcMacro);
    let symbols = Symbols::read(
        library
            .first
            .outputs
            .first()
            .map_or(Path::new(""), PathBuf::as_path),
    );
    let asks = asks_of(graph, run, &suspect, id);
    // An expansion shows the bytes that were included and not their path, so only compiling shows this.
    let is_path = matches!(
        suspect.influence.cause(),
        Cause::BuildPath | Cause::CargoHome
    );
    if is_path && suspect.depth == Depth::Whole {
        let name = library.library_name();
        let mut opened = unit
            .first
            .uses
            .iter()
            .filter(|it| it.by == name)
            .map(|it| Path::new(&it.detail));
        let included = opened.find(|file| {
            unit.dep_info
                .sources
                .iter()
                .skip(1)
                .any(|source| source == file)
        });
        suspect
            .observations
            .extend(included.and_then(Path::file_name).map(|name| {
                format!(
                    "the macro has rustc include `{}` by its absolute path",
                    name.display()
                )
            }));
        suspect.source = ["include_bytes!", "include_str!"]
            .iter()
            .find_map(|call| find_text(library, call));
    }
    observe(
        &mut suspect,
        graph,
        "the macro",
        &asks,
        &symbols,
        library.call().crate_name(),
    );
    suspect
}

/// What no single macro accounts for is an `env!`, or a macro that cannot be singled out.
pub(super) fn blame(
    replays: &mut UnitReplays<'_>,
    outcome: &Outcome,
    run: &Run,
    whole: Suspect,
) -> Result<Vec<Suspect>> {
    let graph = replays.replayer.graph;
    let unit = &graph.units[whole.unit];
    let Tried {
        guilty: mut suspects,
        cleared,
        silent,
    } = single_out(replays, outcome, run, &whole)?;
    if suspects
        .iter()
        .any(|suspect| suspect.output == whole.output)
    {
        return Ok(suspects);
    }
    let asks_of = |id: &Id| asks_of(graph, run, &whole, *id);

    let guilty: Vec<_> = suspects
        .iter()
        .map(|suspect| graph.units[suspect.culprit].library_name())
        .collect();
    let experiment = Experiment {
        scope: (!guilty.is_empty()).then(|| (guilty, outcome.base.clone())),
        ..whole.experiment.clone()
    };
    let (Some(rest), Some(base)) = (
        replays.recall(&experiment)?,
        replays.recall(&outcome.base.clone().into())?,
    ) else {
        return Ok(suspects);
    };
    if rest.output == outcome.baseline && !suspects.is_empty() {
        return Ok(suspects);
    }
    let mut suspect = share(
        &whole,
        experiment,
        if suspects.is_empty() {
            &whole.output
        } else {
            &rest.output
        },
    );
    let changed = Footprint::new(&outcome.baseline, &suspect.output).old_text;
    let is_in_the_change = |name: &&String| {
        base.dep_info.variables[*name].as_ref().is_none_or(|value| {
            inherited::spellings(value)
                .iter()
                .any(|spelling| changed.contains(spelling))
        })
    };
    // A value may also choose a file to include. A path that is varied leads to the same file.
    let is_the_influence = |name: &&String| {
        let factor = whole.influence.factor();
        factor.is_some_and(|it| !it.is_on_disk() && it.carriers().contains(&name.as_str()))
    };
    let read = || base.dep_info.changed_variables(&rest.dep_info);
    if let Some(name) = read()
        .find(is_in_the_change)
        .or_else(|| read().find(is_the_influence))
    {
        suspects.push(env_macro::blame(graph, name, suspect));
        return Ok(suspects);
    }

    let is_of_the_system = |source: &&PathBuf| {
        ["/etc", "/proc", "/sys", "/dev"]
            .iter()
            .any(|place| source.starts_with(place))
    };
    if let Some(file) = unit.dep_info.sources.iter().find(is_of_the_system) {
        suspect
            .observations
            .push(format!("the crate includes `{}`", file.display()));
    } else {
        match &macros_in_doubt(graph, &whole.influence, silent, cleared, &asks_of)[..] {
            [] if !suspects.is_empty() => return Ok(suspects),
            [only] => suspect = accuse(graph, run, *only, suspect),
            several => {
                suspect.candidates = several
                    .iter()
                    .map(|id| graph.units[*id].package.clone())
                    .collect()
            }
        }
    }
    suspects.push(suspect);
    Ok(suspects)
}

/// The macros that may be behind an effect that none of the `cleared` ones had by itself. Some things,
/// such as the working directory, cannot be changed for one macro alone.
fn macros_in_doubt<'a>(
    graph: &Graph,
    influence: &Influence,
    silent: Vec<Id>,
    cleared: Vec<Id>,
    asks_of: &dyn Fn(&Id) -> Vec<Event<'a>>,
) -> Vec<Id> {
    let is_shared = matches!(influence.factor(), Some(Factor::Umask | Factor::Timezone))
        || influence.factor().is_some_and(Factor::is_on_disk);
    let is_unanswered = |event: &Event<'_>| is_shared && event.call != "getenv";
    let asked: Vec<_> = cleared
        .iter()
        .copied()
        .filter(|id| asks_of(id).iter().any(is_unanswered))
        .collect();
    match influence {
        Influence::Unknown | Influence::Noise(Noise::Addresses) => [silent, cleared].concat(),
        Influence::Factor(Factor::Canary) => silent
            .into_iter()
            .filter(|id| can_list_variables(&graph.units[*id]))
            .collect(),
        _ if asked.is_empty() => silent,
        _ => asked,
    }
}

/// Listing the variables is no call, but it needs this symbol.
fn can_list_variables(unit: &Unit) -> bool {
    let bytes = unit
        .first
        .outputs
        .first()
        .and_then(|file| fs::read(file).ok())
        .unwrap_or_default();
    let needs_environ = |file: object::File<'_>| {
        file.dynamic_symbols()
            .any(|symbol| symbol.name().is_ok_and(|name| name.ends_with("environ")))
    };
    !cfg!(target_os = "linux") || object::File::parse(&*bytes).is_ok_and(needs_environ)
}
