//! The variables that the audit was started with: which of them to vary, and keeping their values out
//! of reports and off the disk.

use std::collections::BTreeMap;
use std::env;
use std::path::Path;

use dx_core::Sha256;
use memchr::memmem;
use serde::{Deserialize, Serialize};

use super::factor::Factor;

/// These choose or configure the tools, so a rebuilder is expected to have the like.
const TOOL_NAMES: &[&str] = &[
    "AR",
    "AS",
    "CC",
    "CXX",
    "CPP",
    "LD",
    "NM",
    "RANLIB",
    "STRIP",
    "OBJCOPY",
    "MAKE",
    "CMAKE",
    "PROTOC",
    "PERL",
    "PYTHON",
    "CPATH",
    "SDKROOT",
    "DEVELOPER_DIR",
    "SOURCE_DATE_EPOCH",
    "CROSS_COMPILE",
    "LIBRARY_PATH",
    "C_INCLUDE_PATH",
    "CPLUS_INCLUDE_PATH",
    "LIBCLANG_PATH",
];
const TOOL_PREFIXES: &[&str] = &[
    "CARGO",
    "RUST",
    "DX_AUDIT",
    "LD_",
    "DYLD_",
    "AR_",
    "CC_",
    "CXX_",
    "RANLIB_",
    "CFLAGS",
    "CXXFLAGS",
    "CMAKE_",
    "PKG_CONFIG",
    "BINDGEN_",
    "NIX_",
    "SSL_CERT_",
    "ANDROID_",
    "__",
];
const TOOL_SUFFIXES: &[&str] = &["FLAGS", "_PROXY", "_DEPLOYMENT_TARGET", "_CA_BUNDLE"];
/// Cargo sets these, or they are varied as part of another factor, such as the user.
const SET_BY_OTHERS: &[&str] = &[
    "OUT_DIR", "NUM_JOBS", "PWD", "USER", "LOGNAME", "USERNAME", "HOME", "HOSTNAME", "TZ", "LANG",
    "LANGUAGE", "PATH", "TMPDIR",
];

/// Cargo sets these for build scripts. rustc gets whatever is inherited.
pub(crate) const SET_FOR_SCRIPTS: [&str; 5] = ["TARGET", "HOST", "PROFILE", "DEBUG", "OPT_LEVEL"];

/// What many machines have set. The second build gets those that this one lacks.
pub(crate) const COMMON: [(&str, &str); 7] = [
    ("CI", "true"),
    ("BUILD_ID", "4242"),
    ("BUILD_NUMBER", "4242"),
    ("GITHUB_RUN_ID", "4242"),
    ("EDITOR", "vi"),
    ("SHELL", "/bin/sh"),
    ("TERM", "dumb"),
];

/// A shorter value turns up in innocent text too often to be masked everywhere.
const SHORTEST_MASKED: usize = 8;

/// The names of the variables, and digests of their values.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Inherited(BTreeMap<String, Sha256>);

/// The variables of this process that are text.
fn variables() -> impl Iterator<Item = (String, String)> {
    env::vars_os()
        .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)))
}

/// The variables whose values a build may see.
pub(crate) fn passed_on() -> impl Iterator<Item = (String, String)> {
    let replaced = [Factor::Timezone, Factor::Locale, Factor::LocaleCategories];
    variables().filter(move |(name, _)| {
        !replaced
            .iter()
            .any(|factor| factor.carriers().contains(&name.as_str()))
    })
}

impl Inherited {
    pub fn now() -> Self {
        Self(
            variables()
                .map(|(name, value)| (name, Sha256::of(value.as_bytes())))
                .collect(),
        )
    }

    /// The variables that merely happen to be set.
    pub fn incidental(&self) -> impl Iterator<Item = &String> {
        // Windows and its compilers cannot do without an open-ended set of variables.
        self.0
            .keys()
            .filter(|name| cfg!(unix) && is_incidental(name))
    }

    /// How the environment of this process differs from the audit's. `None` is a removed variable.
    pub fn changes(&self) -> BTreeMap<String, Option<String>> {
        let removed = self
            .0
            .keys()
            .filter(|name| env::var_os(name).is_none())
            .map(|name| (name.clone(), None));
        let set = variables()
            .filter(|(name, value)| self.0.get(name) != Some(&Sha256::of(value.as_bytes())));
        removed
            .chain(set.map(|(name, value)| (name, Some(value))))
            .collect()
    }
}

