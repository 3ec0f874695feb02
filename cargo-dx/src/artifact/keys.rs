//! Finding the keys that the user names, in a file or a variable.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::{env, fmt, fs};

use dx_core::IoContext;
use dx_core::keys::{PublicKey, SigningKey};

use crate::error::{Failure, Result};

/// Holds the passphrase of an encrypted OpenSSH key.
pub(crate) const PASSPHRASE_VARIABLE: &str = "DX_KEY_PASSPHRASE";

/// The variables that [`KeySource::take_identity`] took out of the environment.
fn taken() -> MutexGuard<'static, BTreeMap<String, OsString>> {
    static TAKEN: Mutex<BTreeMap<String, OsString>> = Mutex::new(BTreeMap::new());
    TAKEN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Where a key is: `PATH`, or `env:NAME`.
#[derive(Clone, Debug)]
pub(crate) enum KeySource {
    File(PathBuf),
    Variable(String),
}

impl From<OsString> for KeySource {
    fn from(argument: OsString) -> Self {
        match argument.to_str().and_then(|text| text.strip_prefix("env:")) {
            Some(name) => Self::Variable(name.to_owned()),
            None => Self::File(argument.into()),
        }
    }
}

impl KeySource {
    /// The variable that holds the key, which no build script may see.
    pub fn variable(&self) -> Option<&str> {
        match self {
            Self::Variable(name) => Some(name),
            Self::File(_) => None,
        }
    }

    fn read(&self) -> Result<Vec<u8>> {
        match self {
            Self::File(path) => Ok(fs::read(path).cannot("read the key", path)?),
            Self::Variable(name) => env::var_os(name)
                .or_else(|| taken().get(name).cloned())
                .filter(|value| !value.is_empty())
                .map(OsString::into_encoded_bytes)
                .ok_or_else(|| {
                    Failure::usage(format!("{self} is not set"))
                        .with_hint("set it to the text of the key file")
                }),
        }
    }

    pub fn signing_key(&self) -> Result<SigningKey> {
        let file = self.read()?;
        let passphrase = env::var(PASSPHRASE_VARIABLE).ok();
        SigningKey::parse(&file, passphrase.as_deref()).map_err(|error| {
            let failure = Failure::from(error).context(self);
            if SigningKey::needs_passphrase(&file) {
                failure.with_hint(format!(
                    "put its passphrase in the variable {PASSPHRASE_VARIABLE}"
                ))
            } else {
                failure
            }
        })
    }

    /// As [`signing_key`](Self::signing_key), and takes the key and its passphrase out of the
    /// environment, so that nothing that is started afterwards inherits them.
    #[allow(unsafe_code)]
    pub fn take_signing_key(&self) -> Result<SigningKey> {
        let key = self.signing_key()?;
        for name in self.variable().into_iter().chain([PASSPHRASE_VARIABLE]) {
            // SAFETY: a command calls this first, while the only other thread waits for a signal.
            unsafe { env::remove_var(name) };
        }
        Ok(key)
    }

    /// As [`signing_key`](Self::signing_key), for a key that decrypts. Its variable is taken out of
    /// the environment, and kept for another flag that may name it too.
    #[allow(unsafe_code)]
    pub fn take_identity(&self) -> Result<SigningKey> {
        let key = self.signing_key()?;
        if let Some((name, value)) = self.variable().and_then(|it| Some((it, env::var_os(it)?))) {
            taken().insert(name.to_owned(), value);
            // SAFETY: this comes before any command, while the only other thread waits for a signal.
            unsafe { env::remove_var(name) };
        }
        Ok(key)
    }

    /// The key that the argument itself spells, as `minisign -P` and a binstall manifest have it.
    fn spelt_out(&self) -> Option<PublicKey> {
        match self {
            Self::File(path) => PublicKey::from_minisign(path.to_str()?),
            Self::Variable(_) => None,
        }
    }

    /// All the public keys in `sources`.
    pub fn public_keys(sources: &[Self]) -> Result<Vec<PublicKey>> {
        let mut keys = Vec::new();
        for source in sources {
            if let Some(key) = source.spelt_out() {
                keys.push(key);
                continue;
            }
            keys.extend(
                PublicKey::parse_all(&source.read()?).map_err(|error| error.context(source))?,
            );
        }
        Ok(keys)
    }
}

impl fmt::Display for KeySource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => write!(f, "`{}`", path.display()),
            Self::Variable(name) => write!(f, "the variable {name}"),
        }
    }
}
