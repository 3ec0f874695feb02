//! Partial clones of repositories whose URLs may come from strangers.
//!
//! A clone is bare and has no remote in its configuration, so nothing is checked out, no credential is
//! stored, and git fetches only when it is told to here.

use std::cell::Cell;
use std::fs::{self, File};
use std::io::{Read, Seek};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use dx_core::IoContext;

use super::objects::{Objects, git_in, input_of, settings, spawn};
use super::{CODE, is_full_id};
use crate::error::{Failure, Result};
use crate::system::{files, process, units};

const FILTER: &str = "blob:none";
const PAUSES_BEFORE_RETRIES: [Duration; 2] = [Duration::from_millis(500), Duration::from_secs(2)];
/// What git says of a fault that may pass.
const PASSING_FAULTS: [&str; 7] = [
    "error: 429",
    "error: 5",
    "RPC failed",
    "early EOF",
    "unexpected disconnect",
    "Connection reset",
    "Empty reply",
];
const MAX_MESSAGE_LEN: u64 = 2000;

/// What fetching may cost for one repository.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FetchLimits {
    pub time: Duration,
    pub size: u64,
}

impl Default for FetchLimits {
    fn default() -> Self {
        Self {
            time: Duration::from_secs(600),
            size: 2 << 30,
        }
    }
}

/// Who chose a URL.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Chooser {
    /// Only https is used, with no credentials, unless the user's `insteadOf` names the host.
    Stranger,
    /// Any transport and credential helper that the user's git has is used.
    User,
    /// The user is also waiting for this one repository, so git may prompt, and has no limits.
    WaitingUser,
}

/// Where clones are kept, and the terms on which they are fetched.
#[derive(Debug)]
pub(crate) struct Clones {
    directory: PathBuf,
    limits: FetchLimits,
    pub is_offline: bool,
    /// The user's `insteadOf`: each prefix, and what takes its place.
    rewrites: Vec<(String, String)>,
}

/// One clone, and the repository that it is filled from.
pub(crate) struct Remote {
    git_directory: PathBuf,
    url: String,
    /// Whether `url` has been through the user's `insteadOf`, which git must then not apply.
    is_rewritten: bool,
    chooser: Chooser,
    is_local: bool,
    is_offline: bool,
    limits: FetchLimits,
    spent: Cell<Duration>,
}

impl Clones {
    /// `directory` is absolute.
    pub fn new(directory: PathBuf, limits: FetchLimits, is_offline: bool) -> Self {
        // Naming no real repository keeps the settings of one that holds `directory` out.
        let mut list = git_in(&directory.join("none"));
        list.args(["config", "-z", "--get-regexp", r"^url\..*\.insteadof$"]);
        let rewrite = |(key, prefix): (String, String)| {
            let base = key.strip_prefix("url.")?.strip_suffix(".insteadof")?;
            Some((prefix, base.to_owned()))
        };
        let found = settings(&process::text(&mut list, CODE).unwrap_or_default());
        Self {
            rewrites: found.into_iter().filter_map(rewrite).collect(),
            directory,
            limits,
            is_offline,
        }
    }

    /// What the user's `insteadOf` makes of `url`, if it applies.
    pub fn rewritten(&self, url: &str) -> Option<String> {
        let (prefix, base) = self.rewrite_for(url)?;
        Some(format!("{base}{}", &url[prefix.len()..]))
    }

    fn rewrite_for(&self, url: &str) -> Option<&(String, String)> {
        let fitting = self.rewrites.iter().filter(|it| url.starts_with(&it.0));
        fitting.rev().max_by_key(|(prefix, _)| prefix.len())
    }

    /// Whether an `insteadOf` that was meant for one host also fits `url`, whose host only begins like it.
    /// Git would then send that host whatever credentials the rewrite holds.
    pub fn mistakes_host_of(&self, url: &str) -> bool {
        self.rewrites.iter().any(|it| ends_inside_host(&it.0, url))
    }

