//! This executable as cargo's `RUSTC_WRAPPER` for the rebuild of someone else's binary.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};
use std::{env, fs, io};

use serde::{Deserialize, Serialize};

use crate::build::LinkLine;
use crate::build::arguments::{self, codegen, values_of};

/// Holds the path of the [`Plan`].
pub(super) const PLAN_VARIABLE: &str = "CARGO_DX_FOREIGN_PLAN";

/// Lets the link on this machine go through where C code was compiled for another C library.
pub(super) const LENIENT_LINK: &str = "-Wl,--unresolved-symbols=ignore-all";

/// What the wrapper does to each call.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Plan {
    /// The package and the crate that are wanted.
    pub product: (String, String),
    /// Where the plan is, and whatever else the wrapper needs to write.
    pub notes: PathBuf,
    pub task: Task,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Task {
    Compile(Compilation),
    /// Compiles nothing but an empty crate with the product's identity, to LLVM's text in this file.
    Identify(PathBuf),
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Compilation {
    /// Our directories and the maker's names for them. The last that matches wins.
    pub renames: Vec<(PathBuf, String)>,
    /// The directories below which we have published crates.
    pub crate_directories: Vec<PathBuf>,
    /// The directory in which the maker had them.
    pub registry: Option<String>,
    /// A sysroot that seems to have the standard library's source, as the maker's had.
    pub sysroot: Option<PathBuf>,
    /// For the product alone.
    pub rustc_args: Vec<String>,
}

/// If cargo started this process to run rustc for such a rebuild, does so.
pub(crate) fn run_if_called(args: &[OsString]) -> Option<ExitCode> {
    let plan = env::var_os(PLAN_VARIABLE)?;
    let (rustc, args) = args.get(1..)?.split_first()?;
    Some(run(plan.as_ref(), rustc, args).unwrap_or_else(|error| {
        eprintln!("error: cargo-dx cannot run `{}`: {error}", rustc.display());
        ExitCode::from(2)
    }))
}

fn run(plan: &Path, rustc: &OsString, args: &[OsString]) -> io::Result<ExitCode> {
    let plan: Plan = serde_json::from_slice(&fs::read(plan)?)?;
    let mut args = arguments::expand(args)?;
    let name = values_of(&args, "--crate-name").next().unwrap_or_default();
    let is_script = name.starts_with("build_script_");
    let is_linked =
        !is_script && values_of(&args, "--crate-type").any(|it| matches!(it, "bin" | "cdylib"));
    let is_product =
        is_linked && plan.product.0 == variable("CARGO_PKG_NAME") && plan.product.1 == name;
    // Any other call is a question about the compiler.
    let is_compilation = values_of(&args, "--out-dir").next().is_some();
    match &plan.task {
        Task::Compile(compilation) if is_compilation => {
            compilation.rewrite(&mut args, is_linked, is_product)
        }
        Task::Identify(answer) if is_product => args = identifying(&args, answer)?,
        Task::Identify(_) if is_script => {
            return write_idle_script(&args).map(|()| ExitCode::SUCCESS);
        }
        Task::Identify(_) if is_compilation => return Ok(ExitCode::SUCCESS),
        _ => {}
    }
    let status = Command::new(rustc)
        .args(arguments::fit(args, &plan.notes)?)
        .status()?;
    Ok(ExitCode::from(u8::from(!status.success())))
}

impl Compilation {
    fn rewrite(&self, args: &mut Vec<OsString>, is_linked: bool, is_product: bool) {
        if is_linked {
            args.extend(LinkLine::flags(args));
        }
        if is_product {
            args.extend(self.rustc_args.iter().map(OsString::from));
        }
        if let Some(sysroot) = &self.sysroot {
            args.extend(["--sysroot".into(), sysroot.into()]);
        }
        let directory = PathBuf::from(variable("CARGO_MANIFEST_DIR"));
        let is_published = self
            .crate_directories
            .iter()
            .any(|it| directory.starts_with(it));
        let own = self
            .registry
            .as_ref()
            .filter(|_| is_published)
            .map(|registry| {
                let name = format!(
                    "{}-{}",
                    variable("CARGO_PKG_NAME"),
                    variable("CARGO_PKG_VERSION")
                );
                (
                    directory,
                    Path::new(registry).join(name).display().to_string(),
                )
            });
        let renames = self.renames.iter().chain(&own);
        args.extend(renames.map(|(ours, theirs)| {
            format!("--remap-path-prefix={}={theirs}", ours.display()).into()
        }));
    }
}

/// The hash in a crate's symbols comes from its name, its type and cargo's `-C metadata`, and not
/// from its code.
fn identifying(args: &[OsString], answer: &Path) -> io::Result<Vec<OsString>> {
    let source = answer.with_extension("rs");
    fs::write(
        &source,
        "#![allow(warnings)]\n#[no_mangle] pub extern \"C\" fn f() {}\nfn main() {}\n",
    )?;
    let kept = ["--crate-name", "--crate-type"].into_iter();
    let kept =
        kept.flat_map(|flag| values_of(args, flag).map(move |value| format!("{flag}={value}")));
    let metadata = codegen(args, "metadata").map(|value| format!("-Cmetadata={value}"));
    let output = [
        "-Ccodegen-units=1".to_owned(),
        format!("--emit=llvm-ir={}", answer.display()),
    ];
    let place = [
        source.into(),
        "--out-dir".into(),
        answer.with_file_name("").into(),
    ];
    Ok(kept
        .chain(metadata)
        .chain(output)
        .map(OsString::from)
        .chain(place)
        .collect())
}

/// Cargo runs a build script before it goes on, so there must be one.
fn write_idle_script(args: &[OsString]) -> io::Result<()> {
    let value = |flag| values_of(args, flag).next().unwrap_or_default();
    let suffix = codegen(args, "extra-filename").next().unwrap_or_default();
    let path = Path::new(value("--out-dir")).join(format!("{}{suffix}", value("--crate-name")));
    super::link::write_script(&path, "")
}

fn variable(name: &str) -> String {
    env::var(name).unwrap_or_default()
}
