//! Which macro, or whose `env!`, makes an expansion vary.

use std::fs;
use std::path::{Path, PathBuf};

use object::{Object, ObjectSymbol};

use super::{Mechanism, Suspect, asks, find_line, find_text, observe};
use crate::audit::compare::graph::Graph;
use crate::audit::compare::output::{Footprint, Output};
use crate::audit::compare::unit::{Id, Unit};
use crate::audit::replay::search::Outcome;
use crate::audit::replay::trace::{Event, Symbols};
use crate::audit::replay::unit_replays::UnitReplays;
use crate::audit::replay::{Experiment, Run};
use crate::audit::surroundings::factor::{Factor, Influence, Noise};
use crate::audit::surroundings::inherited;
use crate::error::Result;

/// Each macro that asked is tried by itself. What remains is an `env!`, or a macro that cannot be singled out.
pub(super) fn blame(
    replays: &mut UnitReplays<'_>,
    outcome: &Outcome,
    run: &Run,
    whole: Suspect,
) -> Result<Vec<Suspect>> {
    let graph = replays.replayer.graph;
    let unit = &graph.units[whole.unit];
    let asks_of = |id: &Id| {
        let library = library_name(&graph.units[*id]);
        asks(run, &whole.influence, |event| event.object == library)
    };
    let part = |experiment: Experiment, output: &Output| Suspect {
        experiment,
        output: output.clone(),
        influence: whole.influence.clone(),
        also: whole.also.clone(),
        mechanism: Mechanism::Expansion,
        candidates: Vec::new(),
        observations: Vec::new(),
        source: None,
        ..whole
    };
    let accuse = |id: Id, mut suspect: Suspect| {
        let library = &graph.units[id];
        (suspect.culprit, suspect.mechanism) = (id, Mechanism::ProcMacro);
        let symbols = Symbols::read(
            library
                .first
                .outputs
                .first()
                .map_or(Path::new(""), PathBuf::as_path),
        );
        observe(
            &mut suspect,
            graph,
            "the macro",
            &asks_of(&id),
            &symbols,
            library.call().crate_name(),
        );
        suspect
    };

    let (askers, silent): (Vec<Id>, Vec<Id>) = unit
        .crates
        .iter()
        .filter(|id| graph.units[**id].is_macro())
        .partition(|id| !asks_of(id).is_empty());
    let (mut suspects, mut cleared) = (Vec::new(), Vec::new());
    for id in askers {
        let scope = Some((
            vec![library_name(&graph.units[id])],
            whole.experiment.surroundings.clone(),
        ));
        let experiment = Experiment {
            scope,
            ..outcome.base.clone().into()
        };
        match replays.recall(&experiment)?.filter(|alone| {
            whole.influence != Influence::Unknown && alone.output != outcome.baseline
        }) {
            Some(alone) => {
                suspects.push(accuse(id, part(experiment, &alone.output)));
                if alone.output == whole.output {
                    return Ok(suspects);
                }
            }
            None => cleared.push(id),
        }
    }

    let guilty: Vec<_> = suspects
        .iter()
        .map(|suspect| library_name(&graph.units[suspect.culprit]))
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
    let mut suspect = part(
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
        suspects.push(in_env_macro(graph, name, suspect));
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
            [only] => suspect = accuse(*only, suspect),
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

/// The `env!` is the crate's own, unless only a dependency's macro has it.
fn in_env_macro(graph: &Graph, name: &str, mut suspect: Suspect) -> Suspect {
    let unit = &graph.units[suspect.unit];
    suspect.mechanism = Mechanism::EnvMacro;
    suspect.observations.push(format!(
        "rustc read the variable `{name}` for `env!` or `option_env!`"
    ));
    let (quoted, call) = (format!("\"{name}\""), format!("env!(\"{name}\""));
    let embeds = |line: &str| line.contains(&call) && !line.contains("include");
    let at_run_time = ["var", "var_os"].map(|function| format!("{function}({quoted}"));
    let hands_to_macro = |line: &str| {
        line.contains(&quoted)
            && !line.contains(&call)
            && !at_run_time.iter().any(|read| line.contains(read))
    };
    suspect.source =
        find_line(unit, |_| true, embeds).or_else(|| find_line(unit, |_| true, hands_to_macro));
    if suspect.source.is_none() {
        let mention = |id: &Id| {
            let dependency = &graph.units[*id];
            let has_macros = |text: &str| dependency.is_macro() || text.contains("macro_export");
            Some((*id, find_line(dependency, has_macros, embeds)?))
        };
        match &unit.crates.iter().filter_map(mention).collect::<Vec<_>>()[..] {
            [] => suspect.source = find_text(unit, &quoted),
            [(id, source)] => (suspect.culprit, suspect.source) = (*id, Some(source.clone())),
            several => {
                suspect.candidates = several
                    .iter()
                    .map(|(id, _)| graph.units[*id].package.clone())
                    .collect()
            }
        }
    }
    suspect
}

fn library_name(unit: &Unit) -> String {
    unit.first
        .outputs
        .first()
        .and_then(|file| file.file_name())
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned()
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
