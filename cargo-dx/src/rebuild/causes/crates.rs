//! Finding the first crates whose part of the files differs, and why it does.

use std::collections::{BTreeMap, BTreeSet};

use super::{Checkout, Files, Reason, Remedy, Sides, Traces};
use crate::artifact::record::CrateFacts;
use crate::build::Cause;
use crate::build::observe::{Contribution, Crate, Origin};
use crate::diff::clip;
use crate::system::text::escape;

/// How many names of variables or macros a summary lists.
const NAMED: usize = 6;
/// How many characters of a text it shows.
const SHOWN: usize = 60;

/// One crate on both sides.
struct Pair<'a> {
    package: &'a Crate,
    recorded: &'a CrateFacts,
    ours: &'a CrateFacts,
    /// The parts of its output that differ.
    differing: Vec<Origin>,
    /// What it made here that may be the difference.
    samples: Vec<&'a Contribution>,
}

impl Sides<'_> {
    /// The causes that lie in one crate. If `is_all_other`, compiled code differs in any case.
    pub(super) fn of_crates(
        &self,
        files: &Files<'_>,
        checkout: &Checkout<'_>,
        traces: &Traces,
        is_all_other: bool,
    ) -> Vec<Reason> {
        let none = CrateFacts::default();
        let mut missing = self.observation.missing_from(files.theirs);
        let has_digests = !self.recorded.crates.is_empty() || !self.ours.crates.is_empty();
        let mut pairs = BTreeMap::new();
        for (key, package) in &self.observation.crates {
            let [recorded, ours] =
                [self.recorded, self.ours].map(|it| it.crates.get(key).unwrap_or(&none));
            let mut samples = missing.remove(key.as_str()).unwrap_or_default();
            let mut differing = vec![Origin::Script, Origin::Native, Origin::Rust];
            differing.retain(|origin| match origin {
                _ if !has_digests => samples.iter().any(|it| it.origin == *origin),
                Origin::Script => recorded.script != ours.script,
                Origin::Native => recorded.native != ours.native,
                Origin::Rust => recorded.code != ours.code,
            });
            if samples.is_empty() && !differing.is_empty() {
                // A short value, such as a user's name, is in the maker's files by chance.
                samples.extend(package.contributions.iter().filter(|it| it.is_short()));
            }
            let pair = Pair {
                package,
                recorded,
                ours,
                differing,
                samples,
            };
            pairs.insert(key, pair);
        }
        forget_borrowed(&mut pairs);

        let mut reasons = Vec::new();
        for pair in pairs.values() {
            let package = pair.package;
            // What a crate's dependencies changed shows in its own code too, through inlining.
            let is_changed = |key| {
                pairs
                    .get(key)
                    .is_some_and(|it: &Pair<'_>| !it.differing.is_empty())
            };
            let is_first = !is_all_other && !package.dependencies.iter().any(is_changed);
            let is_own = pair
                .differing
                .iter()
                .any(|origin| is_first || *origin != Origin::Rust);
            let library = self.libraries(package, pair.recorded, pair.ours);
            let reason = match library {
                Some(reason) => {
                    let is_one_sided = !pair
                        .recorded
                        .libraries
                        .keys()
                        .eq(pair.ours.libraries.keys());
                    Some(reason.certain_if(is_own || is_one_sided))
                }
                None if is_own => self.of_changed(pair, checkout, traces, is_all_other),
                None => self
                    .variable(pair)
                    .or_else(|| checkout.suspect(package).map(|it| it.certain_if(false))),
            };
            reasons.extend(reason.map(|reason| reason.of(package)));
        }
        reasons
    }

    fn of_changed(
        &self,
        pair: &Pair<'_>,
        checkout: &Checkout<'_>,
        traces: &Traces,
        is_all_other: bool,
    ) -> Option<Reason> {
        let (package, name) = (pair.package, &pair.package.name);
        let mut texts = pair.samples.iter().filter_map(|it| it.text.as_deref());
        let traced = texts.find_map(|text| Some((traces.in_text(text)?, text)));
        let is_declared =
            |variable: &String| self.ours.env.get(variable) != self.recorded.env.get(variable);
        if package.variables.iter().any(is_declared) {
            return None;
        }
        if let Some(((cause, what), text)) = &traced
            && *cause != Cause::Environment
        {
            let summary = format!(
                "`{name}` puts {what} in the program: \"{}\"",
                escape(&clip(text, 0, SHOWN))
            );
            return Some(Reason::new(*cause, summary, Remedy::Hermetic));
        }
        let is_native = pair.differing.contains(&Origin::Native);
        let in_c = || {
            let tuned = self
                .other_processor()
                .filter(|_| !self.ours.rustflags.iter().any(|it| it.contains("=native")));
            self.c_compiler(package, pair.recorded, pair.ours).or(tuned)
        };
        let known = self
            .variable(pair)
            .or_else(|| is_native.then(in_c).flatten())
            .or_else(|| checkout.suspect(package))
            .or_else(|| checkout.embedded(package, &pair.samples));
        if known.is_some() || is_all_other {
            return known;
        }
        if let Some(((cause, what), _)) = traced {
            let is_explained = self.declared().is_some();
            let summary = format!("`{name}` puts {what} in the program");
            return (!is_explained).then(|| Reason::new(cause, summary, declare()));
        }
        if is_native && package.probes_machine && self.declared().is_none() {
            return Some(probed(name));
        }
        // Anything can come of a declared variable, and a script need not say that it reads one.
        self.declared().is_none().then(|| unexplained(pair))
    }

    /// A variable that the project does not declare, and whose value the crate put in the program.
    fn variable(&self, pair: &Pair<'_>) -> Option<Reason> {
        let (recorded, ours) = (&pair.recorded.variables, &pair.ours.variables);
        let sampled = pair.samples.iter().filter_map(|it| it.variable.as_ref());
        let mut names = recorded.symmetric_difference(ours).chain(sampled);
        let name = names
            .find(|it| pair.package.variables.contains(*it) && !self.ours.env.contains_key(*it))?;
        let is_ours_alone = ours.contains(name) && !recorded.contains(name);
        let (state, remedy) = match is_ours_alone {
            true => (
                "is set here, and was not for the maker",
                Remedy::Variables(vec![(name.clone(), None)]),
            ),
            false => (
                "had a value for the maker that the record does not hold",
                declare(),
            ),
        };
        let summary = format!(
            "`{}` puts the variable {name} in the program, which {state}",
            pair.package.name
        );
        Some(Reason::new(Cause::Environment, summary, remedy))
    }
}