    /// The clone called `name`, a plain file name. It need not exist yet.
    pub fn remote(&self, name: &str, url: &str, chooser: Chooser) -> Remote {
        let rewritten = self.rewritten(url);
        let rewrite = self.rewrite_for(url).zip(rewritten.as_deref());
        let is_users_host = rewrite.is_some_and(|((_, base), url)| host_start(url) < base.len());
        let chooser = match chooser {
            Chooser::Stranger if is_users_host => Chooser::User,
            chooser => chooser,
        };
        // A rewrite of `https://` to `https://token@` would give that token to whatever host is named.
        let plain = (rewritten.as_deref())
            .filter(|_| chooser == Chooser::Stranger)
            .map(without_users);
        Remote {
            git_directory: self.directory.join(format!("{name}.git")),
            is_local: is_local(rewritten.as_deref().unwrap_or(url)),
            chooser,
            is_rewritten: plain.is_some(),
            url: plain.unwrap_or_else(|| url.to_owned()),
            is_offline: self.is_offline,
            limits: self.limits,
            spent: Cell::default(),
        }
    }
}

/// `text` without the user and password of any URL in it. Git quotes the user, which is often a token.
fn without_users(text: &str) -> String {
    let mut parts: Vec<_> = text.split("://").collect();
    for part in parts.iter_mut().skip(1) {
        let whole = *part;
        let host_end = whole.find(['/', ' ']).unwrap_or(whole.len());
        *part = &whole[whole[..host_end].rfind('@').map_or(0, |at| at + 1)..];
    }
    parts.join("://")
}

/// How long the scheme and the user of `url` are. A rewrite of no more than these leaves the host to a stranger.
fn host_start(url: &str) -> usize {
    let start = url.find("://").map_or(0, |at| at + 3);
    let authority = url[start..].split('/').next().unwrap_or_default();
    start + authority.rfind('@').map_or(0, |at| at + 1)
}

fn ends_inside_host(prefix: &str, url: &str) -> bool {
    let host = prefix.split_once("://").map_or("", |it| it.1);
    let rest = url.strip_prefix(prefix);
    !host.is_empty() && !host.contains('/') && rest.is_some_and(|rest| !rest.starts_with('/'))
}

/// Whether `url` is a place on this machine.
pub(crate) fn is_local(url: &str) -> bool {
    url.starts_with("file://") || Path::new(url).is_absolute()
}

impl Remote {
    pub fn objects(&self) -> Objects {
        Objects::at(self.git_directory.clone())
    }

    /// Whether a fetch has ever run to its end.
    pub fn is_filled(&self) -> bool {
        self.mark().exists()
    }

    fn mark(&self) -> PathBuf {
        self.git_directory.join("filled")
    }

    /// Brings the branches and tags up to date, with all their commits and trees but no file.
    pub fn fetch_history(&self) -> Result<()> {
        let references = [
            "+refs/heads/*:refs/remotes/origin/*",
            "+refs/tags/*:refs/tags/*",
        ];
        self.fetch(&["--prune"], &references)
    }

    /// Fetches one commit and its trees, with no history. Use a clone of its own for that.
    pub fn fetch_alone(&self, commit: &str) -> Result<()> {
        self.fetch(&["--depth=1"], &[commit])
    }

    /// Fetches ids or refspecs. A file's content comes only if its own id is among them.
    pub fn fetch_wanted(&self, wanted: &[&str]) -> Result<()> {
        self.fetch(&[], wanted)
    }

    fn fetch(&self, flags: &[&str], wanted: &[&str]) -> Result<()> {
        if self.is_offline {
            let message = "it is not in the cache, and `--offline` allows no fetching";
            return Err(Failure::new(CODE, message).with_hint("run once without `--offline`"));
        }
        let lock_path = self.git_directory.with_extension("lock");
        let lock = File::create(&lock_path).cannot("create", &lock_path)?;
        lock.lock().cannot("lock", &lock_path)?;
        self.prepare("sha1")?;
        let mut pauses = PAUSES_BEFORE_RETRIES.iter();
        let mut is_format_open = !self.is_filled();
        loop {
            let Err(failure) = self.attempt(flags, wanted) else {
                return Ok(fs::write(self.mark(), "").cannot("write", self.mark())?);
            };
            let says = |words: &&str| failure.message().contains(words);
            if says(&"mismatched algorithms") && std::mem::take(&mut is_format_open) {
                self.prepare("sha256")?;
            } else if let Some(pause) = pauses.next()
                && !self.is_local
                && PASSING_FAULTS.iter().any(says)
            {
                std::thread::sleep(*pause);
            } else {
                if !self.is_filled() {
                    let _ = fs::remove_dir_all(&self.git_directory);
                }
                return Err(failure);
            }
        }
    }

