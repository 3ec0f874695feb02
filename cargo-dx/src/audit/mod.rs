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

mod blame;
mod builds;
mod compare;
mod conclude;
mod replay;
mod report;
mod request;
mod surroundings;

use dx_core::IoContext;

pub(crate) use builds::intercept::run_if_called;
pub(crate) use builds::timeline::{Phase, Step};
pub(crate) use report::Audit;
pub(crate) use report::excerpt::Excerpt;
pub(crate) use report::finding::Finding;
pub(crate) use request::Options;

use self::builds::timeline::Timeline;
use self::builds::{Builder, Finished, intercept};
use self::compare::graph::{Graph, Locations};
use self::conclude::describe::Describer;
use self::conclude::{Conclusion, Investigation};
use self::replay::{Depth, Replayer};
use self::report::FinalFile;
use self::report::coverage::{self, NotTried};
use self::request::Request;
use self::surroundings::directories::Directories;
use self::surroundings::factor::Surroundings;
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
    };
    audit(&request, context)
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
    let setup = Setup::new(
        scratch.path(),
        &toolchain.sysroot,
        preload.clone().ok(),
        request.held,
        declared,
    )
    .cannot("write to", scratch.path())?;
    let wrapper = intercept::install_wrapper(scratch.path()).cannot("write to", scratch.path())?;

    let both = [
        Surroundings::default(),
        Surroundings::default().varying(&setup.factors),
    ];
    let places = both.each_ref().map(|surroundings| {
        Directories::new(scratch.path(), &request.directory_name(), surroundings)
    });
    let builder = Builder {
        request,
        setup: &setup,
        wrapper: &wrapper,
        context,
    };
    let first = builder.build(&places[0], &both[0], None)?;
    let second = builder.build(&places[1], &both[1], Some(&first))?;
    for (phase, recorded) in [(Phase::FirstBuild, &first), (Phase::SecondBuild, &second)]
        .iter()
        .flat_map(|(phase, build)| build.calls.iter().map(|recorded| (*phase, recorded)))
    {
        timeline.add(
            phase,
            recorded.call.package(),
            replay::describe(&recorded.call, Depth::Whole, &both[0]),
            recorded.started,
            recorded.duration,
        );
    }

    let compare = |(first, second): (&builds::Product, &builds::Product)| FinalFile {
        name: first.name.clone(),
        size: first.size,
        identical: first.sha256 == second.sha256,
        sha256: [first.sha256, second.sha256],
    };
    let files: Vec<_> = first
        .products
        .iter()
        .zip(&second.products)
        .map(compare)
        .collect();
    let reproducible = files.iter().all(|file| file.identical);
    let mut not_tried = coverage::not_tried(
        &setup,
        request.held,
        preload.err().as_deref(),
        &second.calls,
    );
    not_tried.extend(
        settings
            .iter()
            .any(Settings::runs_a_binary)
            .then(|| NotTried {
                cause: Cause::Unknown,
                reason: "the files that `run` in the settings generates: `pack` runs each twice"
                    .to_owned(),
            }),
    );
    let conclusion = match reproducible {
        true => Conclusion::default(),
        false => investigate(&builder, &places, [first, second], &files, &timeline)?,
    };
    let has_loose_ends = !conclusion.loose_ends.is_empty();
    not_tried.extend(conclusion.loose_ends);
    let (timeline, seconds) = timeline.finish();
    Ok(Audit {
        reproducible,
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
        varied: coverage::varied(&setup, &places),
        not_tried,
        seconds,
        timeline,
        lock_file: request.project.lock_file(),
    })
}

fn investigate(
    builder: &Builder<'_>,
    places: &[Directories; 2],
    [first, second]: [Finished; 2],
    files: &[FinalFile],
    timeline: &Timeline,
) -> Result<Conclusion> {
    let Builder {
        request,
        setup,
        context,
        ..
    } = *builder;
    first.parked.move_to(&places[0])?;
    places[1].forward_to(&places[0]);
    let graph = Graph::new(
        first.calls,
        second.calls,
        &Locations {
            first: &places[0],
            second: &places[1],
            parked: &second.parked,
        },
    );
    let (mut differing_files, mut untraced) = (Vec::new(), Vec::new());
    for file in files.iter().filter(|file| !file.identical) {
        match graph.maker_of(&file.name, file.size, file.sha256[0]) {
            Some(file) => differing_files.push(file),
            None => untraced.push(NotTried {
                cause: Cause::Unknown,
                reason: format!(
                    "why `{}` differs: no recorded call of rustc made it",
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
    context.progress().status(
        "Narrowing",
        format_args!(
            "down from the {differing} of {} build steps that differ",
            graph.units.len()
        ),
    );

    let replayer = Replayer {
        setup,
        graph: &graph,
        name: &request.directory_name(),
        sources: &first.sources,
        timeline,
        progress: context.progress().begin("Replaying", None),
        threads: context.threads(),
        directives: graph
            .units
            .iter()
            .map(|unit| unit.directives[0].clone())
            .collect(),
        bases: graph
            .units
            .iter()
            .map(|unit| Surroundings {
                keeps_variables: unit.second.surroundings.keeps_variables,
                ..Surroundings::default()
            })
            .collect(),
    };
    let describer = Describer {
        graph: &graph,
        directories: &places[0],
        original: &first.original,
        started: setup.started,
    };
    let mut conclusion = Investigation::new(replayer, &differing_files, &describer).run()?;
    conclusion.loose_ends.extend(untraced);
    Ok(conclusion)
}
