//! Reading a repository's objects and history, with no working tree.
//!
//! The repository may be a stranger's. None of these commands runs a hook, filter or driver, and none
//! may use a transport, so whatever its configuration names stays unused.

use std::cell::RefCell;
use std::io::{BufRead, BufReader, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::process::{ChildStdin, ChildStdout, Command, Stdio};

use super::{CODE, git, is_full_id};
use crate::error::{Code, Failure, Result};
use crate::system::interrupt::Supervised;
use crate::system::{process, units};

/// Each object is held in memory, and a small pack can hide a huge one.
const MAX_OBJECT_LEN: u64 = 512 << 20;

/// The objects of one repository.
pub(crate) struct Objects {
    git_directory: PathBuf,
    reader: RefCell<Option<Reader>>,
}

pub(crate) struct Object {
    pub id: String,
    pub data: Vec<u8>,
}

/// A branch or tag.
pub(crate) struct Reference {
    /// In full, as `refs/tags/v1`.
    pub name: String,
    /// What it leads to, past a tag object.
    pub target: String,
}

/// A running `git cat-file --batch`.
struct Reader {
    _process: Supervised,
    requests: ChildStdin,
    answers: BufReader<ChildStdout>,
}

impl Objects {
    /// `git_directory` is absolute: a bare repository, or the `.git` of a working tree.
    pub fn at(git_directory: PathBuf) -> Self {
        Self {
            git_directory,
            reader: RefCell::default(),
        }
    }

    fn git(&self) -> Command {
        let mut command = git_in(&self.git_directory);
        command
            .env("GIT_ALLOW_PROTOCOL", "none")
            .env("GIT_NO_LAZY_FETCH", "1")
            .env("GIT_NO_REPLACE_OBJECTS", "1");
        command
    }

    /// The object that `name`, an id or a revision, stands for. `None` if it is not here.
    pub fn read(&self, name: &str) -> Result<Option<Object>> {
        if name.contains(char::is_control) {
            return Ok(None);
        }
        let mut reader = match self.reader.take() {
            Some(reader) => reader,
            None => Reader::start(self.git())?,
        };
        let mut header = String::new();
        // A git that has ended shows below, as an empty answer.
        let _ = reader.requests.write_all(format!("{name}\n").as_bytes());
        reader.answers.read_line(&mut header)?;
        let object = match header.split_whitespace().collect::<Vec<_>>()[..] {
            // Git ends when a partial clone lacks an object and may not fetch it.
            [] => return Ok(None),
            [id, _, len] if is_full_id(id) => Some(Object {
                id: id.to_owned(),
                data: reader.content(len.parse().unwrap_or(u64::MAX))?,
            }),
            _ => None,
        };
        self.reader.replace(Some(reader));
        Ok(object)
    }

    /// The branches, those of remotes too, and the tags.
    pub fn references(&self) -> Result<Vec<Reference>> {
        let mut list = self.git();
        list.args([
            "for-each-ref",
            "--format=%(refname) %(objectname) %(*objectname)",
        ])
        .args(["refs/heads", "refs/remotes", "refs/tags"]);
        let reference = |line: &str| {
            let mut words = line.split_ascii_whitespace();
            Some(Reference {
                name: words.next()?.to_owned(),
                target: words.next_back()?.to_owned(),
            })
        };
        let lines = process::text(&mut list, CODE)?;
        Ok(lines.lines().filter_map(reference).collect())
    }

    /// The commits that `tips` lead to, the newest first: those that change one of `paths`, or all.
    pub fn history(&self, tips: &[&str], paths: &[String]) -> Result<Vec<String>> {
        let mut list = self.git();
        list.args(["rev-list", "--full-history", "--stdin", "--"])
            .args(paths.iter().map(|path| format!(":(top,literal){path}")));
        let commits = output_for(list, tips)?;
        Ok(commits.lines().map(str::to_owned).collect())
    }

    /// The path and blob of each version of each file called `name`, the newest first.
    pub fn versions_of(&self, tips: &[&str], name: &str) -> Result<Vec<(String, String)>> {
        let mut log = self.git();
        log.args(["-c", "log.follow=false", "log", "--stdin", "--full-history"])
            .args(["--format=", "--raw", "-z", "--no-abbrev", "--no-renames"])
            .args(["--root", "--no-color", "--diff-filter=AM", "--"])
            .arg(format!(":(top,glob)**/{name}"));
        let changes = output_for(log, tips)?;
        let fields: Vec<_> = changes.split('\0').collect();
        // Each is `:MODE MODE OLD NEW STATUS`, then the path.
        let version = |[change, path]: &[&str; 2]| {
            Some(((*path).to_owned(), change.rsplit(' ').nth(1)?.to_owned()))
        };
        Ok(fields.as_chunks().0.iter().filter_map(version).collect())
    }

    /// Whether the history is cut short.
    pub fn is_shallow(&self) -> bool {
        let mut ask = self.git();
        let answer = process::text(ask.args(["rev-parse", "--is-shallow-repository"]), CODE);
        answer.is_ok_and(|answer| answer == "true")
    }

    /// The keys and values of the blob `id`, a file such as `.gitmodules`.
    pub fn settings_in(&self, id: &str) -> Result<Vec<(String, String)>> {
        let mut list = self.git();
        list.args(["config", "-z", "--no-includes", "--list", "--blob", id]);
        Ok(settings(&process::text(&mut list, CODE)?))
    }
}

impl Reader {
    fn start(mut git: Command) -> Result<Self> {
        git.args(["cat-file", "--batch"])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null());
        let mut process = spawn(&mut git)?;
        let pipes = process.child.stdin.take().zip(process.child.stdout.take());
        let (requests, answers) = pipes.ok_or_else(|| Failure::new(CODE, "git has no pipes"))?;
        Ok(Self {
            _process: process,
            requests,
            answers: BufReader::new(answers),
        })
    }

    fn content(&mut self, len: u64) -> Result<Vec<u8>> {
        if len > MAX_OBJECT_LEN {
            let most = units::size(MAX_OBJECT_LEN);
            let message = format!("the repository has an object of more than {most}");
            return Err(Failure::new(CODE, message));
        }
        // A line end follows it.
        let mut data = vec![0; len as usize + 1];
        self.answers
            .read_exact(&mut data)
            .map_err(|_| Failure::new(CODE, "the repository has a damaged object"))?;
        data.pop();
        Ok(data)
    }
}

