//! This executable under the names of the C tools, where it stands in front of Zig.
//!
//! Build scripts may clear their environment, so a tool knows what it is by its own path alone.

mod arguments;
mod compiler;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};
use std::{env, fs, io};

use dx_core::IoContext;

use super::inputs::link_or_copy;
use super::layout::Layout;
use super::notes::{self, Kind};
use super::plan::Plan;
use super::target::Platform;
use super::zig;
use crate::error::Result;

/// The name under which it is rustc's wrapper.
pub(super) const WRAPPER: &str = "cargo-dx";

/// Each is there under this name for the host, and after a target's triple and a hyphen.
const NAMES: [&str; 14] = [
    "cc",
    "gcc",
    "clang",
    "c++",
    "g++",
    "clang++",
    "cpp",
    "as",
    "ld",
    "ar",
    "ranlib",
    "dlltool",
    "objcopy",
    "pkg-config",
];

pub(super) fn install(plan: &Plan, here: &Layout) -> Result<()> {
    let wrapper = here.tool(WRAPPER);
    link_or_copy(&env::current_exe()?, &wrapper)?;
    for (at, platform) in plan.platforms.iter().enumerate() {
        if platform.zig.is_none() {
            continue;
        }
        let mut prefixes = vec![format!("{}-", platform.rust)];
        prefixes.extend((at == 0).then(String::new));
        if platform.rust.ends_with("-windows-gnu") {
            prefixes.push(mingw_prefix(platform));
        }
        for prefix in prefixes {
            for name in NAMES {
                let tool = here.tool(&format!("{prefix}{name}"));
                // A declared program keeps its name.
                if !tool.exists() {
                    link_or_copy(&wrapper, &tool)?;
                }
            }
        }
        let file = cmake_file(platform, here);
        fs::write(&file, cmake_settings(platform, plan)).cannot("write", &file)?;
    }
    Ok(())
}

/// Rustc looks for dlltool under this name.
fn mingw_prefix(platform: &Platform) -> String {
    platform.rust.replace("-pc-windows-gnu", "-w64-mingw32-")
}

pub(super) fn cmake_file(platform: &Platform, layout: &Layout) -> PathBuf {
    layout.0.join(format!("{}.cmake", platform.rust))
}

/// Left to itself, cmake looks for compilers and libraries all over the system.
fn cmake_settings(platform: &Platform, plan: &Plan) -> String {
    let fixed = Layout::fixed();
    let mut text = String::new();
    let mut set = |name: &str, value: &str| {
        text += &format!(
            "set(CMAKE_{name} \"{}\" CACHE STRING \"\")\n",
            value.replace('\\', "/")
        );
    };
    for (name, tool) in [
        ("C_COMPILER", "cc"),
        ("CXX_COMPILER", "c++"),
        ("ASM_COMPILER", "cc"),
        ("AR", "ar"),
        ("C_COMPILER_AR", "ar"),
        ("CXX_COMPILER_AR", "ar"),
        ("RANLIB", "ranlib"),
        ("C_COMPILER_RANLIB", "ranlib"),
        ("CXX_COMPILER_RANLIB", "ranlib"),
    ] {
        set(
            name,
            &fixed
                .tool(&format!("{}-{tool}", platform.rust))
                .to_string_lossy(),
        );
    }
    set("LINK_DEPENDS_USE_LINKER", "OFF");
    if !plan.declared.has_libraries() {
        set("FIND_USE_CMAKE_SYSTEM_PATH", "OFF");
        set("FIND_ROOT_PATH", &fixed.0.to_string_lossy());
        set("FIND_ROOT_PATH_MODE_PROGRAM", "NEVER");
        for kind in ["LIBRARY", "INCLUDE", "PACKAGE"] {
            set(&format!("FIND_ROOT_PATH_MODE_{kind}"), "ONLY");
        }
    }
    if *platform != plan.platforms[0] {
        let systems = ["Linux", "Windows", "Darwin", "FreeBSD", "NetBSD"];
        let system = systems
            .iter()
            .find(|it| platform.rust.contains(&it.to_lowercase()));
        let processor = platform.rust.split('-').next().unwrap_or_default();
        text += &format!("set(CMAKE_SYSTEM_NAME {})\n", system.unwrap_or(&"Generic"));
        text += &format!("set(CMAKE_SYSTEM_PROCESSOR {processor})\n");
    }
    text
}

