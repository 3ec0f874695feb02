//! A scratch directory in which tests run the real executable.

mod files;

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;

#[allow(unused_imports, reason = "the fault tests need none of these")]
pub use self::files::{Member, exe, on_host};

/// A temporary directory. Relative paths, in calls and in commands, start there.
pub struct Sandbox {
    _directory: tempfile::TempDir,
    root: PathBuf,
}

impl Sandbox {
    pub fn new() -> Self {
        let directory = tempfile::Builder::new()
            .prefix("dx-test-")
            .tempdir()
            .unwrap();
        // Cargo and git give paths with no symlink or short name, and without Windows' `\\?\`.
        let root = directory.path().canonicalize().unwrap();
        let root = root.to_str().unwrap().trim_start_matches(r"\\?\").into();
        Self {
            _directory: directory,
            root,
        }
    }

    pub fn path(&self, relative: &str) -> PathBuf {
        self.root.join(relative)
    }

    /// Writes a file, making the directories above it.
    pub fn write(&self, relative: &str, content: impl AsRef<[u8]>) -> &Self {
        let path = self.path(relative);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
        self
    }

    pub fn append(&self, relative: &str, text: &str) -> &Self {
        self.write(
            relative,
            [self.read(relative).as_slice(), text.as_bytes()].concat(),
        )
    }

    pub fn read(&self, relative: &str) -> Vec<u8> {
        fs::read(self.path(relative)).unwrap_or_else(|error| panic!("{relative}: {error}"))
    }

    /// The sorted names in a directory.
    pub fn names(&self, relative: &str) -> Vec<String> {
        let children = fs::read_dir(self.path(relative)).unwrap();
        let mut names: Vec<_> = children
            .map(|child| child.unwrap().file_name().to_string_lossy().into_owned())
            .collect();
        names.sort();
        names
    }

    /// Copies the project `name` from `tests/projects` to `to`.
    pub fn fixture(&self, name: &str, to: &str) -> &Self {
        copy_tree(
            &Path::new(env!("CARGO_MANIFEST_DIR"))
                .join("tests/projects")
                .join(name),
            &self.path(to),
        );
        self
    }

    pub fn copy(&self, from: &str, to: &str) -> &Self {
        copy_tree(&self.path(from), &self.path(to));
        self
    }

    /// `program`, to be run in `directory`, cut off from the settings of whoever runs the tests.
    pub fn command(&self, directory: &str, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.path(directory));
        let ours = [
            "CARGO_BUILD_",
            "CARGO_TARGET_",
            "CARGO_TERM_",
            "CARGO_PROFILE_",
            "CARGO_ENCODED_",
            "GITHUB_",
            "GIT_",
        ];
        for (name, _) in std::env::vars_os() {
            if ours
                .iter()
                .any(|prefix| name.to_string_lossy().starts_with(prefix))
            {
                command.env_remove(name);
            }
        }
        for name in [
            "RUSTFLAGS",
            "RUSTC_WRAPPER",
            "RUSTC_BOOTSTRAP",
            "SOURCE_DATE_EPOCH",
            "CLICOLOR_FORCE",
        ] {
            command.env_remove(name);
        }
        // Else the tar of macOS adds a file of attributes to each entry.
        command.env("COPYFILE_DISABLE", "1");
        command.env("DX_CACHE_DIR", self.path(".cache"));
        command.env("DX_DATA_DIR", self.path(".data"));
        command.env("CARGO_HOME", self.path(".cargo-home"));
        command
            .env("GIT_CONFIG_GLOBAL", self.path(".no-gitconfig"))
            .env("GIT_CONFIG_NOSYSTEM", "1");
        for role in ["AUTHOR", "COMMITTER"] {
            command
                .env(format!("GIT_{role}_NAME"), "test")
                .env(format!("GIT_{role}_EMAIL"), "test@example.invalid");
            command.env(format!("GIT_{role}_DATE"), "1700000000 +0000");
        }
        command
    }

    /// `cargo dx` with `args`, which are split at spaces, to be run in `directory`.
    pub fn dx_command(&self, directory: &str, args: &str) -> Command {
        let mut command = self.command(directory, env!("CARGO_BIN_EXE_cargo-dx"));
        command.arg("dx").args(args.split_whitespace());
        command
    }

    pub fn dx(&self, args: &str) -> Outcome {
        self.dx_in(".", args)
    }

    pub fn dx_in(&self, directory: &str, args: &str) -> Outcome {
        Outcome::of(&mut self.dx_command(directory, args))
    }

    /// Runs with at most `mebibytes` of data memory, which only Linux enforces.
    pub fn dx_within(&self, mebibytes: u32, args: &str) -> Outcome {
        let script = format!("ulimit -d {} && exec \"$0\" {args}", mebibytes * 1024);
        let mut shell = self.command(".", "sh");
        Outcome::of(shell.args(["-c", &script, env!("CARGO_BIN_EXE_cargo-dx")]))
    }

    /// Runs another program, which must succeed.
    #[track_caller]
    pub fn run(&self, directory: &str, command_line: &str) -> Outcome {
        let mut words = command_line.split_whitespace();
        Outcome::of(self.command(directory, words.next().unwrap()).args(words)).exits(0)
    }

    /// Writes the manifest of a package, version 0.1.0, with `rest` after its `[package]` table.
    pub fn package(&self, directory: &str, name: &str, rest: &str) -> &Self {
        let package = format!("[package]\nname = '{name}'\nversion = '0.1.0'\nedition = '2021'\n");
        self.write(&format!("{directory}/Cargo.toml"), package + rest)
    }

    /// Writes the Cargo.lock of the project in `directory`.
    pub fn lock(&self, directory: &str) -> &Self {
        self.run(directory, "cargo generate-lockfile --offline");
        self
    }

    /// Commits everything in `directory`, making it a repository if need be.
    pub fn commit(&self, directory: &str) -> &Self {
        for step in ["git init -q", "git add -A", "git commit -qm test"] {
            self.run(directory, step);
        }
        self
    }
}

fn copy_tree(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for child in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let target = to.join(child.file_name());
        if child.path().is_dir() {
            copy_tree(&child.path(), &target);
        } else {
            fs::copy(child.path(), target).unwrap();
        }
    }
}

/// What a finished command did.
#[derive(Debug)]
pub struct Outcome {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    pub fn of(command: &mut Command) -> Self {
        command
            .output()
            .unwrap_or_else(|error| panic!("cannot run {:?}: {error}", command.get_program()))
            .into()
    }

    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert_eq!(
            self.status,
            Some(status),
            "\nstdout:\n{}\nstderr:\n{}",
            self.stdout,
            self.stderr
        );
        self
    }

    /// Checks that `text` was printed, on either stream. A slash also matches the separator of Windows.
    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        let has_it = |stream: &String| {
            stream.contains(text) || (cfg!(windows) && stream.replace('\\', "/").contains(text))
        };
        let said = has_it(&self.stdout) || has_it(&self.stderr);
        assert!(
            said,
            "{text:?} is missing from\nstdout:\n{}\nstderr:\n{}",
            self.stdout, self.stderr
        );
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout)
            .unwrap_or_else(|error| panic!("{error}:\n{}\n{}", self.stdout, self.stderr))
    }
}

impl From<Output> for Outcome {
    fn from(output: Output) -> Self {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Self {
            status: output.status.code(),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        }
    }
}
