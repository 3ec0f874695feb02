//! Building a project twice, in different surroundings, and naming the crate and cause behind any
//! difference. docs/guides/auditing.md describes the method.
//!
//! Each stage is a folder, and uses only those before it.
//!
//! | Stage | Does |
//! |---|---|
//! | `surroundings` | Settles what differs between the builds |
//! | `builds` | Builds twice, and records each call of rustc and of a build script |
//! | `compare` | Pairs those calls into units, and finds the units that differ |
//! | `replay` | Runs single units again, to find what their output depends on |
//! | `blame` | Finds the package whose source is responsible: a suspect |
//! | `conclude` | Keeps the suspects that change a final file, and puts them in a `report` |
//!
//! `hermetic` is the audit of a hermetic build, which shares only the final files and the report with these.

mod blame;
mod builds;
mod compare;
mod conclude;
mod hermetic;
mod replay;
mod report;
mod request;
mod surroundings;

use std::collections::BTreeSet;
use std::path::Path;

use dx_core::IoContext;

pub(crate) use builds::intercept::run_if_called;
pub(crate) use builds::timeline::{Phase, Step};
pub(crate) use report::Audit;
pub(crate) use report::excerpt::Excerpt;
pub(crate) use report::finding::Finding;
pub(crate) use report::taken::{Origin, Taken};
pub(crate) use request::Options;

use self::builds::timeline::Timeline;
use self::builds::{Builder, Finished, Round, intercept};
use self::compare::graph::{Graph, Locations};
use self::conclude::describe::Describer;
use self::conclude::{Conclusion, Investigation};
use self::replay::seeds::{self, Budget, Seeds};
use self::replay::{Depth, Replayer};
use self::report::coverage::{self, NotTried};
use self::report::{FinalFile, taken};
use self::request::Request;
use self::surroundings::factor::{Factor, Surroundings};
use self::surroundings::setup::Setup;
use crate::build::Cause;
use crate::error::Result;
use crate::project::{Project, Settings};
use crate::system::context::Context;
use crate::system::{epoch, preload};

pub(crate) fn run(options: &Options, context: &Context) -> Result<Audit> {
    let selection = &options.selection;
    let project = Project::find(selection.manifest_path.as_deref())?;
    let packages = selection.packages(&project)?;
    let repository = project.repository()?;
    let head = repository.as_ref().and_then(|repository| repository.head());
    let request = Request {
        project: &project,
        repository: repository.as_ref(),
        packages: &packages,
        options: &selection.options(&project, &packages)?,
        epoch: epoch::choose(head.map(|head| head.time))?,
        offline: selection.offline,
        held: &options.held,
        preload: options.preload,
        all_seeds: options.all_seeds,
    };
    match request.options.hermetic {
        true => hermetic::audit(&request, context),
        false => audit(&request, context),
    }
}

fn audit(request: &Request<'_>, context: &Context) -> Result<Audit> {
    let timeline = Timeline::start();
    let settings = Settings::of(request.project, request.packages)?;
    let settings = Settings::for_target(&settings, request.project, &request.options.target)?;
    let forced = request.project.config.env.iter().filter(|(_, it)| it.force);
    let declared = settings.iter().flat_map(|settings| &settings.env);
    let declared = declared
        .chain(forced.map(|(name, _)| name))
        .cloned()
        .collect();
    let scratch = context.scratch_directory("audit")?;
    let toolchain = &request.project.toolchain;
    let preload = match request.preload {
        true => preload::build(scratch.path(), &toolchain.version.host, &toolchain.rustc),
        false => Err("`--no-preload` was given".to_owned()),
    };
    let mut setup = Setup::new(
        scratch.path(),
        &toolchain.sysroot,
        preload.clone().ok(),
        request.held,
        declared,
    )
    .cannot("write to", scratch.path())?;
    let wrapper = intercept::install_wrapper(scratch.path()).cannot("write to", scratch.path())?;

    let stages = Stages {
        request,
        context,
        wrapper: &wrapper,
        timeline: &timeline,
        name: request.directory_name(),
    };

    let before = seeds::seconds_of_children();
    let first = stages.build(&setup, Round::First)?;
    let budget = Budget::after(seeds::seconds_of_children() - before, request.all_seeds);
    let (takes, seeds) = first.in_place(|| {
        let graph = Graph::of_one(&first.calls, &first.directories);
        let seeds = match setup.factors.contains(&Factor::Randomness) {
            true => Seeds::choose(&stages.replayer(&setup, &graph, &first), &budget)?,
            false => Seeds::default(),
        };
        Ok((taken::list(&graph, &setup), seeds))
    })?;
    setup.seeds.clone_from(&seeds.chosen);

    let mut second = stages.build(&setup, Round::Second(&first))?;
    let varied = coverage::varied(&setup, &[&first, &second].map(|it| it.directories.clone()));
    let mut not_tried = coverage::not_tried(
        &setup,
        request.held,
        preload.err().as_deref(),
        &second.calls,
    );
    not_tried.extend(NotTried::uncompared_files(&settings));
    not_tried.extend(NotTried::all_seeds(&seeds.unfinished));
    if !hidden_by_chance(&seeds, &first, &second)?.is_empty() {
        second = stages.build(&setup, Round::Third(&first))?;
        let hidden = hidden_by_chance(&seeds, &first, &second)?;
        not_tried.extend(NotTried::seen_only_in_replays(&hidden));
    }

    let files = final_files(&first, &second);
    let reproducible = files.iter().all(|file| file.identical);
    let conclusion = match reproducible {
        true => Conclusion::default(),
        false => first.in_place(|| stages.investigate(&setup, &first, &second, &files))?,
    };
    let has_loose_ends = !conclusion.loose_ends.is_empty();
    not_tried.extend(conclusion.loose_ends);
    let (timeline, seconds) = timeline.finish();
    Ok(Audit {
        reproducible,
        hermetic: false,
        packages: request
            .packages
            .iter()
            .map(|package| package.name.to_string())
            .collect(),
        target: request.options.target.clone(),
        profile: request.options.profile.clone(),
        toolchain: toolchain.version.to_string(),
        files,
        findings: conclusion.findings,
        harmless: conclusion.harmless,
        has_loose_ends,
        takes,
        varied,
        not_tried,
        seconds,
        timeline,
        lock_file: request.project.lock_file(),
    })
}

