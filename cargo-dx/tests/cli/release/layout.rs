//! Names, places and generated files.

use super::{app, assert_rebuilds};
use crate::pack::{entries, host, record};
use crate::support::{exe, on_host};

const GENERATING: &str = r#"fn main() {
    let args: Vec<String> = std::env::args().collect();
    match args[1].as_str() {
        "print" => println!("{} {:?} {:?}", if cfg!(unix) { &args[0] } else { "app" }, std::env::var("SHELL_NAME"), std::env::var("STRAY")),
        "write" => std::fs::write("app.5", "page").unwrap(),
        "where" => println!("{}", std::env::current_exe().unwrap().display()),
        "random" => println!("{}", std::process::id()),
        "quiet" => {}
        _ => panic!("no such thing"),
    }
}"#;

#[test]
fn each_file_gets_its_place_and_the_whole_rebuilds() {
    let sandbox = app(r#"[package.metadata.dx]
format = "tar.gz"
name = "{bin}-v{version}-{os}"
folder = "{name}"
include = ["NEWS"]
files = [
    { built = "app", to = "bin/" },
    { from = "{README.md,NEWS}", to = "doc/" },
    { from = "assets", to = "share/{name}" },
    { from = "contrib/shell/*", to = "complete/" },
    { from = "contrib/app.1" },
    { out-dir = "gen/*.txt", to = "man/" },
    { run = ["app", "print"], env = { SHELL_NAME = "bash" }, to = "complete/app.bash" },
    { run = ["app", "write"], to = "man/" },
]"#);
    for file in [
        "README.md",
        "LICENSE",
        "NEWS",
        "assets/a/b",
        "contrib/shell/_app",
        "contrib/app.1",
    ] {
        sandbox.write(file, file);
    }
    sandbox.write("src/main.rs", GENERATING).write(
        "build.rs",
        r#"fn main() {
            let out = std::path::PathBuf::from(std::env::var("OUT_DIR").unwrap()).join("gen");
            std::fs::create_dir_all(&out).unwrap();
            for name in ["a.txt", "b.rs"] { std::fs::write(out.join(name), name).unwrap() }
        }"#,
    );
    sandbox.commit(".");
    let mut pack = sandbox.dx_command(".", "pack --out-dir dist");
    crate::support::Outcome::of(pack.env("STRAY", "mine")).exits(0);
    let file = format!("dist/app-v0.1.0-{}.tar.gz", std::env::consts::OS);
    let expected = [
        "LICENSE",
        "app.1",
        &exe("bin/app"),
        "complete/_app",
        "complete/app.bash",
        "doc/NEWS",
        "doc/README.md",
        "man/a.txt",
        "man/app.5",
        "share/app/a/b",
    ];
    assert_eq!(
        entries(&sandbox, &file),
        expected.map(|it| format!("app/{it}"))
    );
    assert_eq!(
        sandbox.dx(&format!("cat {file} complete/app.bash")).stdout,
        "app Ok(\"bash\") Err(NotPresent)\n"
    );
    assert_eq!(record(&sandbox, &file)["pack"]["folder"], "app");
    assert_rebuilds(&sandbox, &file);

    // The folder survives a format that has none.
    sandbox.dx(&format!("convert {file} target/a.dxp")).exits(0);
    sandbox.dx("convert target/a.dxp target/a.zip").exits(0);
    assert_eq!(entries(&sandbox, "target/a.zip")[0], "app/LICENSE");
}

#[test]
fn a_table_for_the_target_comes_first_and_the_folder_can_be_left_out() {
    let sandbox = app("");
    let host = host(&sandbox);
    let tables = format!(
        "[features]\na = []\nb = []\n[package.metadata.dx]\nformat = 'tar.gz'\nfeatures = ['a']\nprofile = 'dev'\n\
         [package.metadata.dx.target.'cfg(any(unix, windows))']\nformat = 'tar.zst'\nfolder = false\nfeatures = ['b']\n\
         [package.metadata.dx.target.'cfg(not(any(unix, windows)))']\nname = 'never'\n\
         [package.metadata.dx.target.{host}]\nformat = 'zip'"
    );
    sandbox.package(".", "app", &tables).dx("pack").exits(0);
    let file = format!("target/dx/app-0.1.0-{host}.zip");
    assert_eq!(entries(&sandbox, &file), on_host(["app{exe}"]));
    let build = &record(&sandbox, &file)["build"];
    assert_eq!(build["features"], serde_json::json!(["a", "b"]));
    assert_eq!(build["profile"], "dev");
    assert_rebuilds(&sandbox, &file);
}

