//! Building a project twice, in different surroundings, and naming the crate and cause behind any
//! difference. docs/guides/auditing.md describes the method.
//!
//! | Stage | Modules |
//! |---|---|
//! | Surroundings | `factor`, `setup`, `inherited`, `isolate`, `preload`, `site`, `cargo_home` |
//! | Two recorded builds | `builds`, `intercept`, `call` |
//! | What differs | `graph`, `output`, `directives`, `dep_info` |
//! | Why | `investigate`, which drives `lab`, `search`, `probe`, `blame` and `trace` |
//! | Saying so | `finding`, `namer`, `advice`, `excerpt`, `coverage`, `timeline`, `report` |

mod advice;
mod blame;
mod builds;
mod call;
mod cargo_home;
mod coverage;
mod dep_info;
mod directives;
mod excerpt;
mod factor;
mod finding;
mod graph;
mod inherited;
mod intercept;
mod investigate;
mod isolate;
mod lab;
mod namer;
mod output;
mod probe;
mod result;
mod search;
mod setup;
mod site;
mod timeline;
mod trace;

use std::fs;

use cargo_metadata::Package;
use dx_core::{IoContext, Sha256};

pub(crate) use excerpt::Excerpt;
pub(crate) use finding::Finding;
pub(crate) use intercept::run_if_called;
pub(crate) use result::Audit;
pub(crate) use timeline::{Phase, Step};

use self::builds::{Builder, Finished};
use self::factor::Variation;
use self::graph::{Graph, Whereabouts};
use self::investigate::{Conclusion, Final, Investigation};
use self::lab::{Depth, Lab};
use self::namer::Namer;
use self::result::FinalFile;
use self::setup::Setup;
use self::site::Site;
use self::timeline::Timeline;
use crate::artifact::record::BuildOptions;
use crate::build::Cause;
use crate::error::{Code, Failure, Result};
use crate::project::{Project, Settings};
use crate::system::context::Context;
use crate::system::git::Repository;
use crate::system::preload;

/// What to audit.
pub(crate) struct Request<'a> {
    pub project: &'a Project,
    pub repository: Option<&'a Repository>,
    pub packages: &'a [&'a Package],
    pub options: &'a BuildOptions,
    pub epoch: u64,
    pub offline: bool,
    /// Causes to keep the same in both builds.
    pub held: &'a [Cause],
    pub preload: bool,
}

impl Request<'_> {
    /// What to call the copy of the project.
    fn directory_name(&self) -> String {
        let top = self
            .repository
            .map_or(&self.project.root, |repository| &repository.top);
        top.file_name().map_or_else(
            || "project".to_owned(),
            |name| name.to_string_lossy().into_owned(),
        )
    }
}

pub(crate) fn run(request: &Request<'_>, context: &Context) -> Result<Audit> {
    let timeline = Timeline::start();
    let settings = Settings::of(request.project, request.packages)?;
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

    let variations = [
        Variation::default(),
        Variation::default().flipping(&setup.factors),
    ];
    let sites = variations
        .each_ref()
        .map(|variation| Site::new(scratch.path(), &request.directory_name(), variation));
    let builder = Builder {
        request,
        setup: &setup,
        wrapper: &wrapper,
        context,
    };
    let first = builder.build(&sites[0], &variations[0], None)?;
    let second = builder.build(&sites[1], &variations[1], Some(&first))?;
    for (phase, record) in [(Phase::FirstBuild, &first), (Phase::SecondBuild, &second)]
        .iter()
        .flat_map(|(phase, build)| build.records.iter().map(|record| (*phase, record)))
    {
        timeline.add(
            phase,
            record.call.package(),
            lab::describe(&record.call, Depth::Whole, &variations[0]),
            record.started,
            record.duration,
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
        &second.records,
    );
    let conclusion = match reproducible {
        true => Conclusion::default(),
        false => investigate(&builder, &sites, [first, second], &files, &timeline)?,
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
        varied: coverage::varied(&setup, &sites),
        not_tried,
        seconds,
        timeline,
        lock_file: request.project.lock_file(),
    })
}

fn investigate(
    builder: &Builder<'_>,
    sites: &[Site; 2],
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
    first.shelf.move_to(&sites[0])?;
    sites[1].forward_to(&sites[0]);
    let graph = Graph::new(
        first.records,
        second.records,
        &Whereabouts {
            first: &sites[0],
            second: &sites[1],
            shelf: &second.shelf,
        },
    );
    let finals = files
        .iter()
        .filter(|file| !file.identical)
        .map(|file| locate(file, &graph))
        .collect::<Result<Vec<_>>>()?;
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

    let lab = Lab {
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
            .map(|unit| Variation {
                keeps_variables: unit.second.variation.keeps_variables,
                ..Variation::default()
            })
            .collect(),
    };
    let namer = Namer {
        graph: &graph,
        site: &sites[0],
        original: &first.original,
        started: setup.started,
    };
    Investigation::new(lab, &finals, &namer).run()
}

/// Finds the unit that made a final file.
fn locate(file: &FinalFile, graph: &Graph) -> Result<Final> {
    let is_it = |path: &&std::path::PathBuf| {
        path.metadata()
            .is_ok_and(|metadata| metadata.len() == file.size as u64)
            && fs::read(path).is_ok_and(|bytes| Sha256::of(&bytes) == file.sha256[0])
    };
    let mut outputs = graph
        .units
        .iter()
        .enumerate()
        .rev()
        .filter_map(|(id, unit)| Some((id, unit.first.outputs.iter().find(is_it)?)));
    let (unit, path) = outputs.next().ok_or_else(|| {
        Failure::new(
            Code::DiffersBuild,
            format!(
                "`{}` differs between the builds, and no recorded call of rustc made it",
                file.name
            ),
        )
    })?;
    Ok(Final {
        name: file.name.clone(),
        unit,
        file: path.clone(),
    })
}