fn final_files(first: &Finished, second: &Finished) -> Vec<FinalFile> {
    FinalFile::compare(&first.products, &second.products)
}

/// The units of two builds, of which the first is in its place.
fn pair(first: &Finished, second: &Finished) -> Graph {
    let locations = Locations {
        first: &first.directories,
        second: &second.directories,
        parked: &second.parked,
    };
    Graph::new(first.calls.clone(), second.calls.clone(), &locations)
}

/// If the builds agree, the packages in which they do so only by chance.
fn hidden_by_chance(
    seeds: &Seeds,
    first: &Finished,
    second: &Finished,
) -> Result<BTreeSet<String>> {
    if !seeds.can_hide()
        || final_files(first, second)
            .iter()
            .any(|file| !file.identical)
    {
        return Ok(BTreeSet::new());
    }
    let to_first = second.directories.relocation_to(&first.directories);
    first.in_place(|| Ok(seeds.hidden_in(&pair(first, second), &to_first)))
}

/// What all stages of one audit share.
struct Stages<'a> {
    request: &'a Request<'a>,
    context: &'a Context,
    wrapper: &'a Path,
    timeline: &'a Timeline,
    /// Of the checkout's directory.
    name: String,
}

impl Stages<'_> {
    fn build(&self, setup: &Setup, round: Round<'_>) -> Result<Finished> {
        let builder = Builder {
            request: self.request,
            setup,
            wrapper: self.wrapper,
            context: self.context,
        };
        let build = builder.build(round)?;
        let phase = match round {
            Round::First => Phase::FirstBuild,
            Round::Second(_) | Round::Third(_) => Phase::SecondBuild,
        };
        for it in &build.calls {
            let action = replay::describe(&it.call, Depth::Whole, &Surroundings::default());
            self.timeline
                .add(phase, it.call.package(), action, it.started, it.duration);
        }
        Ok(build)
    }

    fn replayer<'a>(
        &'a self,
        setup: &'a Setup,
        graph: &'a Graph,
        first: &'a Finished,
    ) -> Replayer<'a> {
        Replayer::new(
            setup,
            graph,
            &self.name,
            &first.sources,
            self.timeline,
            self.context,
        )
    }

    fn investigate(
        &self,
        setup: &Setup,
        first: &Finished,
        second: &Finished,
        files: &[FinalFile],
    ) -> Result<Conclusion> {
        second.directories.forward_to(&first.directories);
        let graph = pair(first, second);
        let (mut differing_files, mut untraced) = (Vec::new(), Vec::new());
        for file in files.iter().filter(|file| !file.identical) {
            match graph.maker_of(&file.name, file.size, file.sha256[0]) {
                Some(file) => differing_files.push(file),
                None => untraced.push(NotTried {
                    cause: Cause::Unknown,
                    reason: format!(
                        "why `{}` differs: no recorded step of the first build made it",
                        file.name
                    ),
                }),
            }
        }
        let differing = graph
            .units
            .iter()
            .filter(|unit| !unit.differences.is_empty())
            .count();
        self.context.progress().status(
            "Narrowing",
            format_args!(
                "down from the {differing} of {} build steps that differ",
                graph.units.len()
            ),
        );

        let layers = self.request.project.config_layers.iter().rev();
        let describer = Describer {
            graph: &graph,
            directories: &first.directories,
            configuration: layers.map(|layer| layer.file.clone()).collect(),
            original: &first.original,
            started: setup.started,
        };
        let mut conclusion = Investigation::new(
            self.replayer(setup, &graph, first),
            &differing_files,
            &describer,
        )
        .run()?;
        conclusion.loose_ends.extend(untraced);
        Ok(conclusion)
    }
}
