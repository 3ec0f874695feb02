//! The Python that an extension module was built for. PyO3 is told of it, so none need be installed.

use std::fmt;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Python {
    pub flavour: Flavour,
    /// The 11 of 3.11.
    pub minor: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Flavour {
    Cpython,
    FreeThreaded,
    /// The stable ABI, from that version on.
    Abi3,
    Pypy,
}

impl Python {
    /// From a module's file name, such as `x.cpython-311-x86_64-linux-gnu.so`. For the stable ABI the
    /// version is that of the wheel's `tag`, such as `cp38-abi3-linux_x86_64`.
    pub fn of(file_name: &str, tag: Option<&str>) -> Option<Self> {
        let suffix = file_name.strip_suffix(".so")?.rsplit_once('.')?.1;
        let (flavour, rest) = match suffix {
            "abi3" => (Flavour::Abi3, tag?.strip_prefix("cp3")?),
            _ if suffix.starts_with("pypy3") => (Flavour::Pypy, suffix.strip_prefix("pypy3")?),
            _ => (Flavour::Cpython, suffix.strip_prefix("cpython-3")?),
        };
        let version = rest.split('-').next()?;
        let (flavour, minor) = version
            .strip_suffix('t')
            .map_or((flavour, version), |it| (Flavour::FreeThreaded, it));
        Some(Self {
            flavour,
            minor: minor.parse().ok()?,
        })
    }

    /// The content of PyO3's configuration file.
    pub fn pyo3_config(self) -> String {
        let implementation = if self.flavour == Flavour::Pypy {
            "PyPy"
        } else {
            "CPython"
        };
        let flags = if self.flavour == Flavour::FreeThreaded {
            "Py_GIL_DISABLED"
        } else {
            ""
        };
        format!(
            "implementation={implementation}\nversion=3.{}\nshared=true\nabi3={}\npointer_width=64\n\
             build_flags={flags}\nsuppress_build_script_link_lines=true\n",
            self.minor,
            self.flavour == Flavour::Abi3
        )
    }
}

impl fmt::Display for Python {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = match self.flavour {
            Flavour::Cpython => "CPython",
            Flavour::FreeThreaded => "free-threaded CPython",
            Flavour::Abi3 => "the stable ABI of CPython",
            Flavour::Pypy => "PyPy",
        };
        write!(f, "{name} 3.{}", self.minor)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_file_name_tells_the_interpreter() {
        for (name, words) in [
            ("a.cpython-311-x86_64-linux-gnu.so", "CPython 3.11"),
            (
                "a.cpython-313t-x86_64-linux-gnu.so",
                "free-threaded CPython 3.13",
            ),
            ("a.pypy310-pp73-x86_64-linux-gnu.so", "PyPy 3.10"),
            ("a.abi3.so", "the stable ABI of CPython 3.8"),
        ] {
            let python = Python::of(name, Some("cp38-abi3-linux_x86_64"));
            assert_eq!(python.unwrap().to_string(), words);
        }
        assert_eq!(Python::of("liba.so", None), None);
    }
}
