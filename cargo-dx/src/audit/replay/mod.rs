//! Stage 4: running single units again in other surroundings, inside the first build, to find what
//! their output depends on.
//!
//! A replay leaves the build as it found it. To try another path, the directories themselves are
//! moved for the time of the run, so that nothing but the path changes.

mod prepare;
mod propagate;
pub(super) mod search;
pub(super) mod seeds;
pub(super) mod symbols;
pub(super) mod trace;
pub(super) mod unit_replays;

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant, SystemTime};

use dx_core::scratch::Scratch;
use dx_core::{IoContext, Threads};

pub(crate) use propagate::Replaced;

use crate::audit::builds::call::Call;
use crate::audit::builds::command::{Conditions, Scope};
use crate::audit::builds::directives;
use crate::audit::builds::timeline::{Phase, Timeline};
use crate::audit::compare::dep_info::DepInfo;
use crate::audit::compare::graph::Graph;
use crate::audit::compare::output::{Output, Part};
use crate::audit::compare::unit::{Id, Unit};
use crate::audit::surroundings::directories::Directories;
use crate::audit::surroundings::factor::{Factor, Surroundings};
use crate::audit::surroundings::setup::Setup;
use crate::audit::surroundings::sources::Sources;
use crate::error::Result;
use crate::system::context::Context;
use crate::system::files;
use crate::system::interrupt::Supervised;
use crate::system::progress::Task;

/// How far a replay of rustc goes. A build script always runs whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Depth {
    /// Macros only: all that a crate's own code can learn of its surroundings, at a fraction of the cost.
    Expansion,
    Whole,
}

/// The surroundings of a replay.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Experiment {
    pub surroundings: Surroundings,
    /// The file names of macros that get other surroundings than the rest of rustc.
    pub scope: Option<(Vec<String>, Surroundings)>,
    /// Settings that tell the preload library what else to trace.
    pub watch: Vec<(&'static str, String)>,
}

impl From<Surroundings> for Experiment {
    fn from(surroundings: Surroundings) -> Self {
        Self {
            surroundings,
            ..Self::default()
        }
    }
}

/// A replay that succeeded.
#[derive(Debug)]
pub(crate) struct Run {
    pub output: Output,
    /// Empty unless the replay only expanded macros.
    pub dep_info: DepInfo,
    pub trace: String,
    pub duration: Duration,
}

/// Replays the units of the first build, and can put a replay's output in place of the original.
pub(crate) struct Replayer<'a> {
    pub setup: &'a Setup,
    pub graph: &'a Graph,
    /// The name of the checkout's directory.
    pub name: &'a str,
    pub sources: &'a Sources,
    pub timeline: &'a Timeline,
    pub progress: Box<dyn Task>,
    pub threads: Threads,
    /// What each build script has told cargo, in its current output.
    pub directives: Vec<String>,
    /// The surroundings in which each unit gives its current output.
    pub bases: Vec<Surroundings>,
}

impl<'a> Replayer<'a> {
    pub fn new(
        setup: &'a Setup,
        graph: &'a Graph,
        name: &'a str,
        sources: &'a Sources,
        timeline: &'a Timeline,
        context: &Context,
    ) -> Self {
        let base = |unit: &Unit| Surroundings {
            keeps_variables: unit.second.surroundings.keeps_variables,
            ..Surroundings::default()
        };
        Self {
            setup,
            graph,
            name,
            sources,
            timeline,
            progress: context.progress().begin("Replaying", None),
            threads: context.threads(),
            directives: graph
                .units
                .iter()
                .map(|unit| unit.directives[0].clone())
                .collect(),
            bases: graph.units.iter().map(base).collect(),
        }
    }

    pub fn directories(&self, surroundings: &Surroundings) -> Directories {
        Directories::new(&self.setup.scratch, self.name, surroundings)
    }

    /// A unit's output as it is on disk now, which may be one that a replay gave.
    pub fn current(&self, id: Id) -> Result<Output> {
        read_output(&self.graph.units[id], &self.directives[id])
    }

