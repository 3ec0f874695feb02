//! The `.dx/dx.lock` that `pack` puts in an artifact.

use crate::support::{Outcome, Sandbox};

fn library(sandbox: &Sandbox, directory: &str, name: &str, rest: &str) {
    let manifest =
        format!("[package]\nname = \"{name}\"\nversion = \"1.0.0\"\nedition = \"2021\"\n{rest}");
    sandbox.write(&format!("{directory}/Cargo.toml"), manifest);
    sandbox.write(&format!("{directory}/src/lib.rs"), "");
}

/// `app` is built from `used`, `builder` and, through `used`, `remote`, which is in git. Its lock file
/// has more: a test's, another platform's and a feature's crate, and an edge to `remote` for tests.
fn project() -> Sandbox {
    let sandbox = Sandbox::new();
    library(&sandbox, "upstream", "remote", "");
    sandbox
        .commit("upstream")
        .run("upstream", "git branch fix/it");
    let url = sandbox.url("upstream");
    let remote = format!("remote = {{ git = \"{url}\", branch = \"fix/it\" }}\n");
    library(
        &sandbox,
        "app/used",
        "used",
        &format!("[dependencies]\n{remote}"),
    );
    for name in ["builder", "tester", "exotic", "extra"] {
        library(&sandbox, &format!("app/{name}"), name, "");
    }
    let dependencies = format!(
        "[workspace]\n\
         [dependencies]\nused.path = \"used\"\nextra = {{ path = \"extra\", optional = true }}\n\
         [build-dependencies]\nbuilder.path = \"builder\"\n\
         [target.'cfg(not(any(unix, windows)))'.dependencies]\nexotic.path = \"exotic\"\n\
         [dev-dependencies]\ntester.path = \"tester\"\n{remote}"
    );
    library(&sandbox, "app", "app", &dependencies);
    sandbox
        .write("app/src/main.rs", "fn main() {}")
        .write("app/build.rs", "fn main() {}");
    sandbox
        .write("app/.gitignore", "/target\n")
        .run("app", "cargo generate-lockfile");
    sandbox.commit("app");
    sandbox
}

fn names(sandbox: &Sandbox, artifact: &str) -> String {
    sandbox
        .dx(&format!("lock list {artifact}"))
        .exits(0)
        .stdout
        .replace(" 1.0.0\n", " ")
}

#[test]
fn it_has_what_was_built_and_is_the_same_from_anywhere() {
    let sandbox = project();
    sandbox.dx_in("app", "pack -o ../app.dxp").exits(0);
    assert_eq!(names(&sandbox, "app.dxp"), "app builder remote used ");
    assert_eq!(
        sandbox.dx("lock why app.dxp remote").exits(0).stdout,
        "remote 1.0.0\n  app 1.0.0 -> used 1.0.0 -> remote 1.0.0\n"
    );
    sandbox.dx("lock verify app.dxp").exits(0);
    let text = sandbox
        .dx("lock export app.dxp")
        .exits(0)
        .says("git+file:///?branch=fix%2Fit#")
        .stdout;
    assert!(!text.contains("upstream"), "{text}");

    // Another checkout, another cargo home, vendored sources, and a format with a top folder.
    sandbox.run(".", "git clone -q app elsewhere/clone");
    let config = sandbox.run("elsewhere/clone", "cargo vendor").stdout;
    sandbox
        .write("elsewhere/clone/.cargo/config.toml", config)
        .commit("elsewhere/clone");
    let mut pack = sandbox.dx_command("elsewhere/clone", "pack --offline -o ../../vendored.tar.gz");
    Outcome::of(pack.env("CARGO_HOME", sandbox.path("another-home"))).exits(0);
    let bytes = |artifact: &str| {
        let mut cat = sandbox.dx_command(".", &format!("cat {artifact} .dx/dx.lock"));
        cat.output().unwrap().stdout
    };
    assert!(bytes("app.dxp").starts_with(b"DXL\0"));
    assert_eq!(bytes("app.dxp"), bytes("vendored.tar.gz"));

    sandbox
        .dx_in("app", "pack --features extra -o ../extra.zip")
        .exits(0);
    sandbox
        .dx("lock diff app.dxp extra.zip")
        .exits(1)
        .says("Added extra 1.0.0")
        .says("dependencies +extra");
}

#[test]
fn sources_have_what_any_build_can_need() {
    let sandbox = project();
    sandbox
        .dx_in("app", "pack --source -o ../source.dxp")
        .exits(0);
    assert_eq!(
        names(&sandbox, "source.dxp"),
        "app builder exotic extra remote used "
    );

    library(&sandbox, "unlocked", "unlocked", "");
    sandbox
        .commit("unlocked")
        .dx_in("unlocked", "pack -o ../unlocked.dxp")
        .exits(0);
    assert_eq!(names(&sandbox, "unlocked.dxp"), "unlocked ");
    sandbox.dx("pack --dir unlocked/src -o plain.dxp").exits(0);
    sandbox
        .dx("lock list plain.dxp")
        .exits(2)
        .says("has no `.dx/dx.lock`");
}
