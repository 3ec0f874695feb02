//! Downloads that resume and retry. curl does the transfer: it comes with Linux, macOS and
//! Windows, speaks FTP and knows the system's certificates and proxies.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use dx_core::IoContext;
use indicatif::{ProgressBar, ProgressStyle};
use wait_timeout::ChildExt;

use crate::status;

const PROTOCOLS: &str = "=http,https,ftp";
const LONGEST_WAIT: Duration = Duration::from_secs(60);

/// How hard to try.
#[derive(Clone, Copy, Debug, clap::Args)]
pub struct Retries {
    /// How often to try again after a failure that may pass
    #[arg(long, value_name = "N", default_value_t = 4)]
    retries: u32,
    /// The first wait before trying again; each later one is twice as long
    #[arg(long, value_name = "MILLISECONDS", default_value_t = 1000)]
    retry_wait: u64,
}

enum Attempt {
    Complete,
    /// The server cannot continue where the partial file ends.
    CannotResume,
    MayPass(String),
    Hopeless(String),
}

/// Downloads `url`. The file gets the name `to` only when it is whole; until then it is `to.part`,
/// from which a later call continues.
pub fn download(url: &str, to: &Path, policy: Retries) -> Result<()> {
    let part = to.with_added_extension("part");
    let (mut failures, mut wait) = (0, Duration::from_millis(policy.retry_wait));
    loop {
        let offset = len_of(&part);
        match offset {
            0 => status("Downloading", url),
            _ => status("Resuming", format_args!("{url} at byte {offset}")),
        }
        let reason = match attempt(url, &part, offset)? {
            Attempt::Complete => return Ok(fs::rename(&part, to).cannot("create", to)?),
            Attempt::CannotResume => {
                status("Restarting", "since the server cannot resume");
                fs::remove_file(&part).cannot("remove", &part)?;
                continue;
            }
            Attempt::Hopeless(reason) => bail!(
                "cannot download {url}: {reason}\nif you have the file from elsewhere, pass its folder as `--from DIR`"
            ),
            Attempt::MayPass(reason) => reason,
        };
        failures += 1;
        if failures > policy.retries {
            bail!(
                "gave up on {url} after {failures} tries: {reason}\nthe same command continues from here"
            );
        }
        status("Retrying", format_args!("in {wait:.1?}: {reason}"));
        std::thread::sleep(wait);
        wait = LONGEST_WAIT.min(wait * 2);
    }
}

fn attempt(url: &str, part: &Path, offset: u64) -> Result<Attempt> {
    let headers = tempfile::NamedTempFile::new()?.into_temp_path();
    let mut curl = Command::new("curl")
        .args([
            "--disable",
            "--silent",
            "--show-error",
            "--fail",
            "--globoff",
        ])
        .args([
            "--location",
            "--max-redirs",
            "10",
            "--proto",
            PROTOCOLS,
            "--proto-redir",
            PROTOCOLS,
        ])
        .args([
            "--connect-timeout",
            "30",
            "--speed-limit",
            "1",
            "--speed-time",
            "60",
        ])
        .args([
            "--write-out",
            "%{response_code}",
            "--continue-at",
            &offset.to_string(),
        ])
        .args([
            "--dump-header".as_ref(),
            headers.as_os_str(),
            "--output".as_ref(),
            part.as_os_str(),
        ])
        .args(["--url", url])
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .map_err(|error| match error.kind() {
            ErrorKind::NotFound => {
                anyhow!("`curl` is missing; install it with `apt-get install curl`")
            }
            _ => anyhow!("cannot start curl: {error}"),
        })?;

    let style = "{wide_bar} {bytes}/{total_bytes} {bytes_per_sec} {eta}";
    let bar = ProgressBar::no_length()
        .with_style(ProgressStyle::with_template(style)?)
        .with_position(offset);
    while curl.wait_timeout(Duration::from_millis(100))?.is_none() {
        if let Some(rest) = content_length(&fs::read(&headers)?) {
            bar.set_length(offset.saturating_add(rest));
        }
        bar.set_position(len_of(part));
    }
    bar.finish_and_clear();

    let output = curl.wait_with_output()?;
    let response: u16 = String::from_utf8_lossy(&output.stdout).parse().unwrap_or(0);
    let reason = String::from_utf8_lossy(&output.stderr)
        .trim()
        .replace(char::is_control, " ");
    // The exit codes are listed in curl(1).
    Ok(match (output.status.code(), response) {
        (_, 416) | (Some(33 | 36), _) if offset > 0 => Attempt::CannotResume,
        (Some(0), _) => Attempt::Complete,
        (Some(22), 408 | 429 | 500..) => Attempt::MayPass(reason),
        (Some(5..=7 | 16 | 18 | 28 | 35 | 52 | 55 | 56 | 92), _) => Attempt::MayPass(reason),
        _ => Attempt::Hopeless(reason),
    })
}

fn len_of(path: &Path) -> u64 {
    fs::metadata(path).map_or(0, |metadata| metadata.len())
}

/// The length that the last of the responses announces; the others were redirects.
fn content_length(headers: &[u8]) -> Option<u64> {
    let headers = String::from_utf8_lossy(headers).to_ascii_lowercase();
    let last = headers.rsplit("\nhttp/").next()?;
    last.lines()
        .find_map(|line| line.strip_prefix("content-length:"))?
        .trim()
        .parse()
        .ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_length_is_that_of_the_last_response() {
        let redirect = "HTTP/1.1 302 Found\r\nContent-Length: 5\r\n\r\nHTTP/1.1 200 OK\r\n";
        assert_eq!(content_length(redirect.as_bytes()), None);
        assert_eq!(
            content_length(format!("{redirect}content-length: 70\r\n\r\n").as_bytes()),
            Some(70)
        );
    }
}
