//! Running cargo, rustc, rustup and git for their output.

use std::path::Path;
use std::process::{Command, Stdio};

use crate::error::{Code, Failure, Result};

/// Runs `command` and gives its stdout. A failure has `code` and the program's own words.
pub(crate) fn output(command: &mut Command, code: Code) -> Result<Vec<u8>> {
    let program = Path::new(command.get_program())
        .file_stem()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned();
    let output = command.stdin(Stdio::null()).output().map_err(|error| {
        Failure::new(
            Code::ToolMissing,
            format!("cannot run `{program}`: {error}"),
        )
        .with_hint(format!("install {program}, or put it on PATH"))
    })?;
    if output.status.success() {
        return Ok(output.stdout);
    }
    let said = String::from_utf8_lossy(&output.stderr);
    let said = anstream::adapter::strip_str(said.trim()).to_string();
    Err(Failure::new(
        code,
        format!("{program} failed: {}", said.trim_start_matches("error: ")),
    ))
}

/// As [`output`], as text without the final line end.
pub(crate) fn text(command: &mut Command, code: Code) -> Result<String> {
    Ok(String::from_utf8_lossy(&output(command, code)?)
        .trim_end_matches(['\r', '\n'])
        .to_owned())
}
