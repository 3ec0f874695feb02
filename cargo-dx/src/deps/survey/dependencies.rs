//! Which packages are to be checked, and how the project comes to depend on each.

use std::collections::{HashSet, VecDeque};
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use cargo_config2::Config;
use dx_dxl::{Contents, Ecosystem, Graph, Lock, Package};

use super::report::Scope;
use super::{CrateSpec, Options, shown, title};
use crate::artifact::lock;
use crate::error::{Code, Failure, Result};
use crate::project::{self, Project, Selection, Settings};
use crate::release::edges_in;
use crate::system::context::Context;
use crate::system::git::{Objects, Repository};
use crate::system::{paths, process};

/// A package of a lock file.
#[derive(Clone, Debug)]
pub(super) struct Dependency {
    pub name: String,
    pub version: String,
    /// As the lock file has it. `None` for a path.
    pub source: Option<String>,
    pub checksum: Option<String>,
    /// A shortest way from the project to it, both included.
    pub chain: Vec<String>,
}

pub(super) struct Dependencies {
    pub chosen: Vec<Dependency>,
    /// The whole lock file.
    pub graph: Graph,
    pub scope: Scope,
    /// The project's root, or else the current directory.
    pub home: PathBuf,
    /// Set unless a file was named.
    pub project: Option<Project>,
    /// Cargo's configuration for the project, or else for the current directory.
    pub config: Config,
}

impl Dependencies {
    pub fn find(options: &Options, context: &Context) -> Result<Self> {
        let selection = &options.selection;
        let (project, file) = match &options.input {
            Some(file) => (None, file.clone()),
            None => {
                let project = Project::find(selection.manifest_path.as_deref())?;
                let file = project.lock_file();
                if !file.exists() {
                    let message = format!("`{}` is missing", shown(&file));
                    return Err(Failure::new(Code::LockFile, message)
                        .with_hint("`cargo generate-lockfile` writes it"));
                }
                (Some(project), file)
            }
        };
        let graph = graph_of(&lock::open(&file, context)?, &file)?;
        let release = match project.as_ref().filter(|_| !options.whole_lock) {
            Some(project) => ReleaseBuild::of(project, selection, context)?,
            None => None,
        };

        let mut chosen = choose(&graph, release.as_ref(), !options.only.is_empty());
        let here = std::env::current_dir()?;
        let mut scope = Scope {
            subject: release
                .as_ref()
                .map_or(shown(&file), |it| it.roots.join(", ")),
            whole_lock: release.is_none(),
            since: None,
            only: options.only.iter().map(ToString::to_string).collect(),
            lock_file: paths::resolve(&file).ok(),
        };
        if let Some(since) = &options.since {
            let earlier = earlier_lock(since, &file, context)?;
            let known: HashSet<_> = earlier.packages().iter().map(identity).collect();
            chosen.retain(|(package, _)| !known.contains(&identity(package)));
            scope.since = Some(since.to_string_lossy().into_owned());
        }
        if !options.only.is_empty() {
            let is_named = |it: &Package| {
                let mut specs = options.only.iter();
                specs.any(|spec| spec.matches(it.name(), it.version()))
            };
            chosen.retain(|(package, _)| is_named(package));
        }
        let found = Self {
            chosen: chosen.into_iter().map(Dependency::new).collect(),
            config: match &project {
                Some(project) => project.config.clone(),
                None => Config::load_with_cwd(&here).map_err(project::config_failure)?,
            },
            home: project.as_ref().map_or(here, |it| it.root.clone()),
            graph,
            scope,
            project,
        };
        (options.only.iter()).try_for_each(|spec| found.require(spec))?;
        Ok(found)
    }

    pub fn is_vendored(&self) -> bool {
        self.config.source.values().any(|it| it.directory.is_some())
    }

