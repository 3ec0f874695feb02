//! The packages in which two hermetic builds part, and whether that reaches a final file.

use std::collections::BTreeSet;

use super::trial::{Name, Outputs, Trial};
use crate::audit::report::FinalFile;

/// The packages whose output differs for a reason of their own.
pub(super) struct Origins<'a> {
    /// Their difference is in a final file.
    pub shown: BTreeSet<&'a Name>,
    /// Theirs may lie in a log, or in code that is never linked.
    pub unproven: BTreeSet<&'a Name>,
}

struct Pair<'a, 'b>(&'a Trial, &'b Trial);

impl<'a> Origins<'a> {
    pub fn of(first: &'a Trial, second: &Trial, files: &[FinalFile]) -> Self {
        let pair = Pair(first, second);
        let all = first.packages.keys();
        let mut suspects: BTreeSet<_> = all
            .clone()
            .filter(|name| pair.is_compiled_otherwise(name) && pair.has_own_reason(name))
            .chain(all.clone().filter(|name| pair.is_packed(name, files)))
            .collect();
        if suspects.is_empty() {
            suspects.extend(all.filter(|name| pair.is_scripted_otherwise(name)));
        }
        // The final files differ, so an only suspect needs no further proof.
        let is_alone = suspects.len() == 1;
        let (shown, unproven) = suspects
            .into_iter()
            .partition(|name| is_alone || pair.is_packed(name, files) || pair.is_linked(name));
        Self { shown, unproven }
    }
}

/// Whether the build script of `name` wrote the same in both trials, and the same came of it.
pub(super) fn repeats(name: &Name, first: &Trial, second: &Trial) -> bool {
    let pair = Pair(first, second);
    !(pair.is_scripted_otherwise(name)
        || (pair.is_compiled_otherwise(name) && pair.has_own_reason(name)))
}

impl Pair<'_, '_> {
    fn differs<T: PartialEq>(&self, name: &Name, part: fn(&Outputs) -> &T) -> bool {
        self.0.packages.get(name).map(part) != self.1.packages.get(name).map(part)
    }

    fn is_compiled_otherwise(&self, name: &Name) -> bool {
        self.differs(name, |it| &it.compiled)
    }

    fn is_scripted_otherwise(&self, name: &Name) -> bool {
        self.differs(name, |it| &it.scripted)
    }

    fn has_same_dependencies(&self, name: &Name) -> bool {
        let outputs = self.0.packages.get(name).into_iter();
        let mut dependencies = outputs.flat_map(|it| &it.dependencies);
        !dependencies.any(|it| self.is_compiled_otherwise(it))
    }

    fn has_own_reason(&self, name: &Name) -> bool {
        self.is_scripted_otherwise(name) || self.has_same_dependencies(name)
    }

    /// Whether a file of its build script is itself one of the differing `files`.
    fn is_packed(&self, name: &Name, files: &[FinalFile]) -> bool {
        let wrote = |trial: &Trial, digest| {
            let outputs = trial.packages.get(name);
            outputs.is_some_and(|it| it.scripted.values().any(|it| it == digest))
        };
        let mut differing = files.iter().filter(|it| !it.identical);
        differing.any(|it| wrote(self.0, &it.sha256[0]) && wrote(self.1, &it.sha256[1]))
    }

    /// Whether those of its bytes differ that are found again in a product.
    fn is_linked(&self, name: &Name) -> bool {
        let is_product = self.0.packages.get(name).is_some_and(|it| it.has_product);
        // Code takes in some of its dependencies' code, and so differs whenever they do.
        let has_other_code = is_product || self.differs(name, |it| &it.linked.code);
        self.differs(name, |it| &it.linked.script)
            || self.differs(name, |it| &it.linked.native)
            || (has_other_code && self.has_same_dependencies(name))
    }
}
