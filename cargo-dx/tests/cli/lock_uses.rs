//! What else a lock file is used for: content hashes, `convert`, and one platform's packages.

use serde_json::{Value, json};

use crate::support::{Outcome, Sandbox};

const NPM_LOCK: &str = r#"{"name":"app","lockfileVersion":3,"packages":{
"":{"name":"app","dependencies":{"shared":"1"},"optionalDependencies":{"watcher":"1","musl":"1","unix":"1"}},
"node_modules/shared":{"version":"1.0.0","os":["!aix"],"integrity":"sha1-AQEBAQEBAQEBAQEBAQEBAQEBAQE="},
"node_modules/watcher":{"version":"1.0.0","dependencies":{"apple":"1","helper":"1","shared":"1"}},
"node_modules/apple":{"version":"1.0.0","os":["darwin"]},
"node_modules/helper":{"version":"1.0.0"},
"node_modules/musl":{"version":"1.0.0","os":["linux"],"cpu":["x64"],"libc":["musl"]},
"node_modules/unix":{"version":"1.0.0","os":["!win32"]}}}"#;

fn hashes(sandbox: &Sandbox, file: &str) -> Vec<Value> {
    let info = sandbox.dx(&format!("info {file} --json")).exits(0).json();
    let dependencies = info["metadata"]["dependencies"].as_array().unwrap();
    dependencies
        .iter()
        .map(|it| it["content_hash"].clone())
        .collect()
}

#[test]
fn a_release_has_the_hashes_of_its_dependencies_from_the_second_recipe_on() {
    let sandbox = Sandbox::new();
    let dependencies = "[dependencies]\nold = { package = 'dep', version = '1' }\ndep = '2'\n";
    let config = "[source.crates-io]\nreplace-with = 'here'\n[source.here]\ndirectory = 'vendor'\n";
    sandbox
        .package("app", "app", dependencies)
        .write("app/src/main.rs", "fn main() {}")
        .write("app/.cargo/config.toml", config);
    for major in [1, 2] {
        let (folder, digest) = (
            format!("app/vendor/dep{major}"),
            format!("0{major}").repeat(32),
        );
        let manifest =
            format!("[package]\nname = 'dep'\nversion = '{major}.0.0'\nedition = '2021'");
        let checksums = json!({ "files": {}, "package": digest }).to_string();
        sandbox
            .write(&format!("{folder}/Cargo.toml"), manifest)
            .write(&format!("{folder}/src/lib.rs"), "")
            .write(&format!("{folder}/.cargo-checksum.json"), checksums);
    }
    sandbox.lock("app");
    sandbox.dx_in("app", "pack -o ../new.dxp").exits(0);
    assert_eq!(
        hashes(&sandbox, "new.dxp"),
        [json!(vec![1; 16]), json!(vec![2; 16])]
    );
    sandbox
        .dx_in("app", "verify ../new.dxp --rebuild --exact")
        .exits(0);
    sandbox
        .dx_in("app", "pack -o ../old.dxp --recipe 1")
        .exits(0);
    assert_eq!(hashes(&sandbox, "old.dxp"), [Value::Null, Value::Null]);
}

#[test]
fn convert_names_its_output_and_never_replaces_a_file_by_that_name() {
    let sandbox = Sandbox::new();
    sandbox
        .write(
            "tree/package/package.json",
            r#"{"name":"app","dependencies":{"shared":"1"}}"#,
        )
        .write("tree/package/npm-shrinkwrap.json", NPM_LOCK);
    for (input, flags, output) in [
        ("in/app-1.0.tgz", "", "in/app-1.0.dxp"),
        ("app-1.1.tar.gz", "", "app-1.1.dxp"),
        ("app-1.2.zip", "--format tar.zst", "app-1.2.tar.zst"),
    ] {
        sandbox.dx(&format!("pack --dir tree -o {input}")).exits(0);
        let convert = format!("convert {input} {flags} --json");
        let path = &sandbox.dx(&convert).exits(0).json()["artifact"]["path"];
        assert_eq!(*path, output.replace('/', std::path::MAIN_SEPARATOR_STR));
        assert_eq!(sandbox.dx(&convert).exits(2).json()["code"], "error.exists");
    }
    assert_eq!(hashes(&sandbox, "app-1.1.dxp"), [json!(vec![1; 16])]);

    sandbox.write("in/renamed.json", NPM_LOCK);
    sandbox
        .dx("convert in/renamed.json --key none.pub")
        .exits(2);
    sandbox.dx("convert in/renamed.json").exits(0);
    sandbox
        .dx("convert in/renamed.json")
        .exits(2)
        .says("exists");
    sandbox.dx("lock import in/renamed.json").exits(0);
    assert_eq!(sandbox.read("in/dx.lock"), sandbox.read("dx.lock"));
}

