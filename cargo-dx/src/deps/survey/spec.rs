//! How the user names a crate, and another repository for it.

use std::fmt;
use std::str::FromStr;

/// `NAME` or `NAME@VERSION`.
#[derive(Clone, Debug)]
pub(crate) struct CrateSpec {
    pub(super) name: String,
    version: Option<String>,
}

/// `NAME=URL` or `NAME=DIR`.
#[derive(Clone, Debug)]
pub(crate) struct Override {
    pub(super) spec: CrateSpec,
    pub(super) place: String,
}

impl CrateSpec {
    pub fn matches(&self, name: &str, version: &str) -> bool {
        let is_it = |wanted: &str| wanted == version || version.split('+').next() == Some(wanted);
        self.name == name && self.version.as_deref().is_none_or(is_it)
    }
}

impl FromStr for CrateSpec {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (name, version) = match text.split_once('@') {
            Some((name, version)) => (name, Some(version.to_owned())),
            None => (text, None),
        };
        if name.is_empty() || version.as_ref().is_some_and(String::is_empty) {
            return Err("expected NAME or NAME@VERSION");
        }
        let name = name.to_owned();
        Ok(Self { name, version })
    }
}

impl fmt::Display for CrateSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)?;
        (self.version.iter()).try_for_each(|version| write!(f, "@{version}"))
    }
}

impl FromStr for Override {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let pair = text.split_once('=').filter(|(_, place)| !place.is_empty());
        let (spec, place) = pair.ok_or("expected NAME=URL or NAME=DIR")?;
        Ok(Self {
            spec: spec.parse()?,
            place: place.to_owned(),
        })
    }
}