/// Git, tied to one repository.
pub(super) fn git_in(git_directory: &Path) -> Command {
    let mut command = git(git_directory.parent().unwrap_or(git_directory));
    command.arg("--git-dir").arg(git_directory);
    command
}

pub(super) fn spawn(git: &mut Command) -> Result<Supervised> {
    Supervised::spawn(git).map_err(|error| {
        Failure::new(Code::ToolMissing, format!("cannot run `git`: {error}"))
            .with_hint("install git, or put it on PATH")
    })
}

/// A standard input that holds `lines`. Unlike a pipe, a file cannot fill up.
pub(super) fn input_of(lines: &[&str]) -> Result<Stdio> {
    let mut file = tempfile::tempfile()?;
    let text: String = lines.iter().flat_map(|line| [line, "\n"]).collect();
    file.write_all(text.as_bytes())?;
    file.rewind()?;
    Ok(file.into())
}

/// What `git config -z` printed.
pub(super) fn settings(output: &str) -> Vec<(String, String)> {
    let pairs = output.split('\0').filter_map(|it| it.split_once('\n'));
    pairs
        .map(|(key, value)| (key.to_owned(), value.to_owned()))
        .collect()
}

/// What a command that reads revisions from its standard input prints for `tips`.
fn output_for(mut git: Command, tips: &[&str]) -> Result<String> {
    if tips.is_empty() {
        return Ok(String::new());
    }
    let output = git.stdin(input_of(tips)?).output()?;
    if !output.status.success() {
        let said = String::from_utf8_lossy(&output.stderr);
        return Err(Failure::new(CODE, format!("git failed: {}", said.trim())));
    }
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}
