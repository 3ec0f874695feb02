//! Running cargo as the maker did, with our directories renamed to theirs.

use std::io::BufReader;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs};

use cargo_metadata::Message;
use dx_binary::{Paths, Sysroot};
use dx_core::{AtomicFile, Bytes, IoContext, Sha256};

use super::dependencies;
use super::link::{ImageTools, write_script};
use super::product::Product;
use super::python::{self, Python};
use super::recipe::{Choices, TARGET};
use super::wrapper::{Compilation, LENIENT_LINK, PLAN_VARIABLE, Plan, Task};
use crate::artifact::keys;
use crate::error::{Code, Failure, Result};
use crate::project::Project;
use crate::system::context::Context;
use crate::system::files::children;
use crate::system::interrupt::Supervised;
use crate::system::process;

const RUST_SOURCE: &str = "lib/rustlib/src/rust";
/// The name of a maker's directory goes into the binary unchecked, so it cannot be of any length.
const MAX_DIRECTORY_LEN: usize = 1024;

/// All that the builds of one binary have in common.
pub(super) struct Compiler<'a> {
    pub project: &'a Project,
    pub product: Product<'a>,
    /// Where cargo runs, which decides whose configuration it reads.
    pub directory: &'a Path,
    pub paths: &'a Paths,
    pub python: Option<Python>,
    /// From the source's own settings.
    pub rustc_args: &'a [String],
    /// The user's copy of the maker's image, whose compiler then builds the C code.
    pub sysroot: Option<&'a Sysroot>,
    pub offline: bool,
    pub scratch: &'a Path,
    pub context: &'a Context,
}

/// What a build gave.
pub(super) struct Compiled {
    /// As this machine links it.
    pub file: PathBuf,
    /// The packages whose build scripts made static libraries, with each library.
    pub native_libraries: Vec<(String, PathBuf)>,
}