    /// Makes an empty repository, or clears away what an interrupted fetch left in one.
    fn prepare(&self, object_format: &str) -> Result<()> {
        let directory = &self.git_directory;
        if self.is_filled() {
            let is_leftover = |file: &PathBuf| {
                let name = file.file_name().unwrap_or_default().to_string_lossy();
                name.starts_with("tmp_pack_") || name.ends_with(".lock")
            };
            for file in files::below(directory).into_iter().filter(is_leftover) {
                let _ = fs::remove_file(file);
            }
            return Ok(());
        }
        let _ = fs::remove_dir_all(directory);
        let settings = format!(
            "[core]\nrepositoryformatversion = 1\nbare = true\n\
             [extensions]\nobjectformat = {object_format}\n"
        );
        let create = || {
            fs::create_dir_all(directory.join("objects/pack"))?;
            fs::create_dir_all(directory.join("refs"))?;
            fs::write(directory.join("config"), settings)?;
            fs::write(directory.join("HEAD"), "ref: refs/heads/none\n")
        };
        Ok(create().cannot("create", directory)?)
    }

    fn command(&self, offers_commits: bool) -> Command {
        let mut git = git_in(&self.git_directory);
        let no_hooks = self.git_directory.join("no-hooks");
        let mut set = |setting: &str| _ = git.args(["-c", setting]);
        set(&format!("core.hooksPath={}", no_hooks.display()));
        set(&format!("remote.dx.url={}", self.url));
        if self.is_rewritten {
            // The longest match wins. Git would end the key at a `=`.
            let start = self.url.split('=').next().unwrap_or_default();
            set(&format!("url.{start}.insteadOf={start}"));
        }
        set(&format!("remote.dx.partialCloneFilter={FILTER}"));
        set("remote.dx.promisor=true");
        set("protocol.version=2");
        // A server leaves out whatever the commits that we say we have lead to, files too.
        if !offers_commits {
            set("fetch.negotiationAlgorithm=noop");
        }
        set("fetch.unpackLimit=1");
        set("fetch.writeCommitGraph=false");
        set("maintenance.auto=false");
        set("gc.auto=0");
        if self.is_local {
            set("remote.dx.uploadPack=git -c uploadpack.allowFilter=true upload-pack");
        }
        if self.chooser != Chooser::WaitingUser {
            set("credential.interactive=false");
        }
        if self.chooser == Chooser::Stranger {
            set("credential.helper=");
            set("http.extraHeader=");
            let allowed = std::env::var("GIT_ALLOW_PROTOCOL");
            let is_barred = allowed.is_ok_and(|list| !list.split(':').any(|it| it == "https"));
            let protocol = if is_barred { "none" } else { "https" };
            git.env("GIT_ALLOW_PROTOCOL", protocol);
        }
        if self.chooser != Chooser::WaitingUser {
            git.envs([
                ("GIT_TERMINAL_PROMPT", "0"),
                ("GIT_ASKPASS", ""),
                ("GCM_INTERACTIVE", "never"),
                ("SSH_ASKPASS", "false"),
                ("SSH_ASKPASS_REQUIRE", "force"),
            ]);
        }
        git.env("GIT_NO_LAZY_FETCH", "1")
            .args(["fetch", "--quiet", "--no-tags", "--no-write-fetch-head"])
            .args(["--no-recurse-submodules", "--stdin"])
            .arg(format!("--filter={FILTER}"));
        git
    }

    fn attempt(&self, flags: &[&str], wanted: &[&str]) -> Result<()> {
        let mut log = tempfile::tempfile()?;
        let mut git = self.command(!wanted.iter().any(|it| is_full_id(it)));
        git.args(flags)
            .arg("dx")
            .stdin(input_of(wanted)?)
            .stdout(Stdio::null())
            .stderr(log.try_clone()?);
        let is_done = match self.chooser {
            Chooser::WaitingUser => git.status().cannot("run", "git")?.success(),
            _ => self.within_limits(&mut git, &log)?,
        };
        if is_done {
            return Ok(());
        }
        let mut said = Vec::new();
        log.rewind()?;
        log.take(MAX_MESSAGE_LEN).read_to_end(&mut said)?;
        let said = String::from_utf8_lossy(&said).replace("fatal: ", "");
        // What follows a blank line is general advice.
        let lines = said.lines().take_while(|line| !line.is_empty());
        let lines: Vec<_> = lines.filter(|it| !it.starts_with("warning:")).collect();
        let message = format!("git failed: {}", without_users(&lines.join("; ")));
        Err(Failure::new(CODE, message))
    }