    /// Fails unless the lock file has such a package.
    pub fn require(&self, spec: &CrateSpec) -> Result<()> {
        let all = self.graph.packages();
        if all.iter().any(|it| spec.matches(it.name(), it.version())) {
            return Ok(());
        }
        let distance = |it: &&Package| strsim::levenshtein(it.name(), &spec.name);
        let near = all
            .iter()
            .min_by_key(distance)
            .filter(|it| distance(it) <= 2);
        let hint = match near {
            Some(near) => format!("did you mean `{}@{}`?", near.name(), near.version()),
            None => "`cargo dx lock list` names its packages".to_owned(),
        };
        let message = format!("the lock file has no package `{spec}`");
        Err(Failure::new(Code::NotFound, message).with_hint(hint))
    }
}

impl Dependency {
    fn new((package, chain): (&Package, Vec<String>)) -> Self {
        let (name, version, source, checksum) = identity(package);
        Self {
            name: name.to_owned(),
            version: version.to_owned(),
            source,
            checksum,
            chain,
        }
    }

    /// Whether the name and version are safe in a file name and as arguments.
    pub fn is_plain(&self) -> bool {
        let is_word = |text: &str| {
            text.starts_with(|c: char| c.is_alphanumeric() || c == '_')
                && text
                    .chars()
                    .all(|c| c.is_alphanumeric() || "-_.+".contains(c))
        };
        is_word(&self.name) && is_word(&self.version)
    }

    /// The source, if that is a registry.
    pub fn registry(&self) -> Option<&str> {
        self.source.as_deref().filter(|it| !it.starts_with("git+"))
    }
}

fn identity(package: &Package) -> (&str, &str, Option<String>, Option<String>) {
    let source = package.source().filter(|source| !source.is_empty());
    let source = source.map(|source| dx_dxl::without_credentials(source).to_string());
    let checksum = package.checksums().first().map(|it| it.to_hex());
    (package.name(), package.version(), source, checksum)
}

fn graph_of(lock: &Lock, file: &Path) -> Result<Graph> {
    if lock.ecosystem() != Ecosystem::Cargo {
        let message = format!("`{}` is not a lock file of cargo", shown(file));
        return Err(Failure::usage(message).with_hint("only crates can be checked"));
    }
    lock.graph().map_err(lock::about(file))
}

/// The lock file or artifact `since`, or else `file` as it was at that revision.
fn earlier_lock(since: &OsStr, file: &Path, context: &Context) -> Result<Graph> {
    let path = Path::new(since);
    if path.exists() || crate::artifact::is_stdin(path) {
        return graph_of(&lock::open(path, context)?, path);
    }
    let revision = since.to_string_lossy();
    let committed = || {
        let file = paths::resolve(file).ok()?;
        let repository = Repository::holding(&file).ok()??;
        let commit = repository.resolve(&revision)?;
        let name = format!("{commit}:{}", paths::below(&repository.top, &file)?);
        Objects::at(repository.top.join(".git")).read(&name).ok()?
    };
    let Some(blob) = committed() else {
        let message = format!(
            "`{revision}` is neither a file nor a git revision that has `{}`",
            shown(file)
        );
        return Err(Failure::new(Code::NotFound, message)
            .with_hint("in a shallow clone, fetch that revision first"));
    };
    let lock = Contents::parse(&blob.data).and_then(|contents| contents.to_lock());
    graph_of(&lock.map_err(lock::about(path))?, path)
}

/// What cargo would compile for the selected packages, on each of their targets.
struct ReleaseBuild {
    /// The names of the selected packages.
    roots: Vec<String>,
    /// What `cargo tree` printed.
    trees: String,
}

