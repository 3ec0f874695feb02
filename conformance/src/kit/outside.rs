//! Tools and data that a checkout may lack. Their absence skips a case.

use std::env;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::Skip;

/// The root of the checkout.
pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .parent()
        .expect("the crate lies in the workspace")
}

/// The path of other people's test files under `DX_TEST_DATA`, or a skip.
pub fn test_data(relative: &str) -> Result<PathBuf> {
    let path = env::var_os("DX_TEST_DATA").map(|root| Path::new(&root).join(relative));
    let skip = || {
        Skip(format!(
            "set DX_TEST_DATA to a folder that holds {relative}"
        ))
        .into()
    };
    path.filter(|path| path.exists()).ok_or_else(skip)
}

/// The folder that `cargo xtask bench` names in `DX_BENCH_<input>`. Without it, the benchmarks
/// with these `titles` are reported as skipped.
pub fn bench_input(input: &str, titles: &[impl Display]) -> Option<PathBuf> {
    let root = env::var_os(format!("DX_BENCH_{input}"));
    if root.is_none() {
        for title in titles {
            println!("skipped\t{title}\tDX_BENCH_{input} is not set");
        }
    }
    root.map(PathBuf::from)
}

/// An outside program, looked for on `PATH`.
#[derive(Clone, Copy, Debug)]
pub struct Tool {
    /// The name of the program.
    pub name: &'static str,
    /// The command that installs it.
    pub install: &'static str,
}

impl Tool {
    /// A command that starts the program, or a skip that says how to install it.
    pub fn command(self) -> Result<Command> {
        let file = format!("{}{}", self.name, env::consts::EXE_SUFFIX);
        let dirs = env::var_os("PATH").unwrap_or_default();
        let found = env::split_paths(&dirs)
            .map(|dir| dir.join(&file))
            .find(|path| path.is_file());
        let skip = || {
            Skip(format!(
                "`{}` is missing; install it with `{}`",
                self.name, self.install
            ))
        };
        Ok(Command::new(found.ok_or_else(skip)?))
    }
}

/// Runs a command and returns its stdout. Any exit status but 0 is an error that quotes stderr.
pub fn run(command: &mut Command) -> Result<Vec<u8>> {
    let output = command
        .output()
        .with_context(|| format!("cannot start {command:?}"))?;
    let errors = String::from_utf8_lossy(&output.stderr);
    ensure!(
        output.status.success(),
        "{command:?}: {}: {}",
        output.status,
        errors.trim()
    );
    Ok(output.stdout)
}

/// A command that runs `script` from `conformance/python`, or a skip if Python lacks `module`.
///
/// The Python that `.ci/install-tools` sets up is preferred to the one on `PATH`.
pub fn python(script: &str, module: &str) -> Result<Command> {
    const PYTHON: Tool = Tool {
        name: "python3",
        install: "apt-get install python3",
    };
    let own = repository().join("target/tools/python/bin/python");
    let python = || match cfg!(unix) && own.is_file() {
        true => Ok(Command::new(&own)),
        false => PYTHON.command(),
    };
    if run(python()?.args(["-c", &format!("import {module}")])).is_err() {
        let install = "pip install -r conformance/python/requirements.txt";
        return Err(Skip(format!(
            "Python lacks `{module}`; install it with `{install}`"
        ))
        .into());
    }
    let mut command = python()?;
    command.arg(repository().join("conformance/python").join(script));
    Ok(command)
}