fn is_incidental(name: &str) -> bool {
    let name = name.to_ascii_uppercase();
    // The `cc` crate takes each of its settings for one side of a cross build too.
    let tool = ["HOST_", "TARGET_"]
        .iter()
        .find_map(|side| name.strip_prefix(side))
        .unwrap_or(&name);
    !(TOOL_NAMES.contains(&tool)
        || SET_BY_OTHERS.contains(&name.as_str())
        || name.starts_with("LC_")
        || TOOL_PREFIXES.iter().any(|prefix| tool.starts_with(prefix))
        || TOOL_SUFFIXES.iter().any(|suffix| name.ends_with(suffix)))
}

/// `value` as it is, as `{:?}` writes it, and as rustc prints it in an expansion.
pub(crate) fn spellings(value: &str) -> [String; 3] {
    [
        value.to_owned(),
        value.escape_debug().to_string(),
        value.escape_default().to_string(),
    ]
}

/// Overwrites with `*` the value of each of `variables` in `bytes`. Offsets stay as they are.
pub(crate) fn mask(bytes: &mut [u8], variables: impl Iterator<Item = (String, String)>) {
    let mut hidden = Vec::new();
    for (name, value) in variables.filter(|(_, value)| !value.is_empty()) {
        for form in spellings(&value) {
            let leads = if form.len() >= SHORTEST_MASKED {
                vec![String::new()]
            } else {
                ["=", "\", \"", "\": \""]
                    .map(|joint| format!("{name}{joint}"))
                    .into()
            };
            for lead in leads {
                let needle = format!("{lead}{form}");
                hidden.extend(
                    memmem::find_iter(bytes, &needle).map(|at| at + lead.len()..at + needle.len()),
                );
            }
        }
    }
    hidden.into_iter().for_each(|range| bytes[range].fill(b'*'));
}

/// A `path` that a build opened or looked for, to be shown. Code may try any value as a file name. One
/// that does name a place on this machine is what the reader wants to know, and stays.
pub(crate) fn masked_path(path: &str) -> String {
    mask_path(path, passed_on())
}

fn mask_path(path: &str, variables: impl Iterator<Item = (String, String)>) -> String {
    let is_place = |value: &Path| value.is_absolute() && value.exists();
    let in_it = variables.filter(|(_, value)| path.contains(value.as_str()));
    let mut bytes = path.as_bytes().to_vec();
    mask(
        &mut bytes,
        in_it.filter(|(_, value)| !is_place(Path::new(value))),
    );
    String::from_utf8_lossy(&bytes).into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tool_settings_are_not_varied() {
        for name in [
            "CC",
            "CFLAGS_x86_64_unknown_linux_gnu",
            "https_proxy",
            "RUSTFLAGS",
            "PKG_CONFIG_PATH",
            "HOST_CC",
            "TARGET_CFLAGS",
        ] {
            assert!(!is_incidental(name), "{name}");
        }
        for name in [
            "CI",
            "GITHUB_RUN_ID",
            "DEPLOY_TOKEN",
            "SHELL",
            "HOST",
            "HOST_NAME",
        ] {
            assert!(is_incidental(name), "{name}");
        }
    }

    #[test]
    fn a_path_keeps_only_values_that_are_places() {
        let place = env::current_dir().unwrap().display().to_string();
        let variables = [("PLACE", place.as_str()), ("TOKEN", "s3cret-token")];
        let variables = variables.map(|(name, value)| (name.to_owned(), value.to_owned()));
        assert_eq!(
            mask_path(&format!("{place}/s3cret-token.json"), variables.into_iter()),
            format!("{place}/************.json")
        );
    }

    #[test]
    fn long_values_are_masked_anywhere_and_short_ones_beside_their_names() {
        let mut text = br#"key s3cret\"quote caf\u{e9}-key PIN=1234 ("PIN", "1234") 1234"#.to_vec();
        mask(
            &mut text,
            [
                ("KEY", "s3cret\"quote"),
                ("OTHER", "café-key"),
                ("PIN", "1234"),
            ]
            .into_iter()
            .map(|(name, value)| (name.into(), value.into())),
        );
        assert_eq!(
            str::from_utf8(&text).unwrap(),
            r#"key ************* ************* PIN=**** ("PIN", "****") 1234"#
        );
    }
}
