//! What `pack` selects, names and refuses.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};

use serde_json::{Value, json};

use crate::support::{Outcome, Sandbox, on_host};

pub fn entries(sandbox: &Sandbox, file: &str) -> Vec<String> {
    let listed = sandbox.dx(&format!("list {file}")).exits(0).stdout;
    listed
        .lines()
        .filter(|path| !path.contains(".dx/"))
        .map(str::to_owned)
        .collect()
}

pub fn record(sandbox: &Sandbox, file: &str) -> Value {
    sandbox
        .dx(&format!("cat {file} .dx/build.json"))
        .exits(0)
        .json()
}

pub fn host(sandbox: &Sandbox) -> String {
    sandbox
        .run(".", "rustc --print host-tuple")
        .stdout
        .trim()
        .to_owned()
}

fn single() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox
        .package(".", "app", "")
        .write("src/main.rs", "fn main() { println!(\"first\") }")
        .lock(".");
    sandbox
}

#[test]
fn a_virtual_workspace_gives_one_artifact_for_each_package() {
    let sandbox = Sandbox::new();
    sandbox.fixture("clean-workspace", ".").dx("pack").exits(0);
    let built = |name| format!("{name}-1.2.3-{}.dxp", host(&sandbox));
    let files = [
        built("tally-cli"),
        "tally-core-1.2.3-source.dxp".to_owned(),
        built("tally-ffi"),
        built("tally-server"),
    ];
    let with_checksums: Vec<_> = files
        .iter()
        .flat_map(|file| [file.clone(), format!("{file}.sha256")])
        .collect();
    assert_eq!(sandbox.names("target/dx"), with_checksums);

    let contents = |index: usize| entries(&sandbox, &format!("target/dx/{}", files[index]));
    assert_eq!(
        contents(0),
        on_host(["LICENSE", "README.md", "tally{exe}", "tally-admin{exe}"])
    );
    assert_eq!(
        contents(1),
        [
            "Cargo.lock",
            "Cargo.toml",
            "Cargo.toml.orig",
            "LICENSE",
            "README.md",
            "src/lib.rs"
        ]
    );
    assert_eq!(
        contents(2),
        [
            "LICENSE",
            "README.md",
            &format!("{DLL_PREFIX}tally_ffi{DLL_SUFFIX}")
        ]
    );

    sandbox.dx("pack -p tally-cli -o alone.dxp").exits(0);
    assert_eq!(
        sandbox.read("alone.dxp"),
        sandbox.read(&format!("target/dx/{}", files[0]))
    );
    sandbox
        .dx("pack --bin tally --bin tally-server -o two.dxp")
        .exits(0);
    assert_eq!(
        entries(&sandbox, "two.dxp"),
        on_host(["LICENSE", "README.md", "tally{exe}", "tally-server{exe}"])
    );
}

#[test]
fn packed_sources_with_inherited_fields_build_on_their_own() {
    let sandbox = Sandbox::new();
    sandbox
        .fixture("clean-workspace", "workspace")
        .dx_in("workspace", "pack -p tally-core -o ../core.dxp")
        .exits(0);
    sandbox.dx("extract core.dxp core").exits(0);
    sandbox.run("core", "cargo check --offline");
    sandbox
        .dx_in("workspace", "pack --source -p tally-cli")
        .exits(0)
        .says("`tally-core` has no version");
}

#[test]
fn a_classic_release_has_a_top_folder_and_a_binary_that_runs() {
    let sandbox = single();
    let host = host(&sandbox);
    sandbox
        .dx(&format!("pack --format tar.gz --target {host}"))
        .exits(0);
    let name = format!("app-0.1.0-{host}");
    sandbox.check_sums("target/dx", &format!("{name}.tar.gz.sha256"));
    sandbox.run(".", &format!("tar xzf target/dx/{name}.tar.gz"));
    assert_eq!(
        Outcome::of(&mut sandbox.command(".", sandbox.path(&name).join("app")))
            .exits(0)
            .stdout,
        "first\n"
    );
    sandbox
        .dx(&format!("verify target/dx/{name}.tar.gz --rebuild"))
        .exits(0)
        .says("Identical");
}

#[test]
fn required_features_decide_which_binaries_there_are() {
    let sandbox = Sandbox::new();
    let manifest = "[features]\ncli = []\n[[bin]]\nname = 'app'\npath = 'src/main.rs'\nrequired-features = ['cli']";
    sandbox
        .package(".", "app", manifest)
        .write("src/main.rs", "fn main() {}")
        .lock(".");
    sandbox.dx("pack").exits(2).says("needs `--features cli`");
    sandbox
        .dx("pack -F clj")
        .exits(2)
        .says("did you mean `cli`?");
    sandbox.dx("pack -F cli --profile dev -o app.dxp").exits(0);
    assert_eq!(entries(&sandbox, "app.dxp"), on_host(["app{exe}"]));
    sandbox
        .dx("verify app.dxp --rebuild")
        .exits(0)
        .says("Identical");
}

