//! The flags, codes and JSON fields of each release are still there.
//!
//! `promises/` lists them, a line each. With `DX_RECORD_PROMISES` set, these tests add today's to the
//! lists, which is done when a release is made. No line is ever taken out.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::support::Sandbox;

type Facts = BTreeSet<String>;

fn checkout() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

#[track_caller]
fn assert_kept(list: &str, today: Facts) {
    let path = checkout().join("promises").join(list);
    if std::env::var_os("DX_RECORD_PROMISES").is_some() {
        let earlier = fs::read_to_string(&path).unwrap_or_default();
        let all: BTreeSet<_> = earlier
            .lines()
            .chain(today.iter().map(String::as_str))
            .collect();
        fs::write(
            &path,
            all.iter().flat_map(|line| [line, "\n"]).collect::<String>(),
        )
        .unwrap();
    }
    let promised = fs::read_to_string(path).unwrap();
    let broken: Vec<_> = promised
        .lines()
        .filter(|line| !today.contains(*line))
        .collect();
    assert!(
        broken.is_empty(),
        "released, and now gone or changed:\n{}",
        broken.join("\n")
    );
}

fn add_arguments(name: &str, command: &clap::Command, facts: &mut Facts) {
    for argument in command.get_arguments() {
        let longs = argument
            .get_long()
            .into_iter()
            .chain(argument.get_all_aliases().into_iter().flatten());
        let spellings = (longs.map(|long| format!("--{long}")))
            .chain(argument.get_short().map(|short| format!("-{short}")))
            .chain(
                argument
                    .get_index()
                    .map(|index| format!("argument {index}")),
            );
        for spelling in spellings {
            if !argument.get_action().takes_values() {
                facts.insert(format!("{name} {spelling}"));
                continue;
            }
            let choices = argument.get_possible_values();
            let choices = choices
                .iter()
                .map(|choice| choice.get_name())
                .chain(["VALUE"]);
            facts.extend(choices.map(|choice| format!("{name} {spelling} {choice}")));
        }
    }
    for inner in command
        .get_subcommands()
        .filter(|inner| inner.get_name() != "help")
    {
        add_arguments(&format!("{name} {}", inner.get_name()), inner, facts);
    }
}

#[test]
fn flags() {
    let (mut command, mut facts) = (cargo_dx::cli::command(), Facts::new());
    command.build();
    add_arguments("dx", &command, &mut facts);
    assert_kept("flags.txt", facts);
}

/// A unit test holds this page to the codes that the program has.
#[test]
fn codes() {
    let page = fs::read_to_string(checkout().join("docs/reference/command-line.md")).unwrap();
    let cells = page
        .lines()
        .filter_map(|row| row.strip_prefix("| `")?.split('`').next());
    let is_code = |cell: &&str| {
        ["refuse.", "differs.", "error."]
            .iter()
            .any(|it| cell.starts_with(it))
    };
    assert_kept(
        "codes.txt",
        cells.filter(is_code).map(str::to_owned).collect(),
    );
}

/// The fields whose values programs match on.
const WORDS: [&str; 9] = [
    "ok",
    "code",
    "verdict",
    "signature",
    "cause",
    "change",
    "kind",
    "type",
    "operation",
];

fn add_fields(path: &str, value: &Value, facts: &mut Facts) {
    facts.insert(path.to_owned());
    let is_word = WORDS.contains(&path.rsplit('.').next().unwrap());
    let shape = match value {
        Value::Null => return,
        // Which tools there are depends on the machine.
        Value::Object(_) if path.ends_with(".tools") => return,
        Value::Object(fields) => {
            return fields
                .iter()
                .for_each(|(key, it)| add_fields(&format!("{path}.{key}"), it, facts));
        }
        Value::Array(items) => {
            return items
                .iter()
                .for_each(|it| add_fields(&format!("{path}[]"), it, facts));
        }
        _ if is_word => value.to_string(),
        Value::Bool(_) => "boolean".to_owned(),
        Value::Number(_) => "number".to_owned(),
        Value::String(_) => "string".to_owned(),
    };
    facts.insert(format!("{path} = {shape}"));
}

/// Runs each of `commands`, and notes its exit status and the shape of its JSON.
fn observe(sandbox: &Sandbox, directory: &str, commands: &[&str], facts: &mut Facts) {
    for command in commands {
        let outcome = sandbox.dx_in(directory, &format!("{command} --json"));
        facts.insert(format!("{command}: exits with {}", outcome.status.unwrap()));
        add_fields(&format!("{command}: "), &outcome.json(), facts);
    }
}

