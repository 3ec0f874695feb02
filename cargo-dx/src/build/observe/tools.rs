//! Which compilers and linker a build used, and the variables that steered them.

use std::collections::{BTreeMap, BTreeSet};
use std::env;
use std::path::Path;
use std::process::Command;

use super::{Observation, first_line, objects};
use crate::artifact::record::{Tool, ToolVariable, without_credentials};
use crate::build::{Build, Remap, wrapper};

/// Options that are joined to a path, and that `Remap::scrub` would take for one word.
const PATH_OPTIONS: [&str; 5] = ["-isystem", "-iquote", "-idirafter", "-isysroot", "-include"];
/// A definition with one of these in its name keeps its value to itself.
const SECRET_WORDS: [&str; 6] = ["KEY", "TOKEN", "SECRET", "PASS", "CREDENTIAL", "AUTH"];

impl Observation<'_> {
    /// The version of each tool that the build used. Before a build, of those that it would use.
    pub fn tools(&self, products: &[&[u8]], rustflags: &[String]) -> BTreeMap<String, String> {
        let (build, remap) = (self.build, &self.remap);
        let version = |program: &str| {
            // The variable may hold a launcher or flags too.
            let mut words = program.split_whitespace();
            let whole = Path::new(program).is_file().then_some(program);
            let mut command = Command::new(whole.or_else(|| words.next())?);
            first_line(
                command
                    .args(words.filter(|_| whole.is_none()))
                    .arg("--version"),
            )
        };
        let linker = self.linker();
        let stamps = products.iter().flat_map(|product| objects::stamps(product));
        let ld = stamps
            .filter_map(|stamp| linker_in(&stamp))
            .min()
            .or_else(|| {
                // GNU ld leaves no mark.
                let args = self.products().next()?.link_args.iter();
                let choosing =
                    args.filter(|arg| arg.starts_with("-fuse-ld") || arg.starts_with("-B"));
                first_line(
                    Command::new(linker.as_ref()?)
                        .args(choosing)
                        .arg("-Wl,--version"),
                )
            });
        let compiler = |name, default: &str| {
            let chosen = specific_names(name, build)
                .into_iter()
                .find_map(|it| build.variable(&it));
            version(&chosen.map_or(default.into(), |it| it.to_string_lossy().into_owned()))
        };
        let is_for_host = build.options.target == build.project.toolchain.version.host;
        let libc = || first_line(Command::new("getconf").arg("GNU_LIBC_VERSION"));
        let flags = self
            .tool_variables()
            .into_values()
            .chain(rustflags.iter().cloned());
        let is_native = flags.into_iter().any(|flag| flag.contains("=native"))
            || self.crates.values().any(|it| it.tunes_to_processor);
        let uses_machine = linker.is_some() || self.compiles_c();
        let tools = [
            (Tool::Linker, linker.as_deref().and_then(version)),
            (Tool::Ld, ld),
            (
                Tool::Cc,
                self.watches("CC").then(|| compiler("CC", "cc")).flatten(),
            ),
            (
                Tool::Cxx,
                self.watches("CXX")
                    .then(|| compiler("CXX", "c++"))
                    .flatten(),
            ),
            (
                Tool::Libc,
                (is_for_host && cfg!(target_os = "linux"))
                    .then(libc)
                    .flatten(),
            ),
            (Tool::System, uses_machine.then(system).flatten()),
            (
                Tool::Processor,
                is_native.then(|| processor(build)).flatten(),
            ),
        ];
        let tools = tools.into_iter();
        tools
            .filter_map(|(tool, it)| Some((tool.key().to_owned(), scrub(&it?, remap))))
            .collect()
    }

    /// The variables that choose tools and their flags, however they were set. Those for C count
    /// only if the build compiled some, or has not run yet.
    pub fn tool_variables(&self) -> BTreeMap<String, String> {
        let (build, config) = (self.build, &self.build.project.config);
        let counts_c = self.compiles_c() || self.crates.is_empty();
        let names = env::vars_os().filter_map(|(name, _)| name.into_string().ok());
        let names: BTreeSet<_> = names.chain(config.env.keys().cloned()).collect();
        let is_read = |name: &String| match ToolVariable::of(name) {
            Some(ToolVariable::Compiler(stem)) => {
                counts_c && specific_names(stem, build).contains(name)
            }
            _ => name == "RUSTC_BOOTSTRAP",
        };
        let set = names.into_iter().filter(is_read);
        let set = set.filter_map(|name| Some((build.variable(&name)?.into(), name)));
        let target = build.options.target.replace(['-', '.'], "_").to_uppercase();
        let configured = [
            (
                wrapper::own_wrapper(build.project),
                "RUSTC_WRAPPER".to_owned(),
            ),
            (
                config.build.rustc_workspace_wrapper.clone(),
                "RUSTC_WORKSPACE_WRAPPER".to_owned(),
            ),
            (
                config.linker(build.options.target.as_str()).ok().flatten(),
                format!("CARGO_TARGET_{target}_LINKER"),
            ),
        ];
        let configured = configured
            .into_iter()
            .filter_map(|(path, name)| Some((path?, name)));
        set.chain(configured)
            .map(|(value, name)| (name, scrub(&value.to_string_lossy(), &self.remap)))
            .filter(|(name, value)| {
                !value.is_empty() && !build.secret_variables().any(|it| it == name)
            })
            .collect()
    }

    /// The program that rustc has link, unless it comes with rustc.
    pub(super) fn linker(&self) -> Option<String> {
        let target = self.build.options.target.as_str();
        let configured = || self.build.project.config.linker(target).ok()?;
        let chosen = match self.products().next() {
            Some(call) => call.linker.clone(),
            None => configured().map(|it| it.to_string_lossy().into_owned()),
        };
        let has_own = ["wasm", "-none", "-uefi", "-msvc"]
            .iter()
            .any(|it| target.contains(it));
        let default = match target.strip_suffix("-pc-windows-gnu") {
            Some(architecture) => format!("{architecture}-w64-mingw32-gcc"),
            None => "cc".to_owned(),
        };
        chosen.or((!has_own).then_some(default))
    }

    fn compiles_c(&self) -> bool {
        self.crates.values().any(|it| it.compiles_c)
    }

    /// The `cc` crate has cargo watch the variable of each compiler that it looks for.
    fn watches(&self, stem: &str) -> bool {
        let names = specific_names(stem, self.build);
        let mut crates = self.crates.values().filter(|it| it.compiles_c);
        crates.any(|it| names.iter().any(|name| it.variables.contains(name)))
            || (stem == "CC" && self.compiles_c())
    }
}

