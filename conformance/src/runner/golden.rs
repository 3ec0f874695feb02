//! Golden vectors: how a suite declares them, how they lie on disk, and how they are judged.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Kind;
use crate::kit::{same_bytes, sha256_hex};

/// What a reader needs besides the file, such as a key or a password.
pub type Params = BTreeMap<String, String>;

/// A reader's "no".
#[derive(Clone, Debug, Deserialize)]
pub struct Refused {
    /// The refusal code, such as `refuse.hash_mismatch`.
    pub code: String,
    /// The explanation for people. It is never compared.
    #[serde(default)]
    pub message: String,
}

impl Refused {
    /// A refusal with this code and explanation.
    pub fn new(code: impl ToString, message: impl ToString) -> Self {
        Self {
            code: code.to_string(),
            message: message.to_string(),
        }
    }
}

/// An error that is no refusal gets the code `error`, which no vector expects.
impl From<dx_core::Error> for Refused {
    fn from(error: dx_core::Error) -> Self {
        Self::new(
            error.refusal().map_or("error", dx_core::Refusal::code),
            error,
        )
    }
}

/// What a reader made of a file.
pub(super) type Answer = Result<Value, Refused>;

type Lazy<T> = Arc<dyn Fn() -> Result<T> + Send + Sync>;

#[derive(Clone)]
enum Verdict {
    Reads(Lazy<Value>),
    Refused(String),
}

/// One golden file, as its suite declares it.
#[derive(Clone)]
pub struct Vector {
    pub(super) name: String,
    extension: String,
    about: String,
    params: Params,
    verdict: Verdict,
    /// `None` for a file that is committed as another tool wrote it.
    write: Option<Lazy<Vec<u8>>>,
    /// Why this build cannot check the vector.
    pub(super) unavailable: Option<&'static str>,
}

impl Vector {
    pub(super) fn valid(
        name: String,
        extension: &str,
        write: Option<Lazy<Vec<u8>>>,
        expect: Lazy<Value>,
    ) -> Self {
        Self::new(name, extension, write, Verdict::Reads(expect))
    }

    pub(super) fn invalid(
        name: String,
        extension: &str,
        write: Lazy<Vec<u8>>,
        code: String,
    ) -> Self {
        Self::new(name, extension, Some(write), Verdict::Refused(code))
    }

    fn new(name: String, extension: &str, write: Option<Lazy<Vec<u8>>>, verdict: Verdict) -> Self {
        let (about, params) = Default::default();
        Self {
            name,
            extension: extension.to_owned(),
            about,
            params,
            verdict,
            write,
            unavailable: None,
        }
    }

    /// Says in a sentence what the vector shows, or what its one fault is.
    pub fn about(&mut self, text: impl Into<String>) -> &mut Self {
        self.about = text.into();
        self
    }

    /// Gives the reader a value that it needs for this file.
    pub fn param(&mut self, name: &str, value: impl ToString) -> &mut Self {
        self.params.insert(name.to_owned(), value.to_string());
        self
    }

    /// Uses another file extension than the suite's.
    pub fn extension(&mut self, extension: &str) -> &mut Self {
        extension.clone_into(&mut self.extension);
        self
    }

    /// Skips the vector, saying `why`, in a build where what it needs is not `available`.
    pub fn needs(&mut self, available: bool, why: &'static str) -> &mut Self {
        self.unavailable = (!available).then_some(why);
        self
    }

    pub(super) fn kind(&self) -> Kind {
        match self.verdict {
            Verdict::Reads(_) => Kind::Valid,
            Verdict::Refused(_) => Kind::Invalid,
        }
    }

    pub(super) fn file_name(&self) -> String {
        format!("{}.{}", self.name, self.extension)
    }

    pub(super) fn sidecar_name(&self) -> String {
        format!("{}.json", self.name)
    }

    fn sidecar(&self, bytes: &[u8]) -> Result<String> {
        let (expect, code) = match &self.verdict {
            Verdict::Reads(expect) => (Some(expect()?), None),
            Verdict::Refused(code) => (None, Some(code.clone())),
        };
        let mut sidecar = Sidecar {
            about: self.about.clone(),
            file: self.file_name(),
            sha256: sha256_hex(bytes),
            params: self.params.clone(),
            code,
            expect,
        };
        if let Some(expect) = &mut sidecar.expect {
            expect.sort_all_objects();
        }
        Ok(serde_json::to_string_pretty(&sidecar)? + "\n")
    }

    /// Checks that the files in `dir` are the ones that this declaration gives today.
    pub(super) fn check_pinned(&self, dir: &Path, stored: &Stored) -> Result<()> {
        if let Some(write) = &self.write {
            same_bytes(&stored.bytes, &write()?)
                .context("the writer no longer gives the golden file")?;
        }
        let sidecar = fs::read(dir.join(self.sidecar_name()))?;
        same_bytes(&sidecar, self.sidecar(&stored.bytes)?.as_bytes())
            .with_context(|| format!("{} is not what the suite declares", self.sidecar_name()))
    }

