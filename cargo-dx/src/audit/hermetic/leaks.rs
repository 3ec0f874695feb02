//! The findings for the packages in which two hermetic builds part, from what was seen of them.

use std::collections::BTreeSet;
use std::path::Path;

use super::origins::{self, Origins};
use super::trial::{Name, Outputs, Trial};
use crate::audit::blame::Mechanism;
use crate::audit::report::FinalFile;
use crate::audit::report::finding::Finding;
use crate::build::Cause;
use crate::build::hermetic::{Kind, Note};

/// A finding for each package that tried to connect and then failed in the build that had no network.
pub(super) fn needing_network(first: &Trial, failed: &Trial) -> Vec<Finding> {
    let is_of_script = |note: &Note| note.is_of_script() && macro_of(first, note).is_none();
    let names = first.packages.keys();
    let tried: Vec<_> = names
        .filter_map(|name| Some((name, note_of(failed, name, Kind::Network)?)))
        .filter(|(_, note)| {
            !(is_of_script(note) && failed.finished_scripts.contains(&note.out_dir))
        })
        .collect();
    // Cargo keeps no mark of the step in which a macro failed.
    let has_failed_script = tried.iter().any(|(_, note)| is_of_script(note));
    let finding = |(name, note)| Finding {
        evidence: vec!["it tried to connect, and with no network the build failed".to_owned()],
        ..describe(first, name, Cause::Network, Some(note))
    };
    (tried.into_iter())
        .filter(|(_, note)| is_of_script(note) == has_failed_script)
        .map(finding)
        .collect()
}

/// The findings for the differing `files`. `third` was built as the second was, but with addresses fixed.
pub(super) fn find(
    [first, second, third]: [&Trial; 3],
    origins: &Origins<'_>,
    files: &[FinalFile],
) -> Vec<Finding> {
    if origins.shown.is_empty() {
        return Vec::from_iter(undecided(&origins.unproven));
    }
    let seen = |name: &Name| {
        let network = note_of(second, name, Kind::Network).map(|it| (Cause::Network, it));
        network.or_else(|| Some((Cause::Parallelism, note_of(second, name, Kind::Threads)?)))
    };
    let differing = files.iter().filter(|it| !it.identical);
    let reaches: Vec<_> = differing.map(|it| it.name.clone()).collect();
    let finding = |name: &&Name| {
        let (cause, note, evidence) = match seen(name) {
            _ if origins::repeats(name, first, third) => (
                Cause::Randomness,
                None,
                "its output differed only while addresses were random",
            ),
            Some((Cause::Network, note)) => (
                Cause::Network,
                Some(note),
                "it tried to connect, and its output differed with no network",
            ),
            Some((cause, note)) => (
                cause,
                Some(note),
                "it starts threads, and its output differed when they started in reverse",
            ),
            None => (
                Cause::Unknown,
                None,
                "its output differed although all that can be held still was",
            ),
        };
        Finding {
            evidence: vec![evidence.to_owned()],
            // With several faults, which file each one changes is not known.
            reaches: if origins.shown.len() == 1 && origins.unproven.is_empty() {
                reaches.clone()
            } else {
                Vec::new()
            },
            ..describe(first, name, cause, note)
        }
        .narrowed(first, second, name, note)
    };
    origins.shown.iter().map(finding).collect()
}

/// The finding that accuses none of the `suspects`, because none is shown to reach a final file.
fn undecided(suspects: &BTreeSet<&Name>) -> Option<Finding> {
    (!suspects.is_empty()).then(|| Finding {
        summary:
            "The output of several packages differs, and none could be followed to a final file."
                .to_owned(),
        cause: Cause::Unknown,
        mechanism: Mechanism::BuildScript,
        candidates: suspects.iter().map(|(name, _)| name.clone()).collect(),
        fix: "Run a plain `cargo dx audit`, which replays each step by itself.".to_owned(),
        ..Finding::default()
    })
}

fn note_of<'a>(trial: &'a Trial, (name, _): &Name, kind: Kind) -> Option<&'a Note> {
    trial
        .notes
        .iter()
        .find(|it| it.kind == kind && it.package == *name)
}

/// The macro whose library made the call in `note`.
fn macro_of<'a>(trial: &'a Trial, note: &Note) -> Option<&'a Name> {
    let file = Path::new(&note.detail).file_name();
    let has_it = |outputs: &Outputs| outputs.compiled.keys().any(|it| it.file_name() == file);
    let mut macros = trial.packages.iter().filter(|(_, it)| it.is_macro);
    macros
        .find(|(_, outputs)| has_it(outputs))
        .map(|(name, _)| name)
}

fn describe(trial: &Trial, name: &Name, cause: Cause, note: Option<&Note>) -> Finding {
    let (subject, fix) = match cause {
        Cause::Network => (
            "the network",
            "Put what it downloads in the repository or in a crate, or turn on its feature for building from source.",
        ),
        Cause::Parallelism => (
            "the order in which threads run",
            "Sort results that come from several threads.",
        ),
        Cause::Randomness => (
            "memory addresses",
            "Sort before writing, or give its hash maps a fixed seed: some take theirs from an address.",
        ),
        _ => (
            "something that changes from run to run",
            "Look for files outside the project, process ids in shell scripts, and statically linked programs, which see the true clock.",
        ),
    };
    let of_macro = note.and_then(|note| macro_of(trial, note));
    let (package, version) = of_macro.unwrap_or(name).clone();
    let (what, mechanism) = match of_macro {
        Some(_) => (
            format!("What its macro generates in `{}`", name.0),
            Mechanism::ProcMacro,
        ),
        None => ("Its build".to_owned(), Mechanism::BuildScript),
    };
    Finding {
        summary: format!("{what} depends on {subject}."),
        caller: of_macro.map(|_| name.0.clone()),
        chain: chain(trial, of_macro.unwrap_or(name)),
        package: Some(package),
        version: Some(version),
        cause,
        mechanism,
        fix: fix.to_owned(),
        ..Finding::default()
    }
}

impl Finding {
    /// Where nothing was seen and no build script is at fault, any macro that the package uses may be.
    fn narrowed(self, first: &Trial, second: &Trial, name: &Name, note: Option<&Note>) -> Self {
        let scripted = [first, second].map(|it| it.packages.get(name).map(|it| &it.scripted));
        if note.is_some() || scripted[0] != scripted[1] {
            return self;
        }
        let (mut pending, mut below) = (vec![name], BTreeSet::new());
        while let Some(outputs) = pending.pop().and_then(|it| first.packages.get(it)) {
            pending.extend(outputs.dependencies.iter().filter(|it| below.insert(*it)));
        }
        below.retain(|it| first.packages.get(*it).is_some_and(|it| it.is_macro));
        Self {
            package: None,
            version: None,
            caller: Some(name.0.clone()),
            mechanism: if below.is_empty() {
                Mechanism::Compiler
            } else {
                Mechanism::Expansion
            },
            summary: self
                .summary
                .replace("Its build", &format!("What `{}` compiles to", name.0)),
            candidates: below.into_iter().map(|(name, _)| name.clone()).collect(),
            ..self
        }
    }
}

/// From a package that nothing depends on down to `name`.
fn chain(trial: &Trial, name: &Name) -> Vec<String> {
    let dependant = |below: &&Name| {
        let mut all = trial.packages.iter();
        all.find(|(_, it)| it.dependencies.contains(*below))
            .map(|(name, _)| name)
    };
    let upwards = std::iter::successors(Some(name), dependant).take(trial.packages.len());
    let mut chain: Vec<_> = upwards.map(|(name, _)| name.clone()).collect();
    chain.reverse();
    chain
}
