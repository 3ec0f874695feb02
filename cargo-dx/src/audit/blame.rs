//! From an effect on a unit to the package whose source causes it.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use object::{Object, ObjectSymbol};
use serde::Serialize;

use super::factor::{Factor, Lever, Pin};
use super::graph::{Graph, Id, Unit};
use super::lab::{Depth, Run, Trial};
use super::output::{self, Footprint, Output};
use super::probe::Probe;
use super::search::{Effect, Outcome};
use super::trace::{self, Event, Symbols};
use crate::failure::Result;

const MOST_OBSERVATIONS: usize = 3;

/// The way in which a cause gets into the build.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Mechanism {
    BuildScript,
    /// A library that another package's build script calls.
    BuildLibrary,
    ProcMacro,
    EnvMacro,
    /// Macros are at fault, but the evidence does not say which.
    Expansion,
    /// rustc or the linker.
    Compiler,
}

/// A package that makes a unit's output vary. Whether that reaches a final file is yet to be seen.
#[derive(Debug)]
pub(super) struct Suspect {
    pub unit: Id,
    pub depth: Depth,
    pub lever: Lever,
    pub also: Vec<Factor>,
    /// The surroundings that bring out this suspect's share of the difference, and the result.
    pub trial: Trial,
    pub output: Output,
    /// The unit that compiles the source at fault.
    pub culprit: Id,
    pub mechanism: Mechanism,
    /// The packages between which the evidence does not decide.
    pub candidates: Vec<String>,
    pub observations: Vec<String>,
    pub source: Option<(PathBuf, Option<usize>)>,
}

pub(super) fn blame(
    probe: &mut Probe<'_>,
    outcome: &Outcome,
    effect: &Effect,
) -> Result<Vec<Suspect>> {
    let (graph, id) = (probe.lab.graph, probe.id);
    let suspect = |trial: &Trial, output: &Output| Suspect {
        unit: id,
        depth: probe.depth,
        lever: effect.lever.clone(),
        also: effect.also.clone(),
        trial: trial.clone(),
        output: output.clone(),
        culprit: id,
        mechanism: Mechanism::Compiler,
        candidates: Vec::new(),
        observations: Vec::new(),
        source: None,
    };
    let whole = suspect(&effect.variation.clone().into(), &effect.output);
    let Some(run) = probe.recall(&whole.trial)? else {
        return Ok(vec![whole]);
    };
    match probe.depth {
        Depth::Expansion => in_expansion(probe, outcome, &run, whole),
        Depth::Whole if graph.units[id].call().is_script => {
            Ok(vec![in_script(probe, outcome, &run, whole)?])
        }
        Depth::Whole => Ok(vec![Suspect {
            observations: by_other_programs(&run, &effect.lever, "rustc"),
            ..whole
        }]),
    }
}

/// The script's own package is at fault, unless one library both asks and writes the answer out.
/// So a crate that stamps the time is named, and one that only tells the time is not.
fn in_script(
    probe: &mut Probe<'_>,
    outcome: &Outcome,
    run: &Run,
    mut suspect: Suspect,
) -> Result<Suspect> {
    let graph = probe.lab.graph;
    let script = &graph.units[suspect.unit];
    suspect.mechanism = Mechanism::BuildScript;
    let Some(compiled) = script
        .inputs
        .iter()
        .copied()
        .find(|input| graph.units[*input].call().compiles_script())
    else {
        return Ok(suspect);
    };
    let (symbols, own_crate) = (
        Symbols::read(Path::new(&script.call().program)),
        graph.units[compiled].call().crate_name(),
    );
    let asks = asks(run, &suspect.lever, |event| event.program.is_empty());
    let libraries = |event: &Event<'_>| -> Vec<Id> {
        let path = symbols.path_to(event, own_crate);
        let library = |function: &String| {
            graph.units[compiled]
                .crates
                .iter()
                .copied()
                .find(|id| graph.units[*id].call().crate_name() == trace::crate_of(function))
        };
        path.iter().filter_map(library).collect()
    };
    let mut common = asks
        .iter()
        .map(libraries)
        .reduce(|common, more| common.into_iter().filter(|id| more.contains(id)).collect())
        .unwrap_or_default();
    if !common.is_empty() {
        let needle = Footprint::new(&outcome.baseline, &suspect.output)
            .signature()
            .map(str::to_owned);
        let written = if needle.is_some() {
            probe.recall(&Trial {
                needle,
                ..suspect.trial.clone()
            })?
        } else {
            None
        };
        let writes = written
            .iter()
            .flat_map(|run| trace::events(&run.trace))
            .filter(|event| event.call == "write");
        let writers: BTreeSet<_> = writes.flat_map(|event| libraries(&event)).collect();
        common.retain(|id| writers.contains(id));
    }
    suspect.culprit = common.last().copied().unwrap_or(compiled);
    if suspect.culprit != compiled {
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
    if asks.iter().all(Event::is_spawn) {
        suspect
            .observations
            .extend(by_other_programs(run, &suspect.lever, ""));
    }
    Ok(suspect)
}