    /// Writes a vector that is not there yet, and returns whether it did. A vector that the
    /// reader does not pass is not written, and one that exists is left alone.
    pub(super) fn bless(
        &self,
        dir: &Path,
        read: impl Fn(&[u8], &Params) -> Answer,
    ) -> Result<bool> {
        let (file, sidecar_file) = (dir.join(self.file_name()), dir.join(self.sidecar_name()));
        if sidecar_file.exists() {
            return Ok(false);
        }
        let bytes = match &self.write {
            Some(write) if !file.exists() => write()?,
            _ => fs::read(&file).with_context(|| format!("put the file at {}", file.display()))?,
        };
        let text = self.sidecar(&bytes)?;
        let stored = Stored {
            sidecar: serde_json::from_str(&text)?,
            bytes,
        };
        stored.judge(read(&stored.bytes, &self.params))?;
        fs::create_dir_all(dir)?;
        if !file.exists() {
            fs::write(file, &stored.bytes)?;
        }
        fs::write(sidecar_file, text)?;
        Ok(true)
    }
}

/// The `NAME.json` beside each golden file.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Sidecar {
    #[serde(default, skip_serializing_if = "String::is_empty")]
    about: String,
    file: String,
    sha256: String,
    #[serde(default, skip_serializing_if = "Params::is_empty")]
    pub params: Params,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    code: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    expect: Option<Value>,
}

/// A golden file and its sidecar, loaded from disk.
pub(super) struct Stored {
    pub sidecar: Sidecar,
    pub bytes: Vec<u8>,
}

impl Stored {
    pub fn load(dir: &Path, vector: &Vector) -> Result<Self> {
        let path = dir.join(vector.sidecar_name());
        let text = fs::read(&path).with_context(|| {
            format!(
                "cannot read {}; `cargo xtask conformance --bless` adds new vectors",
                path.display()
            )
        })?;
        let sidecar: Sidecar = serde_json::from_slice(&text)
            .with_context(|| format!("{} is damaged", path.display()))?;
        let path = dir.join(&sidecar.file);
        let bytes = fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?;
        ensure!(
            sha256_hex(&bytes) == sidecar.sha256,
            "{} does not have the SHA-256 that {} records; restore both from version control",
            path.display(),
            vector.sidecar_name(),
        );
        Ok(Self { sidecar, bytes })
    }

    /// Compares a reader's answer with the sidecar.
    pub fn judge(&self, answer: Answer) -> Result<()> {
        match (&self.sidecar.expect, &self.sidecar.code, answer) {
            (Some(expect), None, Ok(got)) => match first_difference(expect, &got) {
                Some(difference) => bail!("read wrongly at ${difference}"),
                None => Ok(()),
            },
            (Some(_), None, Err(no)) => bail!("refused a valid file: {}: {}", no.code, no.message),
            (None, Some(code), Ok(_)) => bail!("accepted a file that must get {code}"),
            (None, Some(code), Err(no)) => {
                ensure!(
                    no.code == *code,
                    "expected {code}, got {}: {}",
                    no.code,
                    no.message
                );
                Ok(())
            }
            _ => bail!("the sidecar must have either `expect` or `code`"),
        }
    }
}

/// The place and the two values where the documents first differ.
pub(crate) fn first_difference(expect: &Value, got: &Value) -> Option<String> {
    fn child(step: String, expect: Option<&Value>, got: Option<&Value>) -> Option<String> {
        let rest = match (expect, got) {
            (Some(expect), Some(got)) => first_difference(expect, got)?,
            (Some(expect), None) => format!(": expected {expect}, got nothing"),
            (None, got) => format!(": expected nothing, got {}", got?),
        };
        Some(step + &rest)
    }
    match (expect, got) {
        _ if expect == got => None,
        (Value::Object(a), Value::Object(b)) => a
            .keys()
            .chain(b.keys())
            .find_map(|key| child(format!(".{key}"), a.get(key), b.get(key))),
        (Value::Array(a), Value::Array(b)) => {
            (0..a.len().max(b.len())).find_map(|i| child(format!("[{i}]"), a.get(i), b.get(i)))
        }
        _ => Some(format!(": expected {expect}, got {got}")),
    }
}

/// The folder that holds `<format>/valid` and `<format>/invalid`.
#[derive(Clone, Debug)]
pub struct Goldens(PathBuf);

impl Goldens {
    /// The goldens under `root`.
    pub fn at(root: impl Into<PathBuf>) -> Self {
        Self(root.into())
    }

    pub(crate) fn dir(&self, format: &str, kind: Kind) -> PathBuf {
        self.0.join(format).join(kind.name())
    }
}

impl Default for Goldens {
    /// The goldens of this checkout.
    fn default() -> Self {
        Self(crate::kit::repository().join("goldens"))
    }
}
