//! What a build script told cargo, and what rustc then read.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use super::calls::Call;
use super::objects::{Labelled, labelled};
use super::search::Piece;
use crate::build::dep_info::DepInfo;

/// Where cargo keeps a script's output, from its `OUT_DIR`: in the old layout and in the new.
const OUTPUT_FILES: [&str; 2] = ["output", "run/stdout"];

/// What one call of rustc was given beside its package's own files.
#[derive(Default)]
pub(super) struct Given {
    /// The variables that the script set, whether or not they were read.
    pub set: BTreeMap<String, String>,
    /// What `env!` and `option_env!` read, whoever set it.
    pub read: BTreeMap<String, Option<String>>,
    /// The variables that the script says it depends on.
    pub watched: BTreeSet<String>,
    /// The script's `--cfg` options that the crate's source mentions.
    pub cfgs: BTreeSet<String>,
    pub link_args: Vec<String>,
    /// The content of each generated file that was compiled or included.
    pub generated: Vec<Vec<u8>>,
    /// Whether the script or the crate reads `.git/HEAD`.
    pub reads_git_head: bool,
}

impl Given {
    pub fn to(call: &Call, target_directory: &Path) -> Self {
        let dep_info = DepInfo::read(&call.output("", ".d"), &call.directory);
        let is_head = |path: &Path| path.ends_with(".git/HEAD");
        let sources = || dep_info.sources.iter();
        let generated = sources().filter(|file| file.starts_with(target_directory));
        let mut given = Self {
            generated: generated.flat_map(fs::read).collect(),
            reads_git_head: sources().any(|file| is_head(file)),
            read: dep_info.variables.clone(),
            ..Self::default()
        };
        let files = call
            .script_directory
            .iter()
            .flat_map(|directory| OUTPUT_FILES.map(|name| directory.with_file_name(name)));
        let output = files.flat_map(fs::read).next().unwrap_or_default();
        for line in String::from_utf8_lossy(&output).lines() {
            let directive = line.trim().strip_prefix("cargo:");
            match directive.and_then(|it| it.trim_start_matches(':').split_once('=')) {
                Some(("rustc-env", pair)) => {
                    let pair = pair.split_once('=');
                    given
                        .set
                        .extend(pair.map(|(name, value)| (name.into(), value.into())));
                }
                Some(("rustc-cfg", cfg)) => drop(given.cfgs.insert(cfg.to_owned())),
                Some(("rerun-if-env-changed", name)) => drop(given.watched.insert(name.into())),
                Some(("rerun-if-changed", path)) => given.reads_git_head |= is_head(path.as_ref()),
                Some((key, arg)) if key.contains("link-arg") => given.link_args.push(arg.into()),
                _ => {}
            }
        }
        let mut unmentioned = given.cfgs.clone();
        for file in sources() {
            if unmentioned.is_empty() {
                break;
            }
            let source = fs::read(file).unwrap_or_default();
            unmentioned.retain(|cfg| {
                let name = cfg.split('=').next().unwrap_or_default().trim();
                memchr::memmem::find(&source, name.as_bytes()).is_none()
            });
        }
        given.cfgs.retain(|cfg| !unmentioned.contains(cfg));
        given
    }

    /// For a hermetic build, which saw none of the user's variables, and saw `place` at another path
    /// on some machines than its notes now say.
    pub fn forget_machine(&mut self, place: &Path) {
        let place = place.to_string_lossy();
        self.watched.clear();
        self.link_args.retain(|arg| !arg.contains(&*place));
        self.read
            .retain(|_, value| !value.as_ref().is_some_and(|it| it.contains(&*place)));
    }

    /// What the generated files and the linker's arguments could put in a product: each file whole,
    /// the strings in it, and its long numbers.
    pub fn written_pieces(&self) -> Vec<Labelled> {
        let parts = self.link_args.iter().flat_map(|arg| arg.split([',', '=']));
        let mut pieces: Vec<_> = parts.filter_map(|it| labelled(it.as_bytes())).collect();
        for file in &self.generated {
            pieces.extend(labelled(file));
            let Ok(text) = str::from_utf8(file) else {
                continue;
            };
            let quoted = text.split('"').flat_map(unescaped_runs);
            pieces.extend(quoted.filter_map(|run| labelled(run.as_bytes())));
            let digits = text
                .split(|c: char| !c.is_ascii_digit())
                .filter(|it| it.len() >= 10);
            for (digits, number) in digits.filter_map(|it| Some((it, it.parse::<u64>().ok()?))) {
                let spellings = [digits.as_bytes(), &number.to_le_bytes()].map(Piece::new);
                let spellings = spellings.into_iter().flatten();
                pieces.extend(spellings.map(|piece| (piece, Some(digits.to_owned()))));
            }
        }
        pieces
    }
}

/// The parts of a string literal that are compiled as they are spelt.
fn unescaped_runs(literal: &str) -> impl Iterator<Item = &str> {
    let after_escapes = literal.split('\\').enumerate();
    after_escapes
        .filter_map(|(at, run)| run.get(usize::from(at > 0)..))
        .flat_map(|run| run.split(['\n', '{', '}']))
}
