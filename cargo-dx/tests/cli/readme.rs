//! The README's commands, run as they are written.

use std::path::Path;

use crate::support::{Outcome, Sandbox};

fn commands() -> Vec<String> {
    let readme =
        std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("../README.md"))
            .unwrap();
    let blocks = readme
        .split("```sh\n")
        .skip(1)
        .map(|block| block.split("```").next().unwrap());
    blocks
        .flat_map(str::lines)
        .map(|line| line.split(" #").next().unwrap().trim().to_owned())
        .collect()
}

#[test]
fn the_readmes_commands_work_in_order() {
    let sandbox = Sandbox::new();
    sandbox.fixture("clean-single", "project").commit("project");
    let plugins = Path::new(env!("CARGO_BIN_EXE_cargo-dx")).parent().unwrap();
    let path = format!("{}:{}", plugins.display(), std::env::var("PATH").unwrap());

    let (ours, cargos): (Vec<_>, Vec<_>) = commands()
        .into_iter()
        .map(|line| line.replace("cargo run --", "cargo dx"))
        .partition(|line| line.starts_with("cargo dx"));
    // These two build this very workspace, which the run of this test already shows to work.
    assert_eq!(
        cargos,
        [
            "cargo install --locked --path cargo-dx",
            "cargo test --workspace"
        ]
    );
    for line in ours {
        println!("$ {line}");
        Outcome::of(
            sandbox
                .command("project", "sh")
                .args(["-c", &line])
                .env("PATH", &path),
        )
        .exits(0);
    }
}