#[test]
fn a_platform_has_what_npm_installs_there() {
    let sandbox = Sandbox::new();
    sandbox.write("package-lock.json", NPM_LOCK);
    let list = |rest: &str| {
        let listed = sandbox.dx(&format!("lock list {rest}")).exits(0).stdout;
        listed.replace(" 1.0.0\n", " ")
    };
    for (platform, expected) in [
        ("darwin-arm64", "shared watcher apple helper unix "),
        ("linux-x64", "shared musl unix "),
        ("linux-x64-glibc", "shared unix "),
        ("win32-x64", "shared "),
    ] {
        let selection = format!("package-lock.json --platform {platform}");
        assert_eq!(list(&selection), expected);
        sandbox
            .dx(&format!("lock export {selection} -o part.json"))
            .exits(0);
        assert_eq!(list("part.json"), expected);
    }
    sandbox.write("Cargo.lock", "version = 4\n");
    for (rest, fault) in [
        (
            "package-lock.json --platform aix-ppc64",
            "cannot be installed",
        ),
        ("package-lock.json --platform linux-amd64", "OS-CPU"),
        ("Cargo.lock --platform linux-x64", "does not say"),
    ] {
        sandbox
            .dx(&format!("lock list {rest}"))
            .exits(2)
            .says(fault);
    }
}

#[test]
fn a_link_holds_later_files_to_the_history_before_it() {
    let sandbox = Sandbox::new();
    let history = |file: &str, import: &str, reason: &str| {
        sandbox
            .write("0.json", import)
            .write(
                "1.json",
                NPM_LOCK.replace("!aix", "!sunos").replace("musl", "other"),
            )
            .write("2.json", NPM_LOCK.replace(":3,", ":3,\"requires\":true,"));
        sandbox
            .dx(&format!("lock import 0.json -o {file}"))
            .exits(0);
        for newer in ["1.json", "2.json"] {
            let mut update = sandbox.dx_command(
                ".",
                &format!("lock update {file} {newer} --reason {reason}"),
            );
            Outcome::of(update.env("SOURCE_DATE_EPOCH", "1700000000")).exits(0);
        }
        let log = sandbox
            .dx(&format!("lock log {file} --json"))
            .exits(0)
            .json();
        serde_json::from_value::<Vec<String>>(log["chain"].clone()).unwrap()
    };
    let chain = history("dx.lock", NPM_LOCK, "routine");
    // The Python reader gives the same.
    assert_eq!(
        chain[2],
        "3f2dd4f0072ffd0a9a657af821ce23d77f1a1459960c3bb57d0fe2acf4a9e107"
    );
    assert_eq!(history("reason.lock", NPM_LOCK, "other")[0], chain[0]);
    history(
        "import.lock",
        &NPM_LOCK.replace("!aix", "!android"),
        "routine",
    );
    sandbox.dx("lock rollback dx.lock").exits(0);
    for (file, status) in [("dx.lock", 0), ("reason.lock", 1), ("import.lock", 1)] {
        for link in &chain[1..] {
            sandbox
                .dx(&format!("lock verify {file} --continues {link}"))
                .exits(status);
        }
    }
}
