//! The files around a binary, and its own place among them.

use super::*;

/// Packs `tree`, a directory and its flags, as `file`, and expects a status of its rebuild from `source`.
fn verifier<'a>(
    sandbox: &'a Sandbox,
    tree: &'a str,
    file: &'a str,
    source: &'a str,
) -> impl Fn(i32) -> serde_json::Value + 'a {
    move |status| {
        sandbox.dx(&format!("pack --dir {tree} -o {file}")).exits(0);
        let args = format!("verify {file} --rebuild --from {source} --json");
        sandbox.dx(&args).exits(status).json()
    }
}

#[test]
fn no_file_of_an_npm_package_can_be_swapped_or_moved() {
    let sandbox = made("", "", "");
    let manifest = r#"{"name": "app", "main": "index.js", "bin": {"app": "bin/app"}}"#;
    for (path, text) in [
        ("package.json", manifest),
        ("index.js", "main"),
        ("lib/index.js", "inner"),
    ] {
        sandbox
            .write(&format!("app/npm/{path}"), text)
            .write(&format!("tarball/package/{path}"), text);
    }
    sandbox
        .write("app/LICENSE", "terms")
        .write("app/tests/index.js", "test")
        .write("tarball/package/LICENSE", "terms")
        .write("tarball/package/bin/app", sandbox.read("made/app"));
    let verify = verifier(&sandbox, "tarball --level fast", "app.tgz", "app");
    verify(0);

    sandbox.rename("tarball/package/bin/app", "tarball/package/app");
    let json = verify(1);
    assert_eq!(json["verdict"], "unexplained-files");
    assert_eq!(statuses(&json)["package/app"], "misplaced");

    sandbox.rename("tarball/package/app", "tarball/package/bin/app");
    sandbox
        .write("tarball/package/index.js", "inner")
        .write("tarball/package/lib/index.js", "test");
    let found: Vec<_> = statuses(&verify(1)).into_values().collect();
    assert_eq!(
        found,
        ["source", "rebuilt", "unexplained", "unexplained", "source"]
    );
}

#[test]
fn a_module_stays_in_its_package() {
    let sandbox = Sandbox::new();
    let settings = "build-system.build-backend = 'maturin'\n";
    let loader = "from .app import *\n\n__doc__ = app.__doc__\nif hasattr(app, \"__all__\"):\n    __all__ = app.__all__";
    sandbox
        .package("app", "app", "[lib]\ncrate-type = ['cdylib']\n")
        .write(
            "app/src/lib.rs",
            "#[no_mangle] extern \"C\" fn PyInit_app() { println!(); }",
        )
        .write("app/pyproject.toml", settings)
        .lock("app")
        .copy("app", "elsewhere");
    sandbox.run("elsewhere", "cargo build --quiet --release");
    let library = sandbox.read("elsewhere/target/release/libapp.so");
    sandbox
        .write("wheel/app/app.abi3.so", &library)
        .write("wheel/app/__init__.py", loader)
        .write(
            "wheel/app-0.1.0.dist-info/WHEEL",
            "Tag: cp38-abi3-linux_x86_64\n",
        );
    let verify = verifier(
        &sandbox,
        "wheel --format zip --level fast",
        "app.whl",
        "app",
    );
    verify(0);

    sandbox
        .write("app/app/__init__.py", "check_first()\n")
        .write("wheel/other/app.abi3.so", &library);
    let found: Vec<_> = statuses(&verify(1)).into_values().collect();
    assert_eq!(found, ["inert", "unexplained", "rebuilt", "misplaced"]);
}

#[test]
fn each_file_of_a_wheel_is_accounted_for() {
    let sandbox = made("", "", "");
    sandbox.run(
        "elsewhere",
        "cargo rustc --quiet --release -- -Cstrip=symbols",
    );
    let metadata = "Name: app\nVersion: 0.1.0\nRequires-Dist: other-app <2, >=1\n";
    sandbox
        .write(
            "app/pyproject.toml",
            "[project]\ndependencies = ['other_app>=1,<2']\nscripts.go = 'app:go'\n",
        )
        .write("app/python/app/__init__.py", "def go(): pass\n")
        .write("app/tests/__init__.py", "TESTING = True\n")
        .write(
            "wheel/app-0.1.0.data/scripts/app",
            sandbox.read("elsewhere/target/release/app"),
        )
        .write("wheel/app/__init__.py", "def go(): pass\n")
        .write(
            "wheel/app-0.1.0.dist-info/WHEEL",
            "Tag: py3-none-linux_x86_64\n",
        )
        .write("wheel/app-0.1.0.dist-info/METADATA", metadata)
        .write(
            "wheel/app-0.1.0.dist-info/entry_points.txt",
            "[console_scripts]\ngo=app:go\n",
        );
    sandbox.dx("pack --dir app -o sdist.tar.gz").exits(0);
    let verify = verifier(
        &sandbox,
        "wheel --format zip --level fast",
        "app.whl",
        "sdist.tar.gz",
    );
    let json = verify(0);
    assert_eq!(
        json["binaries"][0]["recipe"]["link"]["strip"],
        "linker-symbols"
    );
    let found: Vec<_> = statuses(&json).into_values().collect();
    assert_eq!(found, ["rebuilt", "inert", "inert", "generated", "source"]);

    sandbox
        .write("wheel/app/__init__.py", "TESTING = True\n")
        .append(
            "wheel/app-0.1.0.dist-info/METADATA",
            "requires-dist: surprise\n",
        )
        .append("wheel/app-0.1.0.dist-info/entry_points.txt", "pip=app:go\n");
    let json = verify(1);
    assert_eq!(json["verdict"], "unexplained-files");
    let found: Vec<_> = statuses(&json).into_values().collect();
    assert_eq!(
        found,
        [
            "rebuilt",
            "unexplained",
            "inert",
            "unexplained",
            "unexplained"
        ]
    );
}
