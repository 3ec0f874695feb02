//! One file in which a crate differs, with what it could do to whoever builds the crate.

use serde::{Deserialize, Serialize};
use toml::Value;

use crate::artifact::provenance::{MANIFEST, package_of};
use crate::deps::compare::Findings;
use crate::deps::published::PublishedCrate;
use crate::diff::{self, Change, ChangeKind, Explanation, Side};
use crate::error::Result;

/// The ends of the names of code, in any language that a build script may compile or run.
const CODE: [&str; 28] = [
    "rs", "c", "h", "cc", "cpp", "cxx", "hpp", "hh", "m", "mm", "s", "asm", "inc", "inl", "in",
    "def", "ld", "x", "sh", "bat", "ps1", "pl", "py", "js", "cmake", "mk", "m4", "am",
];
const CODE_NAMES: [&str; 4] = ["makefile", "configure", "cmakelists.txt", "meson.build"];
const BINARIES: [&str; 10] = [
    "a", "o", "so", "dylib", "dll", "lib", "obj", "exe", "rlib", "wasm",
];
/// How ELF, Mach-O, ar and WebAssembly files begin.
const BINARY_STARTS: [&[u8]; 5] = [
    b"\x7fELF",
    b"\xcf\xfa\xed\xfe",
    b"\xca\xfe\xba\xbe",
    b"!<arch>\n",
    b"\0asm",
];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct FileDifference {
    pub path: String,
    /// Seen from the repository: `added` is only in the crate.
    pub change: ChangeKind,
    pub kind: FileKind,
    /// In the crate.
    pub size: Option<u64>,
    /// As in a unified diff. Each starts with `+`, `-`, a space, or `@@` for a place.
    pub lines: Vec<String>,
    /// How many changed lines or places are not among them.
    pub omitted: usize,
}

/// What a file is to a build, the most dangerous first. It only ranks: any file can be included by code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum FileKind {
    BuildScript,
    Macro,
    Binary,
    Source,
    /// Dependencies, features, targets or settings that a build obeys.
    Manifest,
    Other,
}

impl FileKind {
    pub fn can_run(self) -> bool {
        self != Self::Other
    }

    /// `None` for a file that nothing runs.
    pub fn words(self) -> Option<&'static str> {
        match self {
            Self::BuildScript => Some("build script"),
            Self::Macro => Some("macro"),
            Self::Binary => Some("binary"),
            Self::Source => Some("source"),
            Self::Manifest => Some("manifest"),
            Self::Other => None,
        }
    }

    /// `content` is `None` for a file that the crate lacks.
    fn of(path: &str, content: Option<&[u8]>, published: &PublishedCrate) -> Self {
        let name = path.rsplit('/').next().unwrap_or(path).to_lowercase();
        let extension = name.rsplit_once('.').map_or("", |(_, end)| end);
        let script = package_of(&published.manifest).and_then(|it| it.get("build")?.as_str());
        let is_script = script == Some(path) || path == "build.rs";
        let library = published.manifest.get("lib");
        let is_on = |key| library.and_then(|it| it.get(key)).and_then(Value::as_bool) == Some(true);
        let is_in_source = path.starts_with("src/") && !matches!(extension, "md" | "orig");
        let is_code = CODE.contains(&extension) || CODE_NAMES.contains(&&*name);
        let is_binary = |content: &[u8]| {
            BINARY_STARTS.iter().any(|start| content.starts_with(start))
                || (content.contains(&0)
                    && (BINARIES.contains(&extension) || content.starts_with(b"MZ")))
        };
        match content {
            _ if is_script => Self::BuildScript,
            // Taking a file away changes a build only where the build looked for it.
            None if is_in_source => Self::Source,
            None => Self::Other,
            Some(_) if path.starts_with("build/") && extension == "rs" => Self::BuildScript,
            Some(content) if is_binary(content) => Self::Binary,
            Some(_) if is_in_source && (is_on("proc-macro") || is_on("proc_macro")) => Self::Macro,
            Some(content) if is_in_source || is_code || content.starts_with(b"#!") => Self::Source,
            Some(_) => Self::Other,
        }
    }
}

impl FileDifference {
    /// The worst first. `limit` is that of [`diff::explain`].
    pub(super) fn all(
        published: &PublishedCrate,
        findings: &Findings,
        limit: usize,
    ) -> Result<Vec<Self>> {
        let one = |change: &Change| {
            let path = change.path.as_str();
            let file = published.files.get(path).map(|file| file.item.content());
            let content = file.map(|content| content.bytes()).transpose()?;
            let (lines, omitted) = match (&change.explanation, &content) {
                (Some(explanation), _) => excerpt(explanation),
                (None, Some(added))
                    if change.change == ChangeKind::Added && !added.contains(&0) =>
                {
                    let whole = diff::explain(b"", added, limit);
                    whole.as_ref().map(excerpt).unwrap_or_default()
                }
                _ => Default::default(),
            };
            let is_built = findings.manifest_affects_build || !published.has_generated_manifest();
            Ok(Self {
                kind: match path {
                    MANIFEST if is_built => FileKind::Manifest,
                    _ => FileKind::of(path, content.as_deref(), published),
                },
                path: path.to_owned(),
                change: change.change,
                size: file.map(|content| content.len()),
                lines,
                omitted,
            })
        };
        let mut all = findings
            .changes
            .iter()
            .map(one)
            .collect::<Result<Vec<_>>>()?;
        all.sort_by_key(|difference| difference.kind);
        Ok(all)
    }
}

fn excerpt(explanation: &Explanation) -> (Vec<String>, usize) {
    let mut lines = Vec::new();
    match explanation {
        Explanation::Text { form, hunks, .. } => {
            if let Some([left, right]) = form.as_ref().filter(|_| hunks.is_empty()) {
                lines.extend([
                    "@@ saved as @@".to_owned(),
                    format!("-{left}"),
                    format!("+{right}"),
                ]);
            }
            for hunk in hunks {
                lines.push(format!("@@ -{} +{} @@", hunk.left_line, hunk.right_line));
                lines.extend(hunk.lines.iter().map(|line| match line.side {
                    Side::Both => format!(" {}", line.text),
                    Side::Left => format!("-{}", line.text),
                    Side::Right => format!("+{}", line.text),
                }));
            }
        }
        Explanation::Binary { differences, .. } => {
            for difference in differences {
                lines.push(format!("@@ {} @@", difference.place()));
                lines.extend(difference.left.iter().map(|left| format!("-{left}")));
                lines.extend(difference.right.iter().map(|right| format!("+{right}")));
            }
        }
    }
    (lines, explanation.omitted())
}