    /// Replays a unit. `None` if it fails or hangs.
    pub fn run(&self, id: Id, depth: Depth, experiment: &Experiment) -> Result<Option<Run>> {
        let unit = &self.graph.units[id];
        let action = describe(unit.call(), depth, &experiment.surroundings);
        self.progress
            .advance(0, &format_args!("{}: {action}", unit.package));
        let temporary = Scratch::directory_in(&self.setup.scratch, "replay-")?;
        let [stdout, trace, dep_info] =
            ["stdout", "trace", "expansion.d"].map(|name| temporary.path().join(name));

        let mut call = self.call(id, &experiment.surroundings);
        if depth == Depth::Expansion {
            only_expand(&mut call, &dep_info);
        }
        let here = self.directories(&experiment.surroundings);
        let scope = experiment
            .scope
            .as_ref()
            .map(|(libraries, surroundings)| Scope {
                libraries,
                call: self.call(id, surroundings),
                surroundings,
                moved: here.relocation_to(&self.directories(surroundings)),
            });
        let mut watch = experiment.watch.clone();
        watch.push(("trace", trace.display().to_string()));
        let conditions = Conditions { watch, scope };
        let mut command = self
            .setup
            .command(&call, &experiment.surroundings, &conditions)?;
        command
            .stdout(File::create(&stdout)?)
            .stderr(File::create(temporary.path().join("stderr"))?);

        let put_aside = if depth == Depth::Whole {
            self.put_aside(unit, temporary.path())?
        } else {
            Vec::new()
        };
        let (started, stopwatch) = (SystemTime::now(), Instant::now());
        let succeeded = self.on_disk(&experiment.surroundings, || {
            finishes(
                &mut command,
                unit.first.duration * 20 + Duration::from_secs(60),
            )
        })?;
        let duration = stopwatch.elapsed();
        self.timeline.add(
            Phase::Experiment,
            unit.package.clone(),
            action,
            started,
            duration,
        );

        let printed = fs::read(&stdout).cannot("read", &stdout)?;
        let output = match depth {
            _ if !succeeded => None,
            Depth::Expansion => Some(Output::from([(Part::Expansion, printed)])),
            Depth::Whole => {
                let back = here.relocation_to(&self.directories(&Surroundings::default()));
                let has_links = directives::metadata_prefix(&call).is_some();
                read_output(
                    unit,
                    &directives::normalize(&String::from_utf8_lossy(&printed), has_links, &[&back]),
                )
                .ok()
            }
        };
        for (place, kept) in put_aside {
            let _ = fs::rename(&place, kept.with_extension("replayed"));
            files::rename(&kept, &place).cannot("restore", &place)?;
        }
        let trace = String::from_utf8_lossy(&fs::read(&trace).unwrap_or_default()).into_owned();
        Ok(output.map(|output| Run {
            output,
            dep_info: DepInfo::read(&dep_info, &call.directory),
            trace,
            duration,
        }))
    }
}

fn read_output(unit: &Unit, directives: &str) -> Result<Output> {
    let mut output = Output::from_iter(
        unit.call()
            .is_script
            .then(|| (Part::Directives, directives.into())),
    );
    for file in unit.files() {
        let bytes = fs::read(&file).cannot("read", &file)?;
        output.insert(Part::File(file), bytes);
    }
    Ok(output)
}

/// Has rustc print the crate with its macros expanded, and stop. The flag for that is unstable, so it
/// serves only to look: where it fails or shows nothing, the whole compilation is replayed.
fn only_expand(call: &mut Call, dep_info: &Path) {
    call.args.retain(|arg| !arg.starts_with("--emit="));
    call.args.extend([
        "-Zunpretty=expanded".to_owned(),
        format!("--emit=dep-info={}", dep_info.display()),
    ]);
    call.env
        .insert("RUSTC_BOOTSTRAP".to_owned(), Some("1".to_owned()));
}

fn finishes(command: &mut Command, patience: Duration) -> bool {
    let Ok(mut supervised) = Supervised::spawn(command) else {
        return false;
    };
    let started = Instant::now();
    while started.elapsed() < patience {
        match supervised.child.try_wait() {
            Ok(None) => std::thread::sleep(
                (started.elapsed() / 20).clamp(Duration::from_millis(1), Duration::from_millis(20)),
            ),
            ended => return ended.ok().flatten().is_some_and(|status| status.success()),
        }
    }
    false
}

/// What a replay does, in a few words.
pub(crate) fn describe(call: &Call, depth: Depth, surroundings: &Surroundings) -> String {
    let action = match depth {
        _ if call.is_script => "run build script",
        Depth::Expansion => "expand macros",
        Depth::Whole if call.compiles_script() => "compile build script",
        Depth::Whole => "compile",
    };
    let causes: BTreeSet<_> = surroundings.varied.iter().map(Factor::cause).collect();
    match causes.len() {
        0 => action.to_owned(),
        1..=3 => format!(
            "{action}, varying {}",
            causes
                .iter()
                .map(ToString::to_string)
                .collect::<Vec<_>>()
                .join(", ")
        ),
        count => format!("{action}, varying {count} causes"),
    }
}
