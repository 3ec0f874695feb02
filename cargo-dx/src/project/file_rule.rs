//! The entries of the `files` setting: where a file comes from, and where it goes.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::Template;

#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "Written")]
pub(crate) struct FileRule {
    pub origin: FileOrigin,
    /// A path in the artifact. If it is empty or ends in `/`, it is a directory.
    pub to: Template,
}

#[derive(Clone, Debug)]
pub(crate) enum FileOrigin {
    /// A glob on the project's files, from the manifest's directory.
    Source(String),
    /// A binary or library, by the name of its target or a glob on the name of its file.
    Built(String),
    /// A glob on what the build script of a package wrote.
    OutDir {
        glob: String,
        package: Option<String>,
    },
    Run(Generator),
}

/// A call of one of the package's own binaries.
#[derive(Clone, Debug)]
pub(crate) struct Generator {
    pub binary: String,
    pub arguments: Vec<String>,
    pub env: BTreeMap<String, String>,
}

#[derive(Deserialize)]
#[serde(
    rename_all = "kebab-case",
    deny_unknown_fields,
    expecting = "a table such as { from = \"CHANGELOG.md\", to = \"doc/\" }"
)]
struct Written {
    from: Option<String>,
    built: Option<String>,
    out_dir: Option<String>,
    package: Option<String>,
    run: Option<Vec<String>>,
    env: Option<BTreeMap<String, String>>,
    to: Option<Template>,
}

impl TryFrom<Written> for FileRule {
    type Error = &'static str;

    fn try_from(it: Written) -> Result<Self, Self::Error> {
        if it.package.is_some() && it.out_dir.is_none() {
            return Err("`package` goes only with `out-dir`");
        }
        if it.env.is_some() && it.run.is_none() {
            return Err("`env` goes only with `run`");
        }
        let origin = match (it.from, it.built, it.out_dir, it.run.as_deref()) {
            (Some(glob), None, None, None) => FileOrigin::Source(glob),
            (None, Some(name), None, None) => FileOrigin::Built(name),
            (None, None, Some(glob), None) => FileOrigin::OutDir {
                glob,
                package: it.package,
            },
            (None, None, None, Some([])) => return Err("`run` starts with the name of a binary"),
            (None, None, None, Some(_)) if it.to.is_none() => {
                return Err("`run` needs `to`, the place of its output");
            }
            (None, None, None, Some([binary, arguments @ ..])) => FileOrigin::Run(Generator {
                binary: binary.clone(),
                arguments: arguments.to_vec(),
                env: it.env.unwrap_or_default(),
            }),
            _ => return Err("each entry has exactly one of `from`, `built`, `out-dir` and `run`"),
        };
        Ok(Self {
            origin,
            to: it.to.unwrap_or_default(),
        })
    }
}
