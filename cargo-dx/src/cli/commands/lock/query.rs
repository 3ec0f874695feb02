//! `lock get`, `lock list` and `lock why`.

use std::path::{Path, PathBuf};

use anstyle::Style;
use dx_dxl::{DependencyKind, Edge, Graph, Lock, Package, PackageRef, Platform};
use serde_json::{Value, json};

use super::output;
use crate::artifact::lock::{self, about};
use crate::cli::Invocation;
use crate::cli::report::Report;
use crate::cli::shell::{ASIDE, GOOD, Text};
use crate::error::{Code, Failure, Result};

/// Show the packages of one name, and what they depend on
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  cargo dx lock get dx.lock serde\n  cargo dx lock get app.dxp syn@2.0.100 --json"
)]
pub(super) struct Get {
    /// A lock file or an artifact, or `-` for standard input
    file: PathBuf,
    /// NAME or NAME@VERSION
    package: String,
}

impl Get {
    pub fn run(self, context: &Invocation) -> Result<Report> {
        let lock = lock::open_for_lookup(&self.file, context)?;
        let found = find(&lock, &self.file, &self.package)?;
        let decode = || -> dx_core::Result<_> {
            let edges = found.iter().map(|package| package.dependencies());
            let edges = edges.collect::<dx_core::Result<Vec<_>>>()?;
            let targets = lock.read(edges.iter().flatten().map(|(_, target)| *target))?;
            Ok((lock.read(found.iter().copied())?, edges, targets))
        };
        let (packages, edges, targets) = decode().map_err(about(&self.file))?;
        let mut targets = targets.iter();
        let (mut text, mut described) = (Text::new(), Vec::new());
        for (at, (package, edges)) in packages.iter().zip(edges).enumerate() {
            if at > 0 {
                text.line("");
            }
            text.styled(GOOD, package).line("");
            text.field("location", package.location().unwrap_or_default())
                .field("stands for", package.link().unwrap_or_default())
                .field("source", package.source().unwrap_or_default())
                .field("checksum", output::checksums(package).unwrap_or_default())
                .field("flags", output::marks(package).join(", "));
            let mut value = output::to_json(package);
            let met = edges.into_iter().map(|(edge, _)| edge).zip(&mut targets);
            value["dependencies"] = dependencies(package, met, &mut text);
            described.push(value);
        }
        context.shell.print(&text)?;
        Ok(Report::new().with("packages", described))
    }
}

/// Each requirement with the package that meets it, then the edges that no requirement declares.
fn dependencies<'a>(
    package: &'a Package,
    met: impl Iterator<Item = (Edge, &'a Package)>,
    text: &mut Text,
) -> Value {
    let mut met = met.peekable();
    let mut rows = Vec::new();
    for (position, needed) in package.requirements().iter().enumerate() {
        let target = met.next_if(|(edge, _)| edge.requirement == Some(position));
        rows.push((
            &*needed.name,
            Some(&*needed.range),
            needed.kind,
            target.map(|(_, target)| target),
        ));
    }
    rows.extend(met.map(|(edge, target)| (target.name(), None, edge.kind, Some(target))));

    let mut described = Vec::new();
    for (name, range, kind, target) in rows {
        let mut line = target.map_or_else(|| format!("{name} (not installed)"), output::label);
        // Cargo's range only repeats the version.
        if let Some(range) = range.filter(|_| package.location().is_some()) {
            line = format!("{line}, for {range}");
        }
        text.field(
            if described.is_empty() {
                "depends on"
            } else {
                ""
            },
            line + &kind_note(kind),
        );
        described.push(json!({
            "name": name,
            "range": range,
            "kind": kind.name(),
            "package": target.map(output::identity),
        }));
    }
    described.into()
}

fn kind_note(kind: DependencyKind) -> String {
    match kind {
        DependencyKind::Production => String::new(),
        _ => format!(" [{}]", kind.name()),
    }
}

/// The packages installed or published under the name in `query`, of its version if it has one.
fn find<'a>(lock: &'a Lock, file: &Path, query: &str) -> Result<Vec<PackageRef<'a>>> {
    let split = query.rsplit_once('@').filter(|(name, _)| !name.is_empty());
    let (name, wanted) = split.map_or((query, None), |(name, version)| (name, Some(version)));
    let with_versions = || -> dx_core::Result<Vec<_>> {
        let named = lock
            .get_all(name)?
            .into_iter()
            .chain(lock.aliases_of(name)?);
        named
            .map(|package| Ok((package, package.version()?)))
            .collect()
    };
    let named = with_versions().map_err(about(file))?;
    let is_wanted = |(_, version): &&(_, &str)| wanted.is_none_or(|wanted| wanted == *version);
    let found: Vec<_> = named
        .iter()
        .filter(is_wanted)
        .map(|(package, _)| *package)
        .collect();
    if !found.is_empty() {
        return Ok(found);
    }
    let mut versions: Vec<_> = named
        .iter()
        .map(|(_, version)| *version)
        .filter(|it| !it.is_empty())
        .collect();
    versions.sort_unstable();
    versions.dedup();
    let names = lock.packages().filter_map(|package| package.name().ok());
    let nearest = names
        .map(|other| (strsim::jaro(name, other), other))
        .max_by(|a, b| a.0.total_cmp(&b.0));
    let hint = match nearest {
        _ if !versions.is_empty() => format!("it has {name} {}", versions.join(", ")),
        Some((likeness, other)) if likeness > 0.85 => format!("did you mean `{other}`?"),
        _ => "`cargo dx lock list` shows what it has".to_owned(),
    };
    Err(Failure::new(
        Code::NotFound,
        format!("`{}` has no package `{query}`", file.display()),
    )
    .with_hint(hint))
}

