//! Why a hermetic rebuild differs. It takes little from the machine and leaves nothing behind, so
//! the two records are all the evidence.

use std::collections::BTreeSet;

use super::{Reason, Remedy, Sides};
use crate::build::Cause;
use crate::rebuild::compare::Circumstance;

impl Sides<'_> {
    /// What a hermetic build takes from this machine, where that is not what the maker's took.
    pub(super) fn let_in(&self) -> Vec<Reason> {
        [self.rustc_build(None), self.declared()]
            .into_iter()
            .flatten()
            .collect()
    }

    pub(super) fn of_hermetic_difference(&self) -> Vec<Reason> {
        let mut reasons = self.let_in();
        // Zig is pinned, so what can differ here is what the settings declare.
        let declared = self.ours.tools.iter().filter_map(|(name, ours)| {
            let recorded = self.recorded.tools.get(name).cloned().unwrap_or_default();
            Circumstance::between(format!("the version of {name}"), recorded, ours)
        });
        let remedy = Remedy::Prepare("install the recorded versions".to_owned());
        let summary =
            "the project takes libraries or tools from the system, and these are other versions";
        let reason = Reason::new(Cause::SystemLibrary, summary, remedy).showing(declared);
        reasons.extend((!reason.circumstances.is_empty()).then_some(reason));
        if reasons.is_empty() {
            reasons.push(self.first_in_records().unwrap_or_else(Reason::none_known));
        }
        reasons
    }

    /// A crate's code can differ through a dependency's, but its build script's output is its own.
    fn first_in_records(&self) -> Option<Reason> {
        let (recorded, ours) = (&self.recorded.crates, &self.ours.crates);
        let keys: BTreeSet<_> = recorded.keys().chain(ours.keys()).collect();
        let sides =
            |key: &String| [recorded, ours].map(|it| it.get(key).cloned().unwrap_or_default());
        let differing = keys
            .into_iter()
            .filter(|key| recorded.get(*key) != ours.get(*key));
        let (own, compiled): (Vec<_>, Vec<_>) = differing.partition(|key| {
            let [theirs, ours] = sides(key);
            (theirs.script, theirs.native) != (ours.script, ours.native)
        });
        let (keys, what) = match own.is_empty() {
            true => (compiled, "the compiled code"),
            false => (own, "the build script's output"),
        };
        let names = Vec::from_iter(keys.iter().map(|key| key.as_str())).join(", ");
        let reason = Reason::new(
            Cause::Unknown,
            format!("{what} of {names} differs"),
            Remedy::Audit,
        );
        match keys[..] {
            [] => None,
            [only] => Some(reason.of_recorded(only)),
            _ => Some(reason),
        }
    }
}