/// The variables in which the `cc` crate looks for `stem`, in its order.
fn specific_names(stem: &str, build: &Build<'_>) -> [String; 4] {
    let target = &build.options.target;
    let is_for_host = *target == build.project.toolchain.version.host;
    [
        format!("{stem}_{target}"),
        format!("{stem}_{}", target.replace(['-', '.'], "_")),
        format!("{}_{stem}", if is_for_host { "HOST" } else { "TARGET" }),
        stem.to_owned(),
    ]
}

/// The linker's name and version, if `stamp` is a linker's.
fn linker_in(stamp: &str) -> Option<String> {
    let name = stamp.strip_prefix("Linker: ").unwrap_or(stamp);
    let is_linker = name != stamp || name.starts_with("mold ") || name.starts_with("gold ");
    is_linker.then(|| name.split(" (").next().unwrap_or(name).to_owned())
}

fn system() -> Option<String> {
    let release = std::fs::read_to_string("/etc/os-release").ok()?;
    let name = release
        .lines()
        .find_map(|line| line.strip_prefix("PRETTY_NAME="))?;
    Some(name.trim_matches(['"', '\'']).to_owned())
}

/// What `native` stands for here.
fn processor(build: &Build<'_>) -> Option<String> {
    let mut rustc = Command::new(&build.project.toolchain.rustc);
    rustc
        .current_dir(&build.project.directory)
        .arg("--print=target-cpus");
    let list = crate::system::process::text(&mut rustc, crate::error::Code::ToolMissing).ok()?;
    Some(
        list.split_once("(currently ")?
            .1
            .split_once(')')?
            .0
            .to_owned(),
    )
}

/// Words for the record, without local paths and without what looks like a secret.
pub(super) fn scrub(words: &str, remap: &Remap) -> String {
    let (mut kept, mut words) = (Vec::new(), words.split_whitespace());
    while let Some(word) = words.next() {
        let Some(name) = before_secret(word) else {
            kept.push(scrub_word(word, remap));
            continue;
        };
        kept.push(format!("{}=<hidden>", scrub_word(name, remap)));
        // A value in quotes goes on after a space.
        let is_open = |quote: &char| word.matches(*quote).count() % 2 == 1;
        if let Some(quote) = ['"', '\''].into_iter().find(is_open) {
            words.find(|it| it.contains(quote));
        }
    }
    kept.join(" ")
}

/// `word` up to the first value that looks like a secret. `-Wp,` joins several definitions.
fn before_secret(word: &str) -> Option<&str> {
    let mut starts = word.match_indices('=').map(|(at, _)| &word[..at]);
    starts.find(|start| {
        let name = start.rsplit([',', '=']).next().unwrap_or_default();
        let name = name.to_uppercase();
        SECRET_WORDS.iter().any(|it| name.contains(it))
    })
}

fn scrub_word(word: &str, remap: &Remap) -> String {
    if word.contains("://") && !word.contains("file://") {
        return without_credentials(word);
    }
    let option = PATH_OPTIONS.into_iter().find(|it| word.starts_with(it));
    let (option, rest) = word.split_at(option.map_or(0, str::len));
    let scrub_list = |list: &str| {
        // On Windows a colon follows a drive.
        let paths = list.split(|c: char| c == ':' && cfg!(unix));
        Vec::from_iter(paths.map(|path| remap.scrub(path))).join(":")
    };
    // Version texts have paths in brackets, and definitions have them in quotes.
    let parts = rest.split_inclusive(['(', '\'']).map(scrub_list);
    option.to_owned() + &parts.collect::<String>()
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn flags_lose_their_secrets_and_every_path_of_a_list() {
        let remap: Remap = serde_json::from_str(r#"[["/srv/app", "/build"]]"#).unwrap();
        for (flags, scrubbed) in [
            ("-Wp,-DA=1,-DTOKEN=x -O2", "-Wp,-DA=1,-DTOKEN=<hidden> -O2"),
            ("-DPASSWORD=\"a b c\" -O2", "-DPASSWORD=<hidden> -O2"),
            (
                "-Wl,-rpath,$ORIGIN:/srv/app/lib:/opt/private/lib",
                "-Wl,-rpath,$ORIGIN:/build/lib:<path>/lib",
            ),
            ("-DDATA=file:///opt/private/a", "-DDATA=file:<path>/a"),
        ] {
            assert_eq!(scrub(flags, &remap), scrubbed);
        }
    }
}
