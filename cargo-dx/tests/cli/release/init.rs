//! `cargo dx init`.

use super::app;
use crate::pack::{entries, host};
use crate::support::{Outcome, Sandbox};

const WORKFLOW: &str = ".github/workflows/release.yml";

fn text(sandbox: &Sandbox, file: &str) -> String {
    String::from_utf8(sandbox.read(file)).unwrap()
}

/// The script of the step `name` in `workflow`.
fn script(workflow: &str, name: &str) -> String {
    let (_, step) = workflow.split_once(&format!("- name: {name}\n")).unwrap();
    let (_, run) = step.split_once("run: ").unwrap();
    let mut lines = run.lines();
    match lines.next().unwrap() {
        "|" => lines
            .take_while(|it| it.starts_with("          "))
            .collect::<Vec<_>>()
            .join("\n"),
        line => line.to_owned(),
    }
}

#[test]
fn it_shows_its_changes_and_replaces_nothing_unasked() {
    let sandbox = app("");
    let manifest = text(&sandbox, "Cargo.toml").replace('\n', "\r\n") + "# no line end";
    sandbox
        .write("Cargo.toml", &manifest)
        .write(WORKFLOW, "name: Mine\n");
    let shown = sandbox.dx("init --dry-run --force").exits(0);
    shown.says("+[package.metadata.dx]").says("-name: Mine");
    assert_eq!(
        sandbox.dx("init --json").exits(2).json()["code"],
        "error.exists"
    );
    assert_eq!(text(&sandbox, "Cargo.toml"), manifest);

    sandbox.dx("init --workflow dist.yml").exits(0);
    assert_eq!(text(&sandbox, WORKFLOW), "name: Mine\n");
    let added = "\n\n[package.metadata.dx]\nformat = \"tar.gz\"\n\n[package.metadata.dx.target.'cfg(windows)']\nformat = \"zip\"\n";
    assert_eq!(
        text(&sandbox, "Cargo.toml"),
        manifest + &added.replace('\n', "\r\n")
    );
    sandbox
        .dx("init --workflow dist.yml")
        .exits(0)
        .says("Unchanged");
    sandbox.dx("init --force").exits(0);
    let workflow = text(&sandbox, WORKFLOW);
    assert_eq!(workflow, text(&sandbox, ".github/workflows/dist.yml"));
    assert!(workflow.contains("x86_64-unknown-linux-gnu, os: ubuntu-24.04, flags: \"--hermetic\""));
    assert!(workflow.contains("x86_64-unknown-linux-gnu, os: ubuntu-22.04 }"));

    sandbox
        .dx("init --target no-such-target")
        .exits(2)
        .says("rustc has no target");
    sandbox
        .dx("init --workflow ../x.yml")
        .exits(2)
        .says("dist.yml");
    sandbox.package(".", "app", "metadata = { other = 1 }");
    sandbox.dx("init --force").exits(2).says("written inline");
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "the workflow signs on Linux")]
fn it_follows_what_the_project_has() {
    let sandbox = Sandbox::new();
    let binstall = "[package.metadata.binstall]\npkg-url = '{ repo }/v{ version }/tool-v{ version }-{ target }.{ archive-format }'\n\
        bin-dir = '{ bin }{ binary-ext }'\npkg-fmt = 'txz'\n[dependencies]\nopenssl-sys.path = '../sys'";
    sandbox.write(
        "rust/Cargo.toml",
        "[workspace]\nmembers = ['cli', 'sys', 'xtask']\nresolver = '2'\n",
    );
    sandbox
        .package("rust/cli", "tool", binstall)
        .write("rust/cli/src/main.rs", "fn main() {}");
    sandbox
        .package("rust/sys", "openssl-sys", "")
        .write("rust/sys/src/lib.rs", "");
    sandbox
        .package("rust/xtask", "xtask", "")
        .write("rust/xtask/src/main.rs", "fn main() {}");
    sandbox
        .write("rust/cli/CHANGELOG.md", "")
        .write("rust/cli/man/tool.1", "");
    sandbox
        .write(".gitignore", "target")
        .lock("rust")
        .commit(".");
    sandbox
        .dx_in("rust", "init")
        .exits(0)
        .says("because `openssl-sys` links");
    assert!(
        text(&sandbox, "rust/Cargo.toml")
            .ends_with("[workspace.metadata.dx]\nskip = [\"xtask\"]\n")
    );
    let workflow = text(&sandbox, WORKFLOW);
    assert!(
        workflow.contains("working-directory: \"rust\"") && !workflow.contains("\"--hermetic\"")
    );

    // The workflow's own scripts, run as its jobs would run them.
    sandbox.commit(".").dx("keygen target/key").exits(0);
    // As another job would bring it, beside a bare executable.
    sandbox.write("target/dist/bare.dx.json", "{}");
    let host = host(&sandbox);
    let plugins = std::path::Path::new(env!("CARGO_BIN_EXE_cargo-dx"))
        .parent()
        .unwrap();
    for (step, directory) in [
        ("Pack", "rust"),
        ("Rebuild", "rust"),
        ("Sign", "target/dist"),
    ] {
        let script = script(&workflow, step).replace("${{ matrix.flags }}", "");
        let mut bash = sandbox.command(directory, "bash");
        bash.args(["-e", "-c", &script])
            .env(
                "PATH",
                format!("{}:{}", plugins.display(), std::env::var("PATH").unwrap()),
            )
            .env("RUNNER_TEMP", sandbox.path("target"))
            .env("TARGET", &host)
            .env("DX_SIGNING_KEY", text(&sandbox, "target/key"));
        let said = Outcome::of(&mut bash).exits(0).stderr;
        assert!(!said.contains("warning"), "{said}");
    }
    let file = format!("target/dist/tool-v0.1.0-{host}.tar.xz");
    assert_eq!(
        entries(&sandbox, &file),
        ["CHANGELOG.md", "man/tool.1", "tool"]
    );
    let checked = sandbox.run("target/dist", "sha256sum -c SHA256SUMS").stdout;
    assert!(checked.contains("bare.dx.json") && checked.contains(".tar.xz"));
    sandbox
        .dx(&format!("verify {file} --key target/key.pub"))
        .exits(0);
    assert!(sandbox.path(&format!("{file}.minisig")).exists());
}
