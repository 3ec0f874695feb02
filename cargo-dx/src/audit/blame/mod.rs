//! Stage 5: from what a unit's output depends on to the package whose source is responsible.

mod env_macro;
mod expansion;
mod hash_maps;
mod script;

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;

use serde::Serialize;

use crate::audit::compare::graph::Graph;
use crate::audit::compare::output::{self, Output};
use crate::audit::compare::unit::{Id, Unit};
use crate::audit::replay::search::{Effect, Outcome};
use crate::audit::replay::symbols::{self, Symbols};
use crate::audit::replay::trace::{self, Event};
use crate::audit::replay::unit_replays::UnitReplays;
use crate::audit::replay::{Depth, Experiment, Run};
use crate::audit::surroundings::factor::{Factor, Influence};
use crate::error::Result;

const MOST_OBSERVATIONS: usize = 3;

/// The way in which a cause gets into the build.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Mechanism {
    BuildScript,
    /// A library that another package's build script calls.
    BuildLibrary,
    ProcMacro,
    EnvMacro,
    /// Macros are at fault, but the evidence does not say which.
    Expansion,
    /// The flags that the project or the user gives to the compilers.
    Flags,
    /// rustc or the linker.
    #[default]
    Compiler,
}

/// A package that makes a unit's output vary. Whether that reaches a final file is yet to be seen.
#[derive(Clone, Debug)]
pub(crate) struct Suspect {
    pub unit: Id,
    pub depth: Depth,
    pub influence: Influence,
    pub also: Vec<Factor>,
    /// The surroundings that bring out this suspect's share of the difference, and the result.
    pub experiment: Experiment,
    pub output: Output,
    /// The unit that compiles the source at fault.
    pub culprit: Id,
    pub mechanism: Mechanism,
    /// The packages between which the evidence does not decide.
    pub candidates: Vec<String>,
    pub observations: Vec<String>,
    pub source: Option<(PathBuf, Option<usize>)>,
}

impl Suspect {
    /// The unit's own package, until more is known.
    pub fn new(unit: Id, depth: Depth, effect: &Effect) -> Self {
        Self {
            unit,
            depth,
            influence: effect.influence.clone(),
            also: effect.also.clone(),
            experiment: effect.surroundings.clone().into(),
            output: effect.output.clone(),
            culprit: unit,
            mechanism: Mechanism::Compiler,
            candidates: Vec::new(),
            observations: Vec::new(),
            source: None,
        }
    }
}

pub(crate) fn blame(
    replays: &mut UnitReplays<'_>,
    outcome: &Outcome,
    effect: &Effect,
) -> Result<Vec<Suspect>> {
    let (graph, id) = (replays.replayer.graph, replays.id);
    let whole = Suspect::new(id, replays.depth, effect);
    let Some(run) = replays.recall(&whole.experiment)? else {
        return Ok(vec![whole]);
    };
    match replays.depth {
        Depth::Expansion => expansion::blame(replays, outcome, &run, whole),
        Depth::Whole if graph.units[id].call().is_script => {
            script::blame(replays, outcome, &run, whole)
        }
        Depth::Whole => {
            let macros = expansion::single_out(replays, outcome, &run, &whole)?.guilty;
            Ok(if macros.is_empty() {
                vec![in_compiler(graph, &run, whole)]
            } else {
                macros
            })
        }
    }
}

/// No macro is behind it. A linker may have done what another package's build script told it to.
fn in_compiler(graph: &Graph, run: &Run, whole: Suspect) -> Suspect {
    let scripts = graph
        .scripts_linked_into(whole.unit)
        .into_iter()
        .map(|id| &graph.units[id]);
    let own = &graph.units[whole.unit].package;
    let mut candidates: BTreeSet<_> = scripts
        .filter(|script| script.instructs_linker())
        .map(|script| &script.package)
        .collect();
    candidates.insert(own);
    Suspect {
        observations: by_other_programs(run, &whole.influence, "rustc"),
        candidates: candidates
            .iter()
            .filter(|_| candidates.len() > 1)
            .map(|name| (*name).clone())
            .collect(),
        ..whole
    }
}

/// The calls about `influence` among those of one `caller`, or failing that the programs that it ran.
fn asks<'a>(
    run: &'a Run,
    influence: &Influence,
    caller: impl Fn(&Event<'_>) -> bool,
) -> Vec<Event<'a>> {
    let (direct, others): (Vec<_>, Vec<_>) = trace::events(&run.trace)
        .filter(caller)
        .partition(|event| event.asks_about(influence));
    if direct.is_empty() {
        others
            .into_iter()
            .filter(|event| event.started().is_some())
            .collect()
    } else {
        direct
    }
}

fn by_other_programs(run: &Run, influence: &Influence, own: &str) -> Vec<String> {
    let events = trace::events(&run.trace).filter(|event| {
        event.program != own && !trace::is_shell(event.program) && event.asks_about(influence)
    });
    let actions: BTreeSet<_> = events
        .map(|event| format!("`{}` {}", event.program, event.action()))
        .collect();
    actions.into_iter().take(MOST_OBSERVATIONS).collect()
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
    let mut actions = BTreeSet::new();
    for event in asks
        .iter()
        .filter(|event| actions.insert(event.action()))
        .take(MOST_OBSERVATIONS)
    {
        let path = symbols::without_detours(symbols.path_to(event, own_crate));
        let mut shown: Vec<_> = path
            .iter()
            .map(String::as_str)
            .filter(|function| !symbols::is_inside_std(function))
            .collect();
        shown.dedup_by_key(|function| symbols::crate_of(function).to_owned());
        let way = if shown.is_empty() {
            String::new()
        } else {
            format!(" from `{}`", shown.join(" → "))
        };
        suspect
            .observations
            .push(format!("{who} {}{way}", event.action()));

        let callee = path
            .iter()
            .rev()
            .take_while(|function| symbols::crate_of(function) != culprit.call().crate_name())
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
    find_line(unit, |_| true, |line| line.contains(text))
}

/// The first line that is `wanted` and is no comment, in the sources whose text is `promising`.
fn find_line(
    unit: &Unit,
    promising: impl Fn(&str) -> bool,
    wanted: impl Fn(&str) -> bool,
) -> Option<(PathBuf, Option<usize>)> {
    unit.dep_info
        .sources
        .iter()
        .filter(|file| file.extension().is_some_and(|ending| ending == "rs"))
        .find_map(|file| {
            let bytes = fs::read(file).ok()?;
            let line = output::as_text(&bytes)
                .filter(|text| promising(text))?
                .lines()
                .position(|line| wanted(line) && !line.trim_start().starts_with("//"))?;
            Some((file.clone(), Some(line + 1)))
        })
}
