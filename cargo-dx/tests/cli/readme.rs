//! The commands of the README and the tutorial, run as they are written, print what is shown.

use std::path::Path;

use crate::deps::world::World;
use crate::support::{Outcome, Sandbox};

/// The fenced blocks of a page, each as its language and its text.
fn blocks(page: &str) -> Vec<(String, String)> {
    let text = std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(page));
    let text = text.unwrap();
    let fenced = text.split("```").skip(1).step_by(2);
    let split = fenced.map(|block| block.split_once('\n').unwrap());
    split
        .map(|(language, text)| (language.to_owned(), text.to_owned()))
        .collect()
}

/// What the README shows after `$ command`.
fn shown_in_readme(command: &str) -> String {
    let (_, console) = blocks("README.md")
        .into_iter()
        .find(|(language, _)| language == "console")
        .unwrap();
    let (_, rest) = console.split_once(&format!("$ {command}\n")).unwrap();
    rest.split("$ cargo").next().unwrap().to_owned()
}

/// Each line of `shown` must start a line of the output, up to any `…`. Spaces do not count.
#[track_caller]
fn assert_shows(outcome: &Outcome, shown: &str) {
    let squeeze = |line: &str| line.split_whitespace().collect::<Vec<_>>().join(" ");
    let printed: Vec<_> = outcome
        .stdout
        .lines()
        .chain(outcome.stderr.lines())
        .map(squeeze)
        .collect();
    for line in shown.lines().map(squeeze) {
        let is_match = |printed: &String| match line.split_once('…') {
            Some((start, _)) => printed.starts_with(start),
            None => *printed == line,
        };
        assert!(
            printed.iter().any(is_match),
            "{line:?} is not in {outcome:#?}"
        );
    }
}

/// Runs `script` in `directory`, and moves that to where the script ends up.
/// Without `has_zig`, it leaves `--hermetic` out.
fn run(sandbox: &Sandbox, directory: &mut String, script: &str, has_zig: bool) -> Outcome {
    let plugins = Path::new(env!("CARGO_BIN_EXE_cargo-dx")).parent().unwrap();
    let path = format!("{}:{}", plugins.display(), std::env::var("PATH").unwrap());
    let script = if has_zig {
        script.to_owned()
    } else {
        script.replace(" --hermetic", "")
    };
    println!("$ {script}");
    let mut shell = sandbox.command(directory, "sh");
    shell.args([
        "-ec",
        &format!("trap 'printf %s \"$PWD\" >\"$0\"' EXIT\n{script}"),
    ]);
    shell
        .arg(sandbox.path("directory"))
        .env("PATH", path)
        .env("CARGO_NET_OFFLINE", "true");
    let zig = Path::new(env!("CARGO_TARGET_TMPDIR")).join("zig-cache");
    shell.env(
        "DX_CACHE_DIR",
        std::env::var_os("DX_CACHE_DIR").unwrap_or(zig.into()),
    );
    let outcome = Outcome::of(&mut shell);
    *directory = String::from_utf8(sandbox.read("directory")).unwrap();
    outcome
}

fn follow_readme(has_zig: bool) {
    let sandbox = Sandbox::new();
    sandbox.fixture("clean-single", "project").commit("project");
    let scripts = blocks("README.md")
        .into_iter()
        .filter(|(language, _)| language == "sh");
    let scripts: String = scripts.map(|(_, text)| text).collect();
    let (ours, cargos): (Vec<_>, Vec<_>) = scripts
        .lines()
        .map(|line| {
            line.split(" #")
                .next()
                .unwrap()
                .trim()
                .replace("cargo run --", "cargo dx")
        })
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
        run(&sandbox, &mut "project".to_owned(), &line, has_zig).exits(0);
    }
}

fn follow_tutorial(has_zig: bool) {
    let (sandbox, mut directory) = (Sandbox::new(), ".".to_owned());
    let mut outcomes: Vec<Outcome> = Vec::new();
    for (language, text) in blocks("docs/tutorial.md") {
        match language.as_str() {
            "sh" => outcomes.push(run(&sandbox, &mut directory, &text, has_zig)),
            _ => assert_shows(outcomes.last().unwrap(), &text),
        }
    }
    let statuses: Vec<_> = outcomes
        .iter()
        .map(|outcome| outcome.status.unwrap())
        .collect();
    assert_eq!(statuses, [0, 0, 1, 1, 0, 0, 0], "{outcomes:#?}");
    assert_shows(&outcomes[3], &shown_in_readme("cargo dx audit"));
    let verify = "cargo dx verify hello.tar.gz --key release.pub --rebuild --from hello";
    assert_shows(&outcomes[6], &shown_in_readme(verify));
}

#[test]
#[cfg_attr(not(unix), ignore = "needs a Unix shell")]
fn the_readmes_commands_work_in_order_without_zig() {
    follow_readme(false);
}

#[test]
#[cfg_attr(
    not(target_os = "linux"),
    ignore = "the tutorial shows the output of Linux"
)]
fn the_tutorial_works_without_zig() {
    follow_tutorial(false);
}

#[test]
#[ignore = "needs Linux and Zig"]
fn both_work_with_hermetic_builds() {
    follow_readme(true);
    follow_tutorial(true);
}

#[test]
fn the_readmes_table_of_dependencies_is_real() {
    let world = World::new();
    world.library("one", "honest").library("one", "scripted");
    world.publish("one", "scripted", &[("build.rs", "fn main() {}\n")]);
    world
        .commit("two", "nameless", "")
        .publish("two", "nameless", &[]);
    world.project(&["honest", "scripted", "nameless"], "");
    assert_shows(&world.deps("").exits(1), &shown_in_readme("cargo dx deps"));
}