impl Compiler<'_> {
    /// The hash that the product's symbols would have, found without compiling or running any of
    /// the source. It covers the profile, the features and all dependencies. Fails if cargo refuses
    /// the choices.
    pub fn crate_id(&self, choices: &Choices) -> Result<Option<String>> {
        let directory = self.scratch.join("identify");
        let answer = directory.join("product.ll");
        let _ = fs::remove_dir_all(&directory);
        let mut cargo = self.cargo(choices, &directory, Task::Identify(answer.clone()))?;
        process::output(cargo.arg("--quiet"), Code::BuildFailed)?;
        let text = fs::read_to_string(&answer).unwrap_or_default();
        let unit = text
            .lines()
            .find_map(|line| line.strip_prefix("source_filename = \""));
        Ok(unit.and_then(|it| Some(it.split_once("-cgu")?.0.rsplit_once('.')?.1.to_owned())))
    }

    /// Builds in a directory that earlier builds with the same renames have filled.
    pub fn build(&self, choices: &Choices) -> Result<Compiled> {
        // Cargo does not notice what a wrapper does.
        let key = format!(
            "{:?}",
            (self.paths, self.rustc_args, &self.project.toolchain.version)
        );
        let directory = self
            .scratch
            .join(format!("target-{:.12}", Sha256::of(key.as_bytes())));
        let compilation = self.compilation(&directory)?;
        let c_flags = self.c_flags(&compilation.renames);
        let mut cargo = self.cargo(choices, &directory, Task::Compile(compilation))?;
        cargo
            .args(&self.context.cargo_flags)
            .arg("--message-format=json-render-diagnostics");
        // The cc crate adds the flags of this variable to those of any other.
        for flags in ["CFLAGS", "CXXFLAGS"] {
            cargo.env(format!("{flags}_{TARGET}"), &c_flags);
        }
        if let Some(sysroot) = self.sysroot {
            cargo.envs(ImageTools::new(sysroot).compilers(&self.scratch.join("image"))?);
        }
        if let Some(python) = self.python {
            let config = self
                .scratch
                .join(format!("pyo3-{:?}-{}.txt", python.flavour, python.minor));
            if !config.exists() {
                AtomicFile::write_whole(&config, python.pyo3_config().as_bytes())?;
            }
            cargo
                .env("PYO3_CONFIG_FILE", &config)
                .env("PYO3_BUILD_EXTENSION_MODULE", "1");
            // Other build scripts take this variable for a real interpreter.
            if dependencies::locked(self.project)
                .iter()
                .any(python::asks_interpreter)
            {
                let script =
                    config.with_extension(if python.is_static { "static" } else { "shared" });
                write_script(&script, &python.stand_in()).cannot("write", &script)?;
                cargo.env("PYO3_PYTHON", script);
            }
        }
        self.run(cargo)
    }

    fn cargo(&self, choices: &Choices, directory: &Path, task: Task) -> Result<Command> {
        let notes = directory.join("dx-wrapper");
        let path = notes.join("plan.json");
        let plan = Plan {
            product: (
                self.product.package.name.to_string(),
                self.product.crate_name(),
            ),
            notes,
            task,
        };
        AtomicFile::write_whole(
            &path,
            &serde_json::to_vec(&plan).map_err(std::io::Error::from)?,
        )?;
        let mut cargo = self.project.cargo();
        cargo
            .current_dir(self.directory)
            .args(choices.arguments())
            .arg("--locked")
            .args(self.offline.then_some("--offline"))
            .args(self.context.jobs.map(|jobs| format!("--jobs={jobs}")))
            .arg("--target-dir")
            .arg(directory)
            .envs(choices.variables())
            .env("RUSTC_WRAPPER", env::current_exe()?)
            .env(PLAN_VARIABLE, path)
            .env_remove("CARGO_TARGET_DIR")
            .env_remove("CARGO_BUILD_BUILD_DIR")
            .env_remove(keys::PASSPHRASE_VARIABLE);
        Ok(cargo)
    }

    fn compilation(&self, target_directory: &Path) -> Result<Compilation> {
        let (project, paths) = (self.project, self.paths);
        let home = project.cargo_home.clone().unwrap_or_default();
        let toolchain = &project.toolchain;
        let sysroot = paths
            .rust_source
            .as_ref()
            .map(|_| self.sysroot_with_source())
            .transpose()?;
        let rust_source = sysroot
            .as_ref()
            .unwrap_or(&toolchain.sysroot)
            .join(RUST_SOURCE);
        let without_source = format!("/rustc/{}", toolchain.version.commit_hash);
        let below_workspace = paths.workspace.as_ref().map(|it| format!("{it}/target"));

        let mut renames = vec![(home.clone(), paths.cargo_home.clone())];
        let registries = home.join("registry").join("src");
        renames.extend(
            children(&registries)
                .into_iter()
                .map(|it| (it, paths.registry.clone())),
        );
        renames.extend([
            (project.root.clone(), paths.workspace.clone()),
            (
                target_directory.to_owned(),
                paths.target_directory.clone().or(below_workspace),
            ),
            (
                rust_source,
                paths.rust_source.clone().or(Some(without_source)),
            ),
        ]);
        let is_usable = |name: &String| can_be_new_name(name);
        let renames = renames
            .into_iter()
            .filter_map(|(ours, theirs)| Some((ours, theirs.filter(is_usable)?)));
        let lenient = self.sysroot.map(|_| format!("-Clink-arg={LENIENT_LINK}"));
        Ok(Compilation {
            renames: renames.collect(),
            crate_directories: project.vendor_directories().chain([registries]).collect(),
            registry: paths.registry.clone().filter(is_usable),
            sysroot,
            rustc_args: self.rustc_args.iter().cloned().chain(lenient).collect(),
        })
    }

    /// The flags are split at spaces, so a name from the binary that has one could add a flag of its own.
    fn c_flags(&self, renames: &[(PathBuf, String)]) -> String {
        let rules = renames
            .iter()
            .map(|(ours, theirs)| format!("-ffile-prefix-map={}={theirs}", ours.display()));
        let is_one_word = |rule: &String| {
            !rule.contains(|c: char| c.is_whitespace() || "\"'\\$`;&|<>()".contains(c))
        };
        let own = env::var(format!("CFLAGS_{TARGET}")).ok();
        own.into_iter()
            .chain(rules.filter(is_one_word))
            .collect::<Vec<_>>()
            .join(" ")
    }

    /// With `rust-src` installed, rustc puts that directory into the paths of generic code. It takes
    /// one file there as the sign of it.
    fn sysroot_with_source(&self) -> Result<PathBuf> {
        let toolchain = &self.project.toolchain;
        let stand_in = self
            .scratch
            .join(format!("sysroot-{:.9}", toolchain.version.commit_hash));
        if !stand_in.exists() {
            AtomicFile::write_whole(
                stand_in.join(RUST_SOURCE).join("library/std/src/lib.rs"),
                b"",
            )?;
            let libraries = Path::new("lib/rustlib").join(TARGET);
            link_directory(
                toolchain.sysroot.join(&libraries),
                stand_in.join(&libraries),
            )
            .cannot("create", &stand_in)?;
        }
        Ok(stand_in)
    }

    fn run(&self, mut command: Command) -> Result<Compiled> {
        let mut cargo = Supervised::spawn(command.stdin(Stdio::null()).stdout(Stdio::piped()))
            .map_err(|error| Failure::from(error).context("cannot run cargo"))?;
        let (mut file, mut native_libraries) = (None, Vec::new());
        let Product { package, target } = self.product;
        for message in cargo
            .child
            .stdout
            .take()
            .into_iter()
            .flat_map(|it| Message::parse_stream(BufReader::new(it)))
        {
            match message? {
                Message::CompilerArtifact(unit)
                    if unit.package_id == package.id
                        && unit.target.name == target.name
                        && unit.target.is_bin() == target.is_bin() =>
                {
                    // A copy in `deps` was built for a build script or a macro.
                    let mut delivered = unit
                        .filenames
                        .into_iter()
                        .filter(|it| !it.with_file_name("").ends_with("deps"));
                    let library = delivered.find(|it| it.extension() == Some("so"));
                    file = unit.executable.or(library).map(PathBuf::from).or(file);
                }
                Message::BuildScriptExecuted(script) => {
                    let places = script
                        .linked_paths
                        .iter()
                        .filter_map(|it| it.as_str().rsplit('=').next());
                    let built = places
                        .map(Path::new)
                        .filter(|it| it.starts_with(&script.out_dir));
                    let archives = built
                        .flat_map(children)
                        .filter(|it| it.extension().is_some_and(|it| it == "a"));
                    native_libraries
                        .extend(archives.map(|it| (package_name(&script.package_id.repr), it)));
                }
                _ => {}
            }
        }
        let has_succeeded = cargo.wait()?.success();
        let failed = || {
            Failure::new(Code::BuildFailed, "the build failed")
                .with_hint("cargo's messages say why")
        };
        let file = file.filter(|_| has_succeeded).ok_or_else(failed)?;
        Ok(Compiled {
            file,
            native_libraries,
        })
    }

    /// The packages that have the `cc` crate for their build scripts.
    pub fn users_of_cc(&self, choices: &Choices) -> Vec<String> {
        let mut cargo = self.project.cargo();
        cargo.args([
            "tree",
            "--locked",
            "--quiet",
            "--edges=normal,build",
            "--invert=cc",
            "--depth=1",
            "--prefix=none",
        ]);
        cargo
            .arg(format!("--package={}", choices.package))
            .args(self.offline.then_some("--offline"));
        let tree = process::text(&mut cargo, Code::BuildFailed).unwrap_or_default();
        let names = tree
            .lines()
            .skip(1)
            .filter_map(|line| line.split(' ').next());
        names
            .filter(|it| !it.is_empty())
            .map(str::to_owned)
            .collect()
    }
}