#[test]
fn a_program_that_gives_nothing_fit_to_pack_is_named() {
    let sandbox = app("");
    sandbox.write("src/main.rs", GENERATING);
    for (argument, status, said) in [
        ("fail", 2, "no such thing"),
        ("quiet", 2, "it printed nothing"),
        ("where", 2, "would hold a path of this build"),
        ("random", 0, "gives other output each time"),
    ] {
        let table = format!(
            "[package.metadata.dx]\nfiles = [{{ run = ['app', '{argument}'], to = 'out' }}]"
        );
        sandbox.package(".", "app", &table);
        sandbox.dx("pack --profile dev").exits(status).says(said);
    }
}

#[test]
fn mistakes_in_the_settings_are_found_before_the_build() {
    let sandbox = app("");
    sandbox.write("src/main.rs", "this is never compiled");
    for (table, said) in [
        ("name = '{verison}'", "did you mean `version`?"),
        ("name = '../{name}'", "not one plain name"),
        ("folder = '.dx'", "not one plain name"),
        ("folder = 3", "or `false` for no folder"),
        ("files = ['NEWS']", "a table such as"),
        ("files = [{ from = 'a', built = 'app' }]", "exactly one of"),
        (
            "files = [{ from = 'a', to = '../b' }]",
            "`to` in `files` is wrong",
        ),
        (
            "files = [{ from = 'a', to = '.dx/b' }]",
            "kept for the build record",
        ),
        ("files = [{ from = '../a' }]", "leads out of the workspace"),
        (
            "files = [{ run = ['sh', '-c', 'true'], to = 'a' }]",
            "no binary of the package",
        ),
        ("features = ['none']", "the `features` setting is wrong"),
        ("skip = ['app']", "write `skip = true`"),
        ("target = 'x86_64-unknown-linux-musl'", "`targets = "),
        ("target.'cfg(unix)'.skip = true", "cannot have `skip`"),
        (
            "target.'cfg(unix'.level = 'max'",
            "neither a target nor a `cfg`",
        ),
    ] {
        sandbox.package(".", "app", &format!("[package.metadata.dx]\n{table}"));
        sandbox.dx("pack").exits(2).says(said);
    }
}

#[test]
fn the_first_recipe_refuses_what_its_release_could_not_rebuild() {
    let sandbox = app("");
    for flag in ["--auditable", "--debug-info", "--staticlib", "--format bin"] {
        let refused = sandbox.dx(&format!("pack --recipe 1 {flag}"));
        refused.exits(2).says("recipe 1 does not know");
    }
    sandbox.package(".", "app", "[package.metadata.dx]\nfolder = false");
    sandbox
        .dx("pack --recipe 1")
        .exits(2)
        .says("the setting `folder`");
}