    /// Whether `git` succeeded. It is stopped when it goes past a limit.
    fn within_limits(&self, git: &mut Command, log: &File) -> Result<bool> {
        const TICK: Duration = Duration::from_millis(4);
        const TICKS_BETWEEN_WEIGHINGS: u64 = 50;
        let (start, before) = (Instant::now(), self.spent.get());
        let mut process = spawn(git)?;
        let mut ticks = 0;
        loop {
            let status = process.child.try_wait()?;
            self.spent.set(before + start.elapsed());
            ticks += 1;
            if (status.is_some() || ticks % TICKS_BETWEEN_WEIGHINGS == 0)
                && self.size() + log.metadata()?.len() > self.limits.size
            {
                let message = format!("it is larger than {}", units::size(self.limits.size));
                return Err(Failure::new(CODE, message).with_hint("raise `--max-clone-size`"));
            }
            if let Some(status) = status {
                return Ok(status.success());
            }
            if self.spent.get() > self.limits.time {
                let most = units::count(self.limits.time.as_secs(), "second");
                let message = format!("fetching it took more than {most}");
                return Err(Failure::new(CODE, message).with_hint("raise `--timeout`"));
            }
            std::thread::sleep(TICK);
        }
    }

    fn size(&self) -> u64 {
        let files = files::below(&self.git_directory.join("objects"));
        let sizes = files.iter().filter_map(|file| file.metadata().ok());
        sizes.map(|metadata| metadata.len()).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_git_says_loses_its_credentials() {
        assert_eq!(
            without_users("no Password for 'https://token@a.example': ask me@b.example"),
            "no Password for 'https://a.example': ask me@b.example"
        );
    }

    #[test]
    fn a_rewrite_for_one_host_is_not_for_its_lookalikes() {
        for (prefix, url, expected) in [
            ("https://a.example", "https://a.example.invalid/x", true),
            ("https://a.example", "https://a.example@b.example/x", true),
            ("https://a.example", "https://a.example/x", false),
            ("https://a.example", "https://b.example/x", false),
            ("https://a.example/", "https://a.example/x", false),
            ("git://", "git://a.example/x", false),
        ] {
            assert_eq!(ends_inside_host(prefix, url), expected, "{prefix} {url}");
        }
    }

    #[test]
    fn a_rewrite_of_the_scheme_trusts_no_host() {
        for (prefix, base, expected) in [
            ("git://", "https://", Chooser::Stranger),
            ("git:", "https:", Chooser::Stranger),
            ("git://", "ssh://git@", Chooser::Stranger),
            ("git://", "https://mirror.example/", Chooser::User),
            ("git://a.example/", "git@a.example:", Chooser::User),
            ("git://a.example/", "file:///mirror/", Chooser::User),
        ] {
            let clones = Clones {
                directory: PathBuf::new(),
                limits: FetchLimits::default(),
                is_offline: true,
                rewrites: vec![(prefix.to_owned(), base.to_owned())],
            };
            let remote = clones.remote("x", "git://a.example/x", Chooser::Stranger);
            assert_eq!(remote.chooser, expected, "{base}");
        }
    }

    #[test]
    fn a_token_in_a_rewrite_of_the_scheme_reaches_no_strangers_host() {
        let directory = tempfile::tempdir().unwrap();
        let clones = Clones {
            directory: directory.path().to_owned(),
            limits: FetchLimits::default(),
            is_offline: true,
            rewrites: vec![("https://".to_owned(), "https://token@".to_owned())],
        };
        for url in ["https://a.example/x", "https://a.example/x=y"] {
            let fetch = clones.remote("x", url, Chooser::Stranger).command(false);
            let mut ask = Command::new("git");
            ask.args(["-c", "url.https://token@.insteadOf=https://"])
                .args(fetch.get_args().take_while(|it| *it != "fetch"))
                .args(["ls-remote", "--get-url", "dx"]);
            assert_eq!(process::text(&mut ask, CODE).unwrap().trim(), url);
        }
    }
}
