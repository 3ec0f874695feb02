//! The protocol through which the goldens run on another implementation.

use std::fs::File;
use std::io::{Read, Seek, Write};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use wait_timeout::ChildExt;

use super::golden::Answer;
use super::{Params, Skip};

const REFUSED: i32 = 1;
const NOT_IMPLEMENTED: i32 = 3;

/// A program that speaks the protocol.
#[derive(Clone, Debug)]
pub(super) struct Implementation {
    program: String,
    arguments: Vec<String>,
    timeout: Duration,
}

impl Implementation {
    /// Splits `command` into words as a POSIX shell would.
    pub fn new(command: &str, timeout: Duration) -> Result<Self> {
        let words = shlex::split(command).context("the command for --against has an open quote")?;
        let (program, arguments) = words
            .split_first()
            .context("the command for --against is empty")?;
        Ok(Self {
            program: program.clone(),
            arguments: arguments.to_vec(),
            timeout,
        })
    }

    /// Asks the program about one file. The outer error is a breach of the protocol, or a skip.
    pub fn read(&self, format: &str, bytes: &[u8], params: &Params) -> Result<Answer> {
        // Files in place of pipes: the program may seek, and cannot block on a full buffer.
        let [mut input, output, errors] = [
            tempfile::tempfile()?,
            tempfile::tempfile()?,
            tempfile::tempfile()?,
        ];
        input.write_all(bytes)?;
        input.rewind()?;
        let mut child = Command::new(&self.program)
            .args(&self.arguments)
            .arg(format)
            .args(params.iter().map(|(name, value)| format!("{name}={value}")))
            .stdin(input)
            .stdout(output.try_clone()?)
            .stderr(errors.try_clone()?)
            .spawn()
            .with_context(|| format!("cannot start `{}`", self.program))?;
        let Some(status) = child.wait_timeout(self.timeout)? else {
            child.kill()?;
            child.wait()?;
            bail!(
                "no answer within {} s; --timeout allows more",
                self.timeout.as_secs()
            );
        };
        let (output, errors) = (text_of(output)?, text_of(errors)?);
        let output = output.trim_start_matches('\u{feff}');
        let breach = |wanted: &str| {
            format!(
                "{status}, without {wanted} on stdout; stderr: {}",
                errors.trim()
            )
        };
        Ok(match status.code() {
            Some(0) => Ok(serde_json::from_str(output).with_context(|| breach("JSON"))?),
            Some(REFUSED) => {
                Err(serde_json::from_str(output).with_context(|| breach("a refusal code"))?)
            }
            Some(NOT_IMPLEMENTED) => return Err(Skip("not implemented there".to_owned()).into()),
            _ => bail!("{status}; stderr: {}", errors.trim()),
        })
    }
}

fn text_of(mut file: File) -> Result<String> {
    let mut bytes = Vec::new();
    file.rewind()?;
    file.read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}
