//! Whose source has the `env!` that read a variable.

use super::{Mechanism, Suspect, find_line, find_text};
use crate::audit::compare::graph::Graph;
use crate::audit::compare::unit::Id;

/// The `env!` is the crate's own, unless only a dependency's macro has it.
pub(super) fn blame(graph: &Graph, name: &str, mut suspect: Suspect) -> Suspect {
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