/// List the packages
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  cargo dx lock list dx.lock\n  cargo dx lock list app.dxp --long"
)]
pub(super) struct List {
    /// A lock file or an artifact, or `-` for standard input
    file: PathBuf,
    /// Show each package's source and checksum
    #[arg(short, long)]
    long: bool,
    /// Leave out the npm packages that are not installed there, such as linux-x64 or linux-arm64-musl
    #[arg(long, value_name = "OS-CPU[-LIBC]")]
    platform: Option<Platform>,
}

impl List {
    pub fn run(self, context: &Invocation) -> Result<Report> {
        let mut contents = lock::contents(&self.file, context)?;
        if let Some(platform) = &self.platform {
            contents = contents.for_platform(platform).map_err(about(&self.file))?;
        }
        let report = Report::new()
            .with("ecosystem", contents.ecosystem().name())
            .with("lockfile_version", contents.format_version());
        if context.shell.is_json() {
            let packages: Vec<_> = contents.packages().map(output::to_json).collect();
            return Ok(report
                .with("root", contents.root().map(output::to_json))
                .with("packages", packages));
        }
        let mut text = Text::new();
        for package in contents.packages() {
            let mut parts = vec![output::label(package)];
            parts.extend(package.link().map(|target| format!("-> {target}")));
            if self.long || context.shell.is_verbose() {
                parts.extend(package.source().map(str::to_owned));
                parts.extend(output::checksums(package));
            }
            text.line(parts.join(" "));
        }
        context.shell.print(&text)?;
        Ok(report)
    }
}

/// Show how a package comes into the project
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Prints the shortest path from each root, and the shortest through each package that needs it directly.

Examples:
  cargo dx lock why dx.lock libc
  cargo dx lock why package-lock.json @babel/core@7.12.13 --limit 100")]
pub(super) struct Why {
    /// A lock file or an artifact, or `-` for standard input
    file: PathBuf,
    /// NAME or NAME@VERSION
    package: String,
    /// The most paths to show for each package
    #[arg(long, value_name = "N", default_value_t = 20)]
    limit: usize,
}

impl Why {
    pub fn run(self, context: &Invocation) -> Result<Report> {
        let lock = lock::open(&self.file, context)?;
        let graph = lock.graph().map_err(about(&self.file))?;
        lock::warn_of_unresolved(&graph, context);
        let found = find(&lock, &self.file, &self.package)?;
        let mut indices: Vec<_> = found
            .iter()
            .map(|package| stands_for(&graph, package.index()))
            .collect();
        indices.sort_unstable();
        indices.dedup();

        let (mut text, mut described) = (Text::new(), Vec::new());
        for index in indices {
            let (package, why) = (&graph.packages()[index], graph.why(index, self.limit));
            text.styled(GOOD, output::label(package));
            let has_twin = found
                .iter()
                .filter(|it| it.version().ok() == Some(package.version()))
                .count()
                > 1;
            let source = package
                .source()
                .filter(|_| has_twin && package.location().is_none());
            text.line(
                source
                    .map(|source| format!(" ({source})"))
                    .unwrap_or_default(),
            );
            why.paths
                .iter()
                .for_each(|path| show_path(&graph, path, &mut text));
            let may_be_meant = (graph.unresolved()).find(|it| it.candidates.contains(&index));
            if why.truncated {
                text.line("  and more: raise `--limit`");
            } else if let Some(ambiguous) = may_be_meant {
                let user = &graph.packages()[ambiguous.package];
                text.line(format_args!(
                    "  an ambiguous dependency of {user} may mean it"
                ));
            } else if why.paths.is_empty() {
                text.line("  nothing in the project leads to it");
            }
            let identities = |path: &Vec<usize>| -> Vec<_> {
                path.iter()
                    .map(|index| output::identity(&graph.packages()[*index]))
                    .collect()
            };
            let mut value = output::identity(package);
            value["paths"] = why.paths.iter().map(identities).collect::<Vec<_>>().into();
            value["truncated"] = why.truncated.into();
            described.push(value);
        }
        context.shell.print(&text)?;
        Ok(Report::new().with("packages", described))
    }
}

/// Edges skip a link, so the question is about its target.
fn stands_for(graph: &Graph, index: usize) -> usize {
    let implied = graph
        .dependencies(index)
        .iter()
        .find(|edge| edge.requirement.is_none());
    implied
        .filter(|_| graph.packages()[index].link().is_some())
        .map_or(index, |edge| edge.to)
}

fn show_path(graph: &Graph, path: &[usize], text: &mut Text) {
    text.styled(
        Style::new(),
        format_args!("  {}", graph.packages()[path[0]]),
    );
    for [from, to] in path.array_windows() {
        let kinds = graph
            .dependencies(*from)
            .iter()
            .filter(|edge| edge.to == *to)
            .map(|edge| edge.kind);
        let note = kinds.min().map(kind_note).unwrap_or_default();
        text.styled(ASIDE, " -> ").styled(
            Style::new(),
            format_args!("{}{note}", graph.packages()[*to]),
        );
    }
    text.line(if path.len() == 1 {
        " is a root of the project"
    } else {
        ""
    });
}