#[test]
fn json_of_archives_and_locks() {
    let (sandbox, mut facts) = (Sandbox::new(), Facts::new());
    let lock = |version: &str| {
        let source = "registry+https://github.com/rust-lang/crates.io-index";
        let checksum = version.replace('.', "").repeat(64);
        format!(
            "version = 4\n\n[[package]]\nname = \"a\"\nversion = \"1.0.0\"\ndependencies = [\n \"b\",\n]\n\n\
             [[package]]\nname = \"b\"\nversion = \"{version}\"\nsource = \"{source}\"\nchecksum = \"{checksum:.64}\"\n"
        )
    };
    sandbox
        .write("one/text", "a\n")
        .write("one/data", [0, 1])
        .write("two/text", "b\n")
        .write("two/data", [0, 2])
        .write("two/new", "")
        .write("old.lock", lock("1.0.0"))
        .write("new.lock", lock("1.1.0"));
    let commands = [
        "keygen key",
        "pack --dir one -o one.dxp --sign key",
        "pack --dir one -o one.tar.gz",
        "sign one.tar.gz --key key",
        "verify one.dxp",
        "verify one.tar.gz --key key.pub",
        "verify old.lock",
        "verify missing",
        "list one.dxp --sha256",
        "info one.dxp",
        "info one.tar.gz",
        "cat one.dxp text",
        "cat one.dxp missing",
        "extract one.dxp unpacked",
        "convert one.dxp one.zip",
        "diff one.dxp one.dxp",
        "diff one.dxp one.zip",
        "diff one.dxp two",
        "lock import old.lock -o dx.lock",
        "lock update dx.lock new.lock",
        "lock get dx.lock a",
        "lock list dx.lock",
        "lock why dx.lock b",
        "lock diff old.lock dx.lock",
        "lock log dx.lock",
        "lock rollback dx.lock",
        "lock export dx.lock",
        "lock export dx.lock -o exported.lock",
        "sign dx.lock --key key",
        "lock verify dx.lock --key key.pub",
        "verify dx.lock",
        "info dx.lock",
        "unknown",
    ];
    observe(&sandbox, ".", &commands, &mut facts);
    assert_kept("json-archives.txt", facts);
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "the fields were recorded on Linux")]
fn json_of_builds() {
    let (sandbox, mut facts) = (Sandbox::new(), Facts::new());
    sandbox
        .fixture("clean-single", "clean")
        .write("clean/.gitignore", "target")
        .commit("clean");
    sandbox.run(
        "clean",
        "cargo package --no-verify --offline --target-dir ../published",
    );
    let published = sandbox
        .names("published/package")
        .into_iter()
        .find(|name| name.ends_with(".crate"));
    sandbox.write(
        "clean.crate",
        sandbox.read(&format!("published/package/{}", published.unwrap())),
    );
    let commands = [
        "pack -o ../clean.dxp",
        "info ../clean.dxp",
        "lock verify ../clean.dxp",
        "verify ../clean.dxp --rebuild",
        "verify ../clean.crate --rebuild",
    ];
    observe(&sandbox, "clean", &commands, &mut facts);
    sandbox
        .append("clean/src/main.rs", "// changed\n")
        .commit("clean");
    let commands = [
        "verify ../clean.dxp --rebuild --from .",
        "verify ../clean.crate --rebuild --rev HEAD",
    ];
    observe(&sandbox, "clean", &commands, &mut facts);

    sandbox.fixture("manifest-dir", "faulty");
    let commands = [
        "pack -o ../faulty.zip",
        "verify ../faulty.zip --rebuild",
        "audit --report ../audit.html",
    ];
    observe(&sandbox, "faulty", &commands, &mut facts);
    // What is found inside a binary depends on the toolchain.
    facts.retain(|fact| !fact.contains("explanation.differences[]") || !fact.contains("faulty"));
    // What the audit could not try depends on the machine.
    facts.retain(|fact| !fact.contains(".not_tried[]"));
    assert_kept("json-builds.txt", facts);
}

#[cfg(feature = "cpac")]
#[test]
fn json_of_cpac() {
    let (sandbox, mut facts) = (Sandbox::new(), Facts::new());
    let rows: String = (0..500).map(|row| format!("{row},{}\n", row % 7)).collect();
    sandbox.write("t.csv", format!("id,day\n{rows}"));
    let commands = [
        "analyze t.csv",
        "compress t.csv -o t.cpac",
        "decompress t.cpac -o back",
        "keygen --recipient key",
        "encrypt t.csv --key key.pub -o t.cphe",
        "decrypt t.cphe --key key -o plain",
    ];
    observe(&sandbox, ".", &commands, &mut facts);
    assert_kept("json-cpac.txt", facts);
}
