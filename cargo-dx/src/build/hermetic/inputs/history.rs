//! The git repository that build scripts see: the one commit, detached, with the recorded tags.
//!
//! Any clone that has the commit can give this, whatever its branch, depth, remotes or settings.

use std::fs;
use std::io::{Seek, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use dx_core::IoContext;

use crate::build::Build;
use crate::build::hermetic::still::{HOST_NAME, USER};
use crate::error::{Code, Failure, Result};
use crate::system::git::{LOCATING_VARIABLES, Repository};
use crate::system::text::escape;
use crate::system::{paths, process};

/// Git in the user's repository, with their settings.
fn git(directory: &Path) -> Command {
    let mut command = Command::new("git");
    command
        .current_dir(directory)
        .args(["-c", "core.fsmonitor=false"]);
    command.env("GIT_NO_REPLACE_OBJECTS", "1");
    for name in LOCATING_VARIABLES {
        command.env_remove(name);
    }
    command
}

/// Git in the copy, with none of the user's settings.
fn plain_git(directory: &Path) -> Command {
    let mut command = git(directory);
    command.env_clear().env("GIT_CONFIG_NOSYSTEM", "1");
    let needed = ["PATH", "SystemRoot"].map(|name| Some((name, std::env::var_os(name)?)));
    command.envs(needed.into_iter().flatten());
    command
}

/// The files that git tracks, in submodules too.
pub(super) fn tracked(repository: &Repository) -> Result<Vec<PathBuf>> {
    let mut list = git(&repository.top);
    let names = process::output(
        list.args(["ls-files", "-z", "--recurse-submodules"]),
        Code::Git,
    )?;
    let names = names
        .split(|byte| *byte == 0)
        .filter(|name| !name.is_empty());
    Ok(names
        .map(|name| repository.top.join(paths::from_output(name)))
        .collect())
}

/// Makes `copy`, which has the files of `original`, a repository.
pub(super) fn write(
    original: &Repository,
    copy: &Path,
    build: &Build<'_>,
    is_dirty: bool,
) -> Result<()> {
    let Some(head) = original.head() else {
        return Ok(());
    };
    let (commit, home) = (&head.commit, copy.join(".git"));
    let format = match commit.len() {
        40 => "repositoryformatversion = 0",
        _ => "repositoryformatversion = 1\n[extensions]\nobjectformat = sha256",
    };
    let config = format!("[core]\nabbrev = 7\nfilemode = {}\n{format}\n", cfg!(unix));
    for directory in ["objects/pack", "refs/heads", "refs/tags"] {
        fs::create_dir_all(home.join(directory)).cannot("create", &home)?;
    }
    let line = format!("{commit}\n");
    for (name, text) in [("HEAD", &line), ("shallow", &line), ("config", &config)] {
        fs::write(home.join(name), text).cannot("write to", &home)?;
    }

    let mut objects = git(&original.top);
    objects.args([
        "pack-objects",
        "--revs",
        "--stdout",
        "--quiet",
        "--window=0",
        "--compression=0",
    ]);
    let pack = feed(
        &mut objects,
        format!("--shallow {commit}\n{commit}\n").as_bytes(),
    )?;
    let run = |args: &[&str], input: &[u8]| feed(plain_git(copy).args(args), input);
    run(&["index-pack", "--stdin"], &pack)?;
    run(&["read-tree", "HEAD"], b"")?;
    run(
        &["update-index", "-q", "--ignore-missing", "--refresh"],
        b"",
    )?;
    if !is_dirty {
        // The rest of the repository may have changes, which are no part of this build.
        let changed = run(&["diff-files", "--name-only", "-z"], b"")?;
        let mark = ["update-index", "--assume-unchanged", "-z", "--stdin"];
        if !changed.is_empty() {
            run(&mark, &changed)?;
        }
    }

    // A record only selects among the tags that the source has.
    let confirmed = original.tags_of_head();
    for name in &build.options.tags {
        if !confirmed.contains(name) {
            build.context.progress().warn(format_args!(
                "the maker had the tag `{}` on this commit, and this source does not; a build that reads tags will differ until you run `git fetch --tags`",
                escape(name)
            ));
            continue;
        }
        // Some CI systems turn an annotated tag into a light one, so all are written anew.
        let tagger = format!("{USER} <{USER}@{HOST_NAME}> {} +0000", head.time);
        let tag = format!("object {commit}\ntype commit\ntag {name}\ntagger {tagger}\n\n{name}\n");
        let id = run(
            &["hash-object", "-t", "tag", "-w", "--stdin"],
            tag.as_bytes(),
        )?;
        let id = String::from_utf8_lossy(id.trim_ascii());
        run(&["update-ref", &format!("refs/tags/{name}"), &id], b"")?;
    }
    Ok(())
}

/// Runs `git` with `input`, and gives its output.
fn feed(git: &mut Command, input: &[u8]) -> Result<Vec<u8>> {
    let mut file = tempfile::tempfile()?;
    file.write_all(input).and_then(|()| file.rewind())?;
    let output = git.stdin(file).output()?;
    let said = String::from_utf8_lossy(&output.stderr);
    match output.status.success() {
        true => Ok(output.stdout),
        false => Err(Failure::new(
            Code::Git,
            format!("git failed: {}", said.trim()),
        )),
    }
}
