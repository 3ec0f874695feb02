//! The part of a record that says what really ran. It explains a mismatch, and never causes one.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::system::git;

/// The stems of the variables through which the `cc` crate, make and cmake choose tools and flags.
const COMPILER_VARIABLES: [&str; 10] = [
    "CC",
    "CXX",
    "AR",
    "CFLAGS",
    "CXXFLAGS",
    "CPPFLAGS",
    "ASFLAGS",
    "LDFLAGS",
    "CXXSTDLIB",
    "CRATE_CC_NO_DEFAULTS",
];

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Surroundings {
    pub rustflags: Vec<String>,
    /// The `-C` options that the profile came to.
    pub profile_options: Vec<String>,
    /// The variables that the project's settings declare.
    pub env: BTreeMap<String, Option<String>>,
    /// The version of each [`Tool`].
    pub tools: BTreeMap<String, String>,
    /// The value of each [`ToolVariable`] that was set, in the environment or in cargo's configuration.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub tool_variables: BTreeMap<String, String>,
    /// By the package's name and version, with a space between them.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub crates: BTreeMap<String, CrateFacts>,
    /// What the build saw of the checkout, if it looked.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub git: Option<git::State>,
}

/// What one package put in the products, as short digests, and what it took from the machine.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct CrateFacts {
    /// Of what rustc compiled.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub code: Option<String>,
    /// Of the C, C++ and assembly that was linked statically.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub native: Option<String>,
    /// Of what its build script wrote or set.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub script: Option<String>,
    /// The compiler that its build script ran.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub compiler: Option<String>,
    /// The system libraries that it found, each with its file name, version and package.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub libraries: BTreeMap<String, String>,
    /// The names of the variables whose values it put in a product.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub variables: BTreeSet<String>,
}

/// Something of the machine's that has a version.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Tool {
    /// The program that rustc runs to link, which is mostly a C compiler.
    Linker,
    /// The linker behind that.
    Ld,
    Cc,
    Cxx,
    Libc,
    System,
    /// Noted only if the build was tuned to it.
    Processor,
}

impl Tool {
    pub fn key(self) -> &'static str {
        match self {
            Self::Linker => "linker",
            Self::Ld => "ld",
            Self::Cc => "cc",
            Self::Cxx => "c++",
            Self::Libc => "libc",
            Self::System => "system",
            Self::Processor => "processor",
        }
    }
}

impl Surroundings {
    pub fn tool(&self, tool: Tool) -> Option<&str> {
        self.tools.get(tool.key()).map(String::as_str)
    }
}

/// A variable that chooses a tool or gives it flags.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ToolVariable {
    Rustc,
    Linker,
    /// With its stem, such as `CFLAGS` for `HOST_CFLAGS`.
    Compiler(&'static str),
}

impl ToolVariable {
    pub fn of(name: &str) -> Option<Self> {
        if !name
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || "_-.".contains(c))
        {
            return None;
        }
        if [
            "RUSTC_BOOTSTRAP",
            "RUSTC_WRAPPER",
            "RUSTC_WORKSPACE_WRAPPER",
        ]
        .contains(&name)
        {
            return Some(Self::Rustc);
        }
        if name.starts_with("CARGO_TARGET_") && name.ends_with("_LINKER") {
            return Some(Self::Linker);
        }
        let name = name
            .trim_start_matches("HOST_")
            .trim_start_matches("TARGET_");
        let is_form_of = |stem: &&str| {
            let rest = name.strip_prefix(*stem);
            rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('_'))
        };
        COMPILER_VARIABLES
            .into_iter()
            .find(is_form_of)
            .map(Self::Compiler)
    }
}
