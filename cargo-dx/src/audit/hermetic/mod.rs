//! `audit --hermetic`: two hermetic builds in worlds that differ, to find what still gets in.
//!
//! All that the plain audit varies is held still inside such a build, so this varies what is left.

mod leaks;
mod origins;
mod trial;

use std::path::Path;

use self::origins::Origins;
use self::trial::Trial;
use super::builds::timeline::{Phase, Timeline};
use super::report::coverage::{NotTried, Varied};
use super::report::{Audit, FinalFile};
use super::request::Request;
use crate::build::Cause;
use crate::build::hermetic::{Kind, World};
use crate::error::{Failure, Result};
use crate::project::snapshot::Snapshot;
use crate::project::{Overrides, Project, Settings};
use crate::system::context::Context;
use crate::system::preload;

pub(super) fn audit(request: &Request<'_>, context: &Context) -> Result<Audit> {
    if !request.preload {
        return Err(Failure::usage("a hermetic build needs its preload library")
            .with_hint("leave out `--no-preload`"));
    }
    let timeline = Timeline::start();
    let varies = |cause| !request.held.contains(&cause);
    let host = &request.project.toolchain.version.host;
    let is_preloaded = preload::HOSTS.contains(&host.as_str());
    let mut not_tried = not_tried(request, is_preloaded)?;
    let mut world = World {
        shares_place: varies(Cause::BuildPath),
        has_no_network: is_preloaded,
        has_random_addresses: varies(Cause::Randomness),
        staggers_threads: is_preloaded && varies(Cause::Parallelism),
    };
    let varied = varied(world);
    let scratch = context.scratch_directory("audit")?;
    let elsewhere = copy(request, scratch.path())?;
    let trial =
        |project, world, phase| Trial::run(request, project, world, (&timeline, phase), context);

    let first = trial(request.project, World::default(), Phase::FirstBuild)?.finished()?;
    let mut second = trial(&elsewhere, world, Phase::SecondBuild)?;
    let (mut findings, mut needs_network) = (Vec::new(), false);
    if second.failure.is_some() && second.notes.iter().any(|it| it.kind == Kind::Network) {
        findings = leaks::needing_network(&first, &second);
        needs_network = true;
        world.has_no_network = false;
        second = trial(&elsewhere, world, Phase::Experiment)?;
    }
    let second = second.finished()?;
    not_tried.extend((needs_network && findings.is_empty()).then(|| NotTried {
        cause: Cause::Network,
        reason:
            "which package fails with no network: those that tried to connect went on".to_owned(),
    }));

    let files = FinalFile::compare(&first.products, &second.products);
    if files.iter().any(|it| !it.identical) {
        // Addresses leave no note, so a build with them alone held still has to tell.
        let fixed = World {
            has_random_addresses: false,
            ..world
        };
        let third = trial(&elsewhere, fixed, Phase::Experiment)?.finished()?;
        let origins = Origins::of(&first, &second, &files);
        let found = leaks::find([&first, &second, &third], &origins, &files);
        let unproven = origins
            .unproven
            .iter()
            .filter(|_| !origins.shown.is_empty());
        not_tried.extend(unproven.map(|(name, _)| NotTried {
            cause: Cause::Unknown,
            reason: format!(
                "whether the output of `{name}`, which differs too, reaches a final file"
            ),
        }));
        not_tried.extend(found.is_empty().then(|| NotTried {
            cause: Cause::Unknown,
            reason: "why the final files differ: no package's own output does".to_owned(),
        }));
        findings.extend(found);
    }
    let (timeline, seconds) = timeline.finish();
    Ok(Audit {
        reproducible: !needs_network && files.iter().all(|it| it.identical),
        hermetic: true,
        packages: request
            .packages
            .iter()
            .map(|it| it.name.to_string())
            .collect(),
        target: request.options.target.clone(),
        profile: request.options.profile.clone(),
        toolchain: request.project.toolchain.version.to_string(),
        files,
        findings,
        harmless: Vec::new(),
        takes: Vec::new(),
        varied,
        not_tried,
        seconds,
        timeline,
        has_loose_ends: false,
        lock_file: request.project.lock_file(),
    })
}

/// The project as another checkout would have it.
fn copy(request: &Request<'_>, place: &Path) -> Result<Project> {
    let project = request.project;
    let snapshot = Snapshot::take(project, request.repository, None, place)?;
    let overrides = Overrides {
        rustc: Some(project.toolchain.version.clone()),
        ..Overrides::default()
    };
    Project::load(&snapshot.copy_of(&project.directory), &overrides)
}

fn varied(world: World) -> Vec<Varied> {
    #[rustfmt::skip]
    let all = [
        (true, Cause::Clock, "the true time, and the times of files", "now", "later"),
        (true, Cause::BuildPath, "the checkout", "the user's", "a copy"),
        (world.shares_place, Cause::BuildPath, "a mount namespace", "where allowed", "none"),
        (world.has_no_network, Cause::Network, "the network", "as it is", "none"),
        (world.has_random_addresses, Cause::Randomness, "addresses", "fixed where allowed", "random"),
        (world.staggers_threads, Cause::Parallelism, "the order in which threads start", "as it comes", "reversed"),
    ];
    let chosen = all.into_iter().filter(|(is_varied, ..)| *is_varied);
    chosen
        .map(|(_, cause, what, first, second)| Varied {
            cause,
            what,
            first: first.to_owned(),
            second: second.to_owned(),
        })
        .collect()
}

fn not_tried(request: &Request<'_>, is_preloaded: bool) -> Result<Vec<NotTried>> {
    let settings = Settings::of(request.project, request.packages)?;
    let settings = Settings::for_target(&settings, request.project, &request.options.target)?;
    // The second build is always later and from a copy, and most other causes are never varied.
    let can_be_held = [Cause::Randomness, Cause::Parallelism];
    let held = request.held.iter().filter_map(|cause| match cause {
        Cause::BuildPath => Some((*cause, "a build with no namespace: `--hold` names it")),
        _ => (can_be_held.contains(cause)).then_some((*cause, "`--hold` names it")),
    });
    let always = [
        (
            Cause::Host,
            "other versions of sh, make, cmake and what the settings declare, and files outside the project",
        ),
        (
            Cause::Processor,
            "another processor, which a build script can ask directly",
        ),
    ];
    let unsupported = [Cause::Network, Cause::Parallelism]
        .into_iter()
        .filter(|_| !is_preloaded)
        .map(|cause| (cause, "the preload library does not support this host"));
    let all = held.chain(always).chain(unsupported);
    let all = all.map(|(cause, reason)| NotTried {
        cause,
        reason: reason.to_owned(),
    });
    Ok(all.chain(NotTried::uncompared_files(&settings)).collect())
}