/// An audit builds twice on one machine, so it would not see this.
fn probed(name: &str) -> Reason {
    let summary = format!(
        "`{name}` configures its C by probing the machine, and got other code from the same tools and flags"
    );
    let remedy = "rebuild on a machine like the maker's, with the same processor, page size and headers, \
                  or ask the maker to fix in the project what that crate probes";
    Reason::new(Cause::Host, summary, Remedy::Prepare(remedy.to_owned())).certain_if(false)
}

fn declare() -> Remedy {
    Remedy::Prepare(
        "set that variable as the maker did; if the project lists it under `env` in \
         [package.metadata.dx], the record has its value"
            .to_owned(),
    )
}

/// A crate that reads its own directory only to include a file seems to embed it if another crate
/// embeds a path below it. Such a text counts for the crate that has the longer one.
fn forget_borrowed(pairs: &mut BTreeMap<&String, Pair<'_>>) {
    let paths: BTreeSet<_> = pairs
        .values()
        .flat_map(|it| &it.samples)
        .filter_map(|it| path_of(it))
        .collect();
    let is_borrowed = |sample: &&Contribution| {
        path_of(sample).is_some_and(|path| {
            paths
                .iter()
                .any(|other| *other != path && other.starts_with(path))
        })
    };
    for pair in pairs.values_mut() {
        if !pair.samples.is_empty() && pair.samples.iter().all(is_borrowed) {
            pair.samples.clear();
            pair.differing.clear();
        }
    }
}

fn path_of(sample: &Contribution) -> Option<&str> {
    sample
        .text
        .as_deref()
        .filter(|text| std::path::Path::new(text).is_absolute())
}

/// Says where the difference starts, and what could have come in there.
fn unexplained(pair: &Pair<'_>) -> Reason {
    let Pair {
        package, differing, ..
    } = pair;
    let list = |intro: &str, names: &BTreeSet<String>| {
        let shown: Vec<_> = names.iter().take(NAMED).map(String::as_str).collect();
        let more = if names.len() > NAMED { " and more" } else { "" };
        (!shown.is_empty()).then(|| format!("; {intro} {}{more}", shown.join(", ")))
    };
    let (what, more) = match differing.first() {
        Some(Origin::Script) => (
            "what its build script wrote",
            list("it depends on the variables", &package.variables),
        ),
        Some(Origin::Native) => (
            "its C code, though the tools and their flags are the same",
            None,
        ),
        _ => (
            "what it compiled to",
            list("it can call the macros of", &package.macros),
        ),
    };
    let summary = format!(
        "the first difference is in `{}`, in {what}{}",
        package.name,
        more.unwrap_or_default()
    );
    Reason::new(Cause::Unknown, summary, Remedy::Audit)
}
