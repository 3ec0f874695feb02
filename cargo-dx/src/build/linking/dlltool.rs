//! This executable in front of MinGW's dlltool, which rustc runs for each `raw-dylib` import.
//!
//! Dlltool names symbols after the path of its output, a temporary one. So it is run in that
//! directory, with a name that depends on the crate alone. No two crates may share the name, or the
//! linker would join their tables of imports.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};
use std::{env, fs, io};

use super::Additions;
use crate::build::arguments::{codegen, values_of};

/// Holds the path of the real dlltool.
const PROGRAM_VARIABLE: &str = "CARGO_DX_DLLTOOL";
/// Holds what tells this crate from the others.
const CRATE_VARIABLE: &str = "CARGO_DX_DLLTOOL_CRATE";

/// `None` if there is no dlltool to stand in front of.
pub(super) fn additions(args: &[OsString], target: &str) -> Option<Additions> {
    let usual = match cfg!(windows) {
        true => "dlltool.exe".to_owned(),
        false => format!("{}-w64-mingw32-dlltool", target.split('-').next()?),
    };
    let chosen = Path::new(codegen(args, "dlltool").last().unwrap_or(&usual));
    let program = match chosen.components().count() {
        1 => env::split_paths(&env::var_os("PATH")?)
            .map(|directory| directory.join(chosen))
            .find(|file| file.is_file())?,
        _ => chosen.to_owned(),
    };
    let name = values_of(args, "--crate-name").next()?;
    let identity = format!("{name}-{}", codegen(args, "metadata").next()?);
    let mut option = OsString::from("-Cdlltool=");
    option.push(env::current_exe().ok()?);
    Some(Additions {
        args: vec![option],
        variables: vec![
            (PROGRAM_VARIABLE, std::path::absolute(program).ok()?.into()),
            (CRATE_VARIABLE, identity.into()),
        ],
    })
}

/// If rustc started this process as its dlltool, acts as that.
pub(crate) fn run_if_called(args: &[OsString]) -> Option<ExitCode> {
    let program = env::var_os(PROGRAM_VARIABLE)?;
    let output = args.iter().position(|arg| arg == "-l")? + 1;
    let is_done = run(&program, &args[1..], Path::new(args.get(output)?)).unwrap_or_else(|error| {
        eprintln!("cargo-dx cannot run `{}`: {error}", program.display());
        false
    });
    Some(if is_done {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}

fn run(program: &OsString, args: &[OsString], output: &Path) -> io::Result<bool> {
    let directory = output.parent().unwrap_or(output);
    let mut name = env::var_os(CRATE_VARIABLE).unwrap_or_default();
    name.push("-");
    name.push(output.file_name().unwrap_or_default());
    let local = |arg: &OsString| match Path::new(arg) {
        path if path == output => PathBuf::from(&name),
        path => path.strip_prefix(directory).unwrap_or(path).to_owned(),
    };
    let mut dlltool = Command::new(program);
    let is_done = dlltool
        .current_dir(directory)
        .args(args.iter().map(local))
        .status()?
        .success();
    if is_done {
        fs::rename(directory.join(name), output)?;
    }
    Ok(is_done)
}
