//! The C runtime of a build image, described by facts alone: sections, sizes, symbols, relocations,
//! and the SHA-256 of the other bytes.

mod describe;
mod layout;
mod object_file;
mod recover;
mod stubs;
mod symbols;
mod witness;

use std::sync::LazyLock;

use dx_core::{Error, Result};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use layout::{Object, Role};
pub use stubs::Stub;
pub use symbols::symbol_table;
pub use witness::Witness;

const KNOWN: [&str; 5] = [
    include_str!("../../runtimes/manylinux2014.json"),
    include_str!("../../runtimes/manylinux_2_28.json"),
    include_str!("../../runtimes/debian-11.json"),
    include_str!("../../runtimes/debian-12.json"),
    include_str!("../../runtimes/debian-13.json"),
];

/// The start files and libraries that one build image links a program with.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Runtime {
    name: String,
    /// Which symbol versions a link chooses, as major and minor number.
    glibc: [u16; 2],
    /// The published binaries that agree on the digests. Empty if they are those of the image's files.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    witnesses: Vec<witness::Testimony>,
    /// Imports that the image binds otherwise than its glibc's number says: library, name, version.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    older_imports: Vec<[String; 3]>,
    objects: Vec<Object>,
}

/// A file to give to the linker.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LinkFile {
    /// A plain file name.
    pub name: String,
    /// Its content.
    pub bytes: Vec<u8>,
}

/// A runtime's objects, made again with bytes that have the described digests.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct StartFiles {
    /// What comes before everything else on the link line.
    pub first: Vec<LinkFile>,
    /// The members of the C library's static part, which follow its stub and are linked on demand.
    pub members: Vec<LinkFile>,
    /// What comes after everything else.
    pub last: Vec<LinkFile>,
}

impl Runtime {
    /// The runtimes that ship with this crate.
    pub fn known() -> &'static [Self] {
        static PARSED: LazyLock<Vec<Runtime>> = LazyLock::new(|| {
            let parse =
                |json| Runtime::from_json(json).expect("a test reads every shipped runtime");
            KNOWN.map(parse).into()
        });
        &PARSED
    }

    /// Reads what [`to_json`](Self::to_json) wrote. A description decides which bytes pass for a
    /// runtime, so it must come from someone you trust.
    pub fn from_json(json: &str) -> Result<Self> {
        serde_json::from_str(json)
            .map_err(|error| Error::unusable(format!("not a runtime description: {error}")))
    }

    /// The description, with a line for each section and symbol.
    pub fn to_json(&self) -> String {
        let mut text = String::new();
        lay_out(
            &serde_json::to_value(self).unwrap_or_default(),
            0,
            &mut text,
        );
        text + "\n"
    }

    /// The image's name, such as `debian-12`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether the digests come from published binaries that agree, and not from the image's own files.
    pub fn is_from_binaries(&self) -> bool {
        !self.witnesses.is_empty()
    }

    /// The lines that this runtime's compilers leave in `.comment`.
    pub fn compilers(&self) -> Vec<&str> {
        let mut lines: Vec<_> = self.objects.iter().flat_map(Object::comments).collect();
        lines.sort_unstable();
        lines.dedup();
        lines
    }

    /// Whether a file with these `.comment` lines says that it has this runtime's start files.
    pub fn is_named_by(&self, comments: &[String]) -> bool {
        let start_files = self.objects.iter().filter(|it| it.role != Role::Member);
        let mut lines = start_files.flat_map(Object::comments).peekable();
        lines.peek().is_some() && lines.all(|line| comments.iter().any(|it| it == line))
    }
}

/// Writes JSON so that whatever fits on a line takes one.
fn lay_out(value: &Value, depth: usize, out: &mut String) {
    const WIDTH: usize = 200;
    let compact = value.to_string();
    let (brackets, items): (_, Vec<_>) = match value {
        _ if compact.len() <= WIDTH => return out.push_str(&compact),
        Value::Array(items) => (['[', ']'], items.iter().map(|it| (None, it)).collect()),
        Value::Object(fields) => (
            ['{', '}'],
            fields.iter().map(|(k, v)| (Some(k), v)).collect(),
        ),
        _ => return out.push_str(&compact),
    };
    out.push(brackets[0]);
    for (index, (key, item)) in items.into_iter().enumerate() {
        out.push_str(if index == 0 { "\n" } else { ",\n" });
        out.push_str(&" ".repeat(depth + 1));
        out.extend(key.map(|key| format!("\"{key}\": ")));
        lay_out(item, depth + 1, out);
    }
    out.push_str(&format!("\n{}{}", " ".repeat(depth), brackets[1]));
}