impl ReleaseBuild {
    /// `None`, with a warning, if cargo cannot tell. The whole lock file is then the safe answer.
    fn of(project: &Project, selection: &Selection, context: &Context) -> Result<Option<Self>> {
        let packages = selection.packages(project)?;
        let _task = context.progress().begin("Resolving", None);
        let mut trees = String::new();
        for target in selection.targets(project, &Settings::of(project, &packages)?)? {
            let options = selection.options_for(project, &packages, target.clone())?;
            let mut tree = project.cargo();
            tree.args(["tree", "--locked", "--quiet", "--color=never"])
                .args(["--edges=normal,build", "--prefix=depth", "--format= {p}"])
                .args(packages.iter().map(|it| format!("--package={}", it.id)))
                .args(options.features.iter().map(|it| format!("--features={it}")))
                .args(target.map(|target| format!("--target={target}")));
            let switches = [
                (options.all_features, "--all-features"),
                (options.no_default_features, "--no-default-features"),
                (selection.offline, "--offline"),
            ];
            tree.args(switches.iter().filter(|it| it.0).map(|it| it.1));
            match process::text(&mut tree, Code::Manifest) {
                Ok(text) => trees += &(text + "\n"),
                Err(failure) if failure.message().contains("--locked") => {
                    let file = shown(&project.lock_file());
                    let message = format!("`{file}` does not match the manifests");
                    return Err(Failure::new(Code::LockFile, message)
                        .with_hint("run `cargo update --workspace` and commit the result"));
                }
                Err(failure) => {
                    context.progress().warn(format_args!(
                        "the whole lock file is checked, since cargo cannot say what a build uses: {}",
                        failure.message()
                    ));
                    return Ok(None);
                }
            }
        }
        let roots = packages.iter().map(|it| it.name.to_string()).collect();
        Ok(Some(Self { roots, trees }))
    }
}

/// The packages that `release` uses, or else all, each with its chain. The project itself is not among them.
fn choose<'a>(
    graph: &'a Graph,
    release: Option<&ReleaseBuild>,
    also_unused: bool,
) -> Vec<(&'a Package, Vec<String>)> {
    let packages = graph.packages();
    let key = |index: usize| (packages[index].name(), packages[index].version());
    let all = || 0..packages.len();
    let mut chains = vec![None; packages.len()];
    let mut used = None;
    if let Some(release) = release {
        let is_root = |index: &usize| {
            packages[*index].is_local() && release.roots.iter().any(|it| it == key(*index).0)
        };
        let edges = edges_in(&release.trees);
        // A package that is replaced has an edge to what stands in for it.
        let is_used = |from, to| edges.contains(&[key(from), key(to)]) || key(from) == key(to);
        spread(graph, all().filter(is_root), is_used, &mut chains);
        let built: HashSet<_> = edges.iter().map(|[_, to]| *to).collect();
        let is_built = |it: usize| match &chains[it] {
            Some(_) => true,
            // The lock file may lack the edge, and that must not keep a package from its check.
            None => {
                built.contains(&key(it))
                    && !all().any(|at| key(at) == key(it) && chains[at].is_some())
            }
        };
        used = (!also_unused).then(|| Vec::from_iter(all().map(is_built)));
    }
    let mut anyhow = vec![None; packages.len()];
    let roots = graph.roots().iter().copied();
    spread(graph, roots, |_, _| true, &mut anyhow);

    let entry = |index: usize| {
        let chain: Vec<String> = chains[index]
            .take()
            .or(anyhow[index].take())
            .unwrap_or_default();
        let is_project = chain.len() == 1 && packages[index].is_local();
        (!is_project && used.as_ref().is_none_or(|used| used[index]))
            .then(|| (&packages[index], chain))
    };
    all().filter_map(entry).collect()
}

/// Gives each package that `roots` lead to its shortest chain.
fn spread(
    graph: &Graph,
    roots: impl Iterator<Item = usize>,
    follows: impl Fn(usize, usize) -> bool,
    chains: &mut [Option<Vec<String>>],
) {
    let mut pending: VecDeque<_> = roots.map(|root| (root, Vec::new())).collect();
    while let Some((index, mut chain)) = pending.pop_front() {
        if chains[index].is_some() {
            continue;
        }
        let package = &graph.packages()[index];
        chain.push(title(package.name(), package.version()));
        let next = graph.dependencies(index).iter().map(|edge| edge.to);
        let next = next.filter(|to| chains[*to].is_none() && follows(index, *to));
        pending.extend(next.map(|to| (to, chain.clone())));
        chains[index] = Some(chain);
    }
}