/// If a hermetic build started this process as one of its tools, acts as that.
pub(crate) fn run_if_called(args: &[OsString]) -> Option<ExitCode> {
    let (program, args) = args.split_first()?;
    let called = Path::new(program)
        .file_name()?
        .to_str()?
        .trim_end_matches(".exe");
    let is_it = |name: &&str| {
        let prefix = called.strip_suffix(name);
        prefix.is_some_and(|it| it.is_empty() || it.ends_with('-'))
    };
    let name = NAMES.into_iter().find(is_it)?;
    let fixed = Layout::fixed();
    env::current_exe()
        .ok()
        .filter(|it| it.starts_with(&fixed.0))?;
    let prefix = &called[..called.len() - name.len()];
    let status = Plan::read(&fixed).and_then(|plan| run(&plan, prefix, name, args));
    Some(status.unwrap_or_else(|error| {
        eprintln!("{called}: error: {error}");
        ExitCode::FAILURE
    }))
}

fn run(plan: &Plan, prefix: &str, name: &str, args: &[OsString]) -> io::Result<ExitCode> {
    let is_named = |it: &&Platform| prefix == format!("{}-", it.rust) || prefix == mingw_prefix(it);
    let platform = plan
        .platforms
        .iter()
        .find(is_named)
        .unwrap_or(&plan.platforms[0]);
    let compile = |language, first: &[&str]| {
        let first = first.iter().map(OsString::from);
        compiler::run(plan, platform, language, first.chain(args.iter().cloned()))
    };
    let tool = match name {
        "cc" | "gcc" | "clang" => return compile("cc", &[]),
        "c++" | "g++" | "clang++" => return compile("c++", &[]),
        "cpp" => return compile("cc", &["-E", "-x", "c"]),
        "as" => return compile("cc", &["-c", "-x", "assembler"]),
        "pkg-config" => return pkg_config(plan, args),
        "ld" => "ld.lld",
        other => other,
    };
    finish(zig::command(&plan.zig).arg(tool).args(args))
}

/// Answers for the declared libraries alone.
fn pkg_config(plan: &Plan, args: &[OsString]) -> io::Result<ExitCode> {
    let args: Vec<_> = args.iter().map(|arg| arg.to_string_lossy()).collect();
    let words = args.iter().filter(|arg| !arg.starts_with('-'));
    let mut names = words
        .flat_map(|arg| arg.split([' ', ',', '<', '>', '=', '!']))
        .filter(|word| word.starts_with(|c: char| c.is_ascii_alphabetic()));
    if let Some(name) = names.find(|name| !plan.declared.has_library(name)) {
        notes::add(Kind::Asked, name);
        eprintln!("Package {name} was not found: a hermetic build sees only declared libraries");
        return Ok(ExitCode::FAILURE);
    }
    match plan
        .declared
        .pkg_config()
        .filter(|_| plan.declared.has_libraries())
    {
        Some(mut real) => finish(real.args(args.iter().map(|arg| &**arg))),
        None if args.iter().any(|arg| arg == "--version") => {
            io::Write::write_all(&mut io::stdout(), b"0.29.2\n").map(|()| ExitCode::SUCCESS)
        }
        None => Ok(ExitCode::from(u8::from(
            !args
                .iter()
                .any(|arg| arg.starts_with("--atleast-pkgconfig")),
        ))),
    }
}

fn finish(command: &mut Command) -> io::Result<ExitCode> {
    Ok(ExitCode::from(u8::from(!command.status()?.success())))
}