impl Compiled {
    /// The packages that have code from the compiler that leaves `line` in `.comment`.
    pub fn packages_compiled_by(&self, line: &str) -> Vec<String> {
        let has_line = |path| {
            Bytes::open(path).is_ok_and(|it| memchr::memmem::find(&it, line.as_bytes()).is_some())
        };
        let libraries = self
            .native_libraries
            .iter()
            .filter(|(_, path)| has_line(path));
        let mut names: Vec<_> = libraries.map(|(package, _)| package.clone()).collect();
        names.sort();
        names.dedup();
        names
    }
}

/// Rustc splits a rule at its last `=`, and a long command goes into a file with a flag on each line.
fn can_be_new_name(name: &str) -> bool {
    name.len() <= MAX_DIRECTORY_LEN && !name.contains(|c: char| c == '=' || c.is_control())
}

/// Cargo's id ends in `#name@version`, or in `/name#version` where the directory has that name.
fn package_name(id: &str) -> String {
    let (place, last) = id.rsplit_once('#').unwrap_or_default();
    let name = last.split_once('@').map(|(name, _)| name);
    name.or(place.rsplit('/').next())
        .unwrap_or_default()
        .to_owned()
}

#[cfg(unix)]
use std::os::unix::fs::symlink as link_directory;

#[cfg(not(unix))]
fn link_directory(_: PathBuf, _: PathBuf) -> std::io::Result<()> {
    Err(std::io::ErrorKind::Unsupported.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_name_of_a_directory_cannot_add_a_flag() {
        assert!(can_be_new_name("/home/some one/.cargo"));
        for name in ["/w\n--cfg\nfuzzing", "/w\r", "/w=x", "/w\0"] {
            assert!(!can_be_new_name(name), "{name:?}");
        }
        assert!(!can_be_new_name(&"w".repeat(MAX_DIRECTORY_LEN + 1)));
    }
}