#[test]
fn settings_add_and_remove_files() {
    let sandbox = single();
    for file in [
        "README.md",
        "LICENSE-MIT",
        "doc/app.1",
        "doc/draft/notes.1",
        "doc/skip.txt",
        "assets/a/b.png",
        "assets/a/b.psd",
    ] {
        sandbox.write(file, file);
    }
    let settings =
        |table: &str| sandbox.package(".", "app", &format!("[package.metadata.dx]\n{table}"));
    settings(
        "include = ['doc/*.1', 'assets']\nexclude = ['**/*.psd', 'README.md']\nformat = 'zip'\nenv = ['FLAVOUR', 'DX_KEY_PASSPHRASE']",
    );
    let report = Outcome::of(
        sandbox
            .dx_command(".", "pack --json -o out")
            .env("FLAVOUR", "mild"),
    )
    .exits(0)
    .json();
    assert_eq!(report["artifacts"][0]["format"], "zip");
    let inside: Vec<_> = entries(&sandbox, "out")
        .iter()
        .map(|path| path.split_once('/').unwrap().1.to_owned())
        .collect();
    assert_eq!(
        inside,
        on_host(["LICENSE-MIT", "app{exe}", "assets/a/b.png", "doc/app.1"])
    );
    assert_eq!(
        record(&sandbox, "out")["build"]["env"],
        json!({ "FLAVOUR": "mild" })
    );

    settings("inclde = []")
        .dx("pack")
        .exits(2)
        .says("did you mean `include`?");
    settings("level = 'best'")
        .dx("pack")
        .exits(2)
        .says("wrong `level`");
    settings("include = ['../secret']")
        .dx("pack")
        .exits(2)
        .says("below its manifest");
    settings("include = ['nothing/*']")
        .dx("pack")
        .exits(2)
        .says("matches no file");
}

#[test]
fn a_dirty_tree_is_refused_or_recorded() {
    let sandbox = single();
    sandbox.commit(".").dx("pack -o app.dxp").exits(0);
    let first = sandbox.read("app.dxp");
    sandbox.dx("pack -o app.dxp").exits(0);
    assert_eq!(
        sandbox.read("app.dxp"),
        first,
        "what pack writes does not make the tree dirty"
    );
    assert_eq!(record(&sandbox, "app.dxp")["epoch"], 1_700_000_000);

    sandbox
        .append("src/main.rs", "// more")
        .dx("pack -o app.dxp")
        .exits(2)
        .says("src/main.rs")
        .says("--allow-dirty");
    sandbox.dx("pack -o app.dxp --allow-dirty").exits(0);
    assert_eq!(record(&sandbox, "app.dxp")["source"]["dirty"], true);
    sandbox
        .dx("verify app.dxp --rebuild")
        .exits(0)
        .says("Identical");
}

#[test]
fn a_missing_or_stale_lock_file_gets_the_command_that_mends_it() {
    let sandbox = single();
    sandbox.write(
        "Cargo.toml",
        String::from_utf8(sandbox.read("Cargo.toml"))
            .unwrap()
            .replace("0.1.0", "0.2.0"),
    );
    sandbox.dx("pack").exits(2).says("cargo update --workspace");
    std::fs::remove_file(sandbox.path("Cargo.lock")).unwrap();
    sandbox.dx("pack").exits(2).says("cargo generate-lockfile");
    assert!(!sandbox.path("Cargo.lock").exists());
}

#[test]
fn stale_output_is_never_packed() {
    let sandbox = single();
    sandbox.run(".", "cargo build --release");
    let built_at = std::fs::metadata(sandbox.path("src/main.rs"))
        .unwrap()
        .modified()
        .unwrap();
    sandbox.write("src/main.rs", "fn main() { println!(\"second\") }");
    std::fs::File::options()
        .write(true)
        .open(sandbox.path("src/main.rs"))
        .unwrap()
        .set_modified(built_at)
        .unwrap();
    sandbox.dx("pack -o app.dxp").exits(0);
    sandbox.dx("extract app.dxp out").exits(0);
    assert_eq!(
        Outcome::of(&mut sandbox.command(".", sandbox.path("out/app"))).stdout,
        "second\n"
    );

    let good = sandbox.read("app.dxp");
    sandbox
        .write("src/main.rs", "broken")
        .dx("pack -o app.dxp")
        .exits(2);
    assert_eq!(sandbox.read("app.dxp"), good);
}

#[test]
fn a_source_that_changes_during_the_build_is_reported() {
    let sandbox = single();
    sandbox.write(
        "build.rs",
        "fn main() { std::fs::write(\"src/main.rs\", \"fn main() {}\").unwrap() }",
    );
    sandbox.dx("pack -o app.dxp").exits(2).says("changed while");
    assert!(!sandbox.path("app.dxp").exists());
}

#[test]
fn mistakes_in_the_selection_name_the_next_step() {
    let sandbox = single();
    sandbox
        .dx("pack -p ap")
        .exits(2)
        .says("did you mean `app`?");
    sandbox
        .dx("pack --target m68k-unknown-linux-gnu")
        .exits(2)
        .says("rustup target add m68k-unknown-linux-gnu");
    sandbox.dx("pack -o app.tar.bz2").exits(2).says("--format");
    Outcome::of(
        sandbox
            .dx_command(".", "pack")
            .env("SOURCE_DATE_EPOCH", "yesterday"),
    )
    .exits(2)
    .says("SOURCE_DATE_EPOCH");
    Sandbox::new().dx("pack").exits(2).says("no Cargo.toml");
}

#[test]
fn a_member_without_a_readme_gets_the_workspaces() {
    let sandbox = Sandbox::new();
    sandbox
        .write(
            "Cargo.toml",
            "[workspace]\nmembers = ['app']\nresolver = '2'",
        )
        .write("README.md", "");
    sandbox.write("app/src/main.rs", "fn main() {}");
    for (setting, expected) in [
        ("", on_host(["README.md", "app{exe}"]).to_vec()),
        ("readme = false", on_host(["app{exe}"]).to_vec()),
    ] {
        sandbox
            .package("app", "app", setting)
            .lock(".")
            .dx("pack -o app.dxp")
            .exits(0);
        assert_eq!(entries(&sandbox, "app.dxp"), expected);
    }
}