#[test]
fn an_archive_that_binstall_would_not_find_is_warned_of() {
    let url =
        "pkg-url = '{ repo }/releases/download/v{ version }/tool-{ target }{ archive-suffix }'";
    let sandbox = app("");
    let warnings = |binstall: &str, dx: &str| {
        let tables =
            format!("[package.metadata.binstall]\n{binstall}\n[package.metadata.dx]\n{dx}");
        let packed = sandbox
            .package(".", "app", &tables)
            .dx("pack --json --profile dev");
        packed.exits(0).json()["warnings"].to_string()
    };
    assert!(warnings("", "").contains("it does not read dxp"));
    assert_eq!(warnings("", "format = 'tar.gz'"), "null");
    let overridden = "pkg-fmt = 'tgz'\noverrides.'cfg(any(unix, windows))'.pkg-fmt = 'zip'";
    assert!(warnings(overridden, "format = 'tar.gz'").contains("`pkg-fmt` is \\\"zip\\\""));

    let elsewhere = warnings(
        &format!("{url}\nbin-dir = 'bin/{{ bin }}'"),
        "format = 'tar.gz'",
    );
    let wanted = format!("`tool-{}.tar.gz`", host(&sandbox));
    assert!(
        elsewhere.contains(&wanted) && elsewhere.contains("`bin/app` inside"),
        "{elsewhere}"
    );
    let named = "format = 'zip'\nname = 'tool-{target}'";
    assert!(warnings(url, named).contains(&format!("`{}` inside", exe("app"))));
    assert_eq!(warnings(url, &format!("{named}\nfolder = false")), "null");
    assert_eq!(
        warnings(url, "format = 'bin'\nname = 'tool-{target}'"),
        "null"
    );
}

#[test]
fn the_audit_compares_what_is_packed_from_out_dir() {
    let script = r#"fn main() {
        let now = format!("{:?}", std::time::UNIX_EPOCH.elapsed().unwrap());
        std::fs::write(std::env::var("OUT_DIR").unwrap() + "/app.1", now).unwrap();
    }"#;
    for setting in [
        "files = [{ out-dir = 'app.1' }]",
        "include = ['target/**/out/*.1']",
    ] {
        let sandbox = app(&format!("[package.metadata.dx]\n{setting}"));
        let audit = sandbox.write("build.rs", script).dx("audit --json");
        let audit = audit.exits(1).json();
        assert_eq!(audit["findings"][0]["crate"], "app");
        assert_eq!(audit["findings"][0]["cause"], "clock");
    }
}

#[test]
fn an_include_of_out_dir_takes_this_build_and_no_leftover() {
    let sandbox = app("[package.metadata.dx]\ninclude = ['target/**/out/*.1']");
    let script = r#"fn main() {
        std::fs::write(std::env::var("OUT_DIR").unwrap() + "/app.1", "page").unwrap();
    }"#;
    sandbox
        .write("build.rs", script)
        .write("target/debug/build/app-0/out/old.1", "stale");
    sandbox.dx("pack --allow-dirty -o target/a.dxp").exits(0);
    assert_eq!(sandbox.dx("cat target/a.dxp app.1").stdout, "page");
    assert!(!sandbox.dx("list target/a.dxp").stdout.contains("old.1"));
    sandbox.dx("verify target/a.dxp --rebuild").exits(0);

    sandbox
        .write("build.rs", "fn main() {}")
        .dx("pack --allow-dirty")
        .exits(2)
        .says("its build script wrote nothing there");
}

#[test]
fn a_licence_that_links_out_of_the_project_is_named() {
    let (sandbox, elsewhere) = (app(""), crate::support::Sandbox::new());
    elsewhere.write("secret", "key");
    sandbox
        .symlink(&elsewhere.slashed("secret"), "LICENSE-A")
        .symlink(&sandbox.slashed("src/main.rs"), "LICENSE-B");
    let pack = sandbox.dx("pack --allow-dirty").exits(0);
    assert!(!pack.stderr.contains("LICENSE-B"), "{}", pack.stderr);
    pack.says("`LICENSE-A` is a symlink to");
}

#[test]
fn a_link_is_followed_only_to_a_file_of_the_build() {
    let sandbox = app("[package.metadata.dx]\nfiles = [{ from = 'notes', to = 'doc/' }]");
    sandbox.symlink("src/main.rs", "notes");
    sandbox.dx("pack -o target/a.dxp").exits(0);
    let packed = sandbox.dx("cat target/a.dxp doc/notes").stdout;
    assert!(packed.contains("hello"));

    let outside = tempfile::NamedTempFile::new().unwrap();
    sandbox
        .remove("notes")
        .symlink(outside.path().to_str().unwrap(), "notes");
    sandbox
        .dx("pack -o target/b.dxp")
        .says("no file of the workspace");
    assert!(!sandbox.path("target/b.dxp").exists());
}
