//! A registry, a forge and a project that uses them, all in a sandbox.

use std::process::Command;

use dx_core::Sha256;
use serde_json::{Value, json};

use crate::support::{Outcome, Sandbox};

/// The user's `insteadOf` leads from here to the directory `forge`.
pub const FORGE: &str = "https://forge.invalid";

pub struct World(pub Sandbox);

impl World {
    pub fn new() -> Self {
        let sandbox = Sandbox::new();
        let url = |path| sandbox.url(path);
        let config = json!({ "dl": url("registry/files") + "/{crate}-{version}.crate" });
        let mirror = format!(
            "source.crates-io.replace-with = 'mirror'\nsource.mirror.registry = '{}'",
            url("registry/index")
        );
        let rewrite = format!("[url \"{}/\"]\ninsteadOf = {FORGE}/", url("forge"));
        sandbox
            .write("registry/index/config.json", config.to_string())
            .write(".cargo-home/config.toml", mirror)
            .write(".no-gitconfig", rewrite);
        Self(sandbox)
    }

    /// Commits the library `name` to a directory of its own in `repository`, and publishes it.
    pub fn library(&self, repository: &str, name: &str) -> &Self {
        let url = format!("{FORGE}/org/{repository}/tree/main/{name}");
        self.commit(repository, name, &format!("repository = '{url}'"));
        self.publish(repository, name, &[])
    }

    pub fn commit(&self, repository: &str, name: &str, rest: &str) -> &Self {
        let directory = format!("forge/org/{repository}/{name}");
        self.0
            .package(&directory, name, rest)
            .write(&format!("{directory}/src/lib.rs"), "pub fn f() {}\n")
            .write(&format!("{directory}/README.md"), "Read me\n")
            .commit(&format!("forge/org/{repository}"));
        self
    }

    /// Publishes what is committed, with `files` written into the crate afterwards.
    pub fn publish(&self, repository: &str, name: &str, files: &[(&str, &str)]) -> &Self {
        let sandbox = &self.0;
        let flags = "--no-verify --offline --exclude-lockfile --target-dir";
        let package = format!("cargo package {flags} {}", sandbox.path("target").display());
        sandbox.run(&format!("forge/org/{repository}/{name}"), &package);
        let mut file = format!("target/package/{name}-0.1.0.crate");
        if !files.is_empty() {
            sandbox.dx(&format!("extract {file} {name}")).exits(0);
            for (path, content) in files {
                sandbox.write(&format!("{name}/{name}-0.1.0/{path}"), content);
            }
            file = format!("{name}.crate");
            sandbox.dx(&format!("pack --dir {name} -o {file}")).exits(0);
            sandbox.remove(name);
        }
        let bytes = sandbox.read(&file);
        let entry = json!({
            "name": name, "vers": "0.1.0", "deps": [], "features": {},
            "cksum": Sha256::of(&bytes), "yanked": false,
        });
        let place = format!("registry/index/{}/{}/{name}", &name[..2], &name[2..4]);
        sandbox
            .write(&format!("registry/files/{name}-0.1.0.crate"), bytes)
            .write(&place, entry.to_string())
            .commit("registry/index");
        self
    }

    /// Makes and locks `app`, which depends on `names`. `rest` continues its `[dependencies]`.
    pub fn project(&self, names: &[&str], rest: &str) -> &Self {
        let lines = names.iter().map(|name| format!("{name} = '0.1'\n"));
        let dependencies = format!("[dependencies]\n{}{rest}", String::from_iter(lines));
        self.0
            .package("app", "app", &dependencies)
            .write("app/src/main.rs", "fn main() {}\n")
            .run("app", "cargo generate-lockfile");
        self
    }

    pub fn command(&self, args: &str) -> Command {
        let mut command = self.0.dx_command("app", &format!("deps {args}"));
        command.env("GIT_ALLOW_PROTOCOL", "file");
        command
    }

    pub fn deps(&self, args: &str) -> Outcome {
        Outcome::of(&mut self.command(args))
    }

    /// Each crate of a run that ends with `status`, in order: its name, verdict and any obstacle.
    #[track_caller]
    pub fn verdicts(&self, args: &str, status: i32) -> Vec<String> {
        verdicts(&self.deps(&format!("{args} --json")).exits(status).json())
    }
}

pub fn verdicts(report: &Value) -> Vec<String> {
    let line = |it: &Value| {
        let words = ["name", "verdict", "obstacle"].map(|key| it[key].as_str());
        Vec::from_iter(words.into_iter().flatten()).join(" ")
    };
    let crates = report["crates"].as_array().unwrap();
    crates.iter().map(line).collect()
}