/// Each macro that asked is tried by itself. What remains is an `env!`, or a macro that cannot be singled out.
fn in_expansion(
    probe: &mut Probe<'_>,
    outcome: &Outcome,
    run: &Run,
    whole: Suspect,
) -> Result<Vec<Suspect>> {
    let graph = probe.lab.graph;
    let unit = &graph.units[whole.unit];
    let asks_of = |id: &Id| {
        let library = library_name(&graph.units[*id]);
        asks(run, &whole.lever, |event| event.object == library)
    };
    let part = |trial: Trial, output: &Output| Suspect {
        trial,
        output: output.clone(),
        lever: whole.lever.clone(),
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
            whole.trial.variation.clone(),
        ));
        let trial = Trial {
            scope,
            ..outcome.base.clone().into()
        };
        match probe
            .recall(&trial)?
            .filter(|alone| whole.lever != Lever::Unknown && alone.output != outcome.baseline)
        {
            Some(alone) => {
                suspects.push(accuse(id, part(trial, &alone.output)));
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
    let trial = Trial {
        scope: (!guilty.is_empty()).then(|| (guilty, outcome.base.clone())),
        ..whole.trial.clone()
    };
    let (Some(rest), Some(base)) = (
        probe.recall(&trial)?,
        probe.recall(&outcome.base.clone().into())?,
    ) else {
        return Ok(suspects);
    };
    if rest.output == outcome.baseline && !suspects.is_empty() {
        return Ok(suspects);
    }
    let mut suspect = part(
        trial,
        if suspects.is_empty() {
            &whole.output
        } else {
            &rest.output
        },
    );
    let changed = Footprint::new(&outcome.baseline, &suspect.output).old_text;
    let is_in_the_change = |name: &&String| {
        base.dep_info.variables[*name].as_ref().is_none_or(|value| {
            changed.contains(&value.escape_debug().to_string()) || changed.contains(value)
        })
    };
    if let Some(name) = base
        .dep_info
        .changed_variables(&rest.dep_info)
        .find(is_in_the_change)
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
        match &macros_in_doubt(graph, &whole.lever, silent, cleared, &asks_of)[..] {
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
    lever: &Lever,
    silent: Vec<Id>,
    cleared: Vec<Id>,
    asks_of: &dyn Fn(&Id) -> Vec<Event<'a>>,
) -> Vec<Id> {
    let is_shared = matches!(lever.factor(), Some(Factor::Umask | Factor::Timezone))
        || lever.factor().is_some_and(Factor::is_on_disk);
    let is_unanswered = |event: &Event<'_>| is_shared && event.call != "getenv";
    let asked: Vec<_> = cleared
        .iter()
        .copied()
        .filter(|id| asks_of(id).iter().any(is_unanswered))
        .collect();
    match lever {
        Lever::Unknown | Lever::Noise(Pin::Addresses) => [silent, cleared].concat(),
        Lever::Factor(Factor::Canary) => silent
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
    suspect.source = find_text(unit, &format!("env!(\"{name}\""))
        .or_else(|| find_text(unit, &format!("\"{name}\"")));
    if suspect.source.is_none() {
        let mention = |id: &Id| {
            Some((
                *id,
                find_text(&graph.units[*id], &format!("env!(\"{name}\""))?,
            ))
        };
        match &unit.crates.iter().filter_map(mention).collect::<Vec<_>>()[..] {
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

/// The calls about `lever` among those of one `caller`, or failing that the programs that it ran.
fn asks<'a>(run: &'a Run, lever: &Lever, caller: impl Fn(&Event<'_>) -> bool) -> Vec<Event<'a>> {
    let (direct, others): (Vec<_>, Vec<_>) = trace::events(&run.trace)
        .filter(caller)
        .partition(|event| event.asks_about(lever));
    if direct.is_empty() {
        others.into_iter().filter(Event::is_spawn).collect()
    } else {
        direct
    }
}

fn by_other_programs(run: &Run, lever: &Lever, own: &str) -> Vec<String> {
    let events = trace::events(&run.trace)
        .filter(|event| event.program != own && !event.is_by_shell() && event.asks_about(lever));
    let deeds: BTreeSet<_> = events
        .map(|event| format!("`{}` {}", event.program, event.deed()))
        .collect();
    deeds.into_iter().take(MOST_OBSERVATIONS).collect()
}

/// Says what `who` asked, and looks for the line of the culprit's source that did.
fn observe(
    suspect: &mut Suspect,
    graph: &Graph,
    who: &str,
    asks: &[Event<'_>],
    symbols: &Symbols,
    own_crate: &str,
) {
    let culprit = &graph.units[suspect.culprit];
    let mut deeds = BTreeSet::new();
    for event in asks
        .iter()
        .filter(|event| deeds.insert(event.deed()))
        .take(MOST_OBSERVATIONS)
    {
        let path = symbols.path_to(event, own_crate);
        let shown: Vec<_> = path
            .iter()
            .map(String::as_str)
            .filter(|function| !trace::is_inside_std(function))
            .collect();
        let way = if shown.is_empty() {
            String::new()
        } else {
            format!(" from `{}`", shown.join(" → "))
        };
        suspect
            .observations
            .push(format!("{who} {}{way}", event.deed()));

        let callee = path
            .iter()
            .rev()
            .take_while(|function| trace::crate_of(function) != culprit.call().crate_name())
            .last();
        let names = callee
            .into_iter()
            .flat_map(|function| [2, 1].map(|parts| last_parts(function, parts)));
        let mut needles = event
            .literal()
            .map(|literal| format!("\"{literal}\""))
            .into_iter()
            .chain(names.filter(|name| name != "new("))
            .chain([format!("{}(", event.call)]);
        suspect.source = suspect
            .source
            .take()
            .or_else(|| needles.find_map(|needle| find_text(culprit, &needle)));
    }
    suspect.source = suspect
        .source
        .take()
        .or_else(|| Some((culprit.dep_info.sources.first()?.clone(), None)));
}

/// A call of `function` as source would spell it, such as `SystemTime::now(`.
fn last_parts(function: &str, count: usize) -> String {
    let parts: Vec<_> = function
        .split("::")
        .map(|part| part.split(['<', '>']).next().unwrap_or(part))
        .collect();
    format!("{}(", parts[parts.len().saturating_sub(count)..].join("::"))
}

/// The first line of a unit's sources that has `text` and is no comment.
fn find_text(unit: &Unit, text: &str) -> Option<(PathBuf, Option<usize>)> {
    unit.dep_info
        .sources
        .iter()
        .filter(|file| file.extension().is_some_and(|ending| ending == "rs"))
        .find_map(|file| {
            let bytes = fs::read(file).ok()?;
            let line = output::as_text(&bytes)?
                .lines()
                .position(|line| line.contains(text) && !line.trim_start().starts_with("//"))?;
            Some((file.clone(), Some(line + 1)))
        })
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
