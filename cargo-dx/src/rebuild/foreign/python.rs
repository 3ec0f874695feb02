//! The Python that an extension module was built for. PyO3 is told of it, so none need be installed.

use std::fmt;

use dx_binary::{Crate, Elf};
use serde::{Deserialize, Serialize};

/// The releases of PyO3 that take no configuration file, or not from their first patch on.
const OLD_PYO3: [&str; 4] = ["0.11.", "0.12.", "0.13.", "0.14."];

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Python {
    pub flavour: Flavour,
    /// The 11 of 3.11.
    pub minor: u8,
    /// Whether the interpreter had no shared library. Only an old PyO3 compiles differently then.
    #[serde(default)]
    pub is_static: bool,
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
            is_static: false,
        })
    }

    /// As the build image of this name has it.
    pub fn in_image(self, image: Option<&str>) -> Self {
        let is_manylinux = image.is_some_and(|it| it.starts_with("manylinux"));
        Self {
            is_static: is_manylinux && self.flavour != Flavour::Pypy,
            ..self
        }
    }

    /// A shell script that answers the two questions of an old PyO3 as this interpreter would.
    pub fn stand_in(self) -> String {
        let (implementation, minor) = (self.implementation(), self.minor);
        let shared = if self.is_static { "False" } else { "True" };
        format!(
            r#"question=${{2:-$(cat)}}
case $question in
*'config.get('*)
    printf '%s\n' "$question" | tr ';' '\n' | while read -r line; do
        case $line in *WITH_THREAD*) echo 1 ;; *'config.get('*) echo 0 ;; esac
    done ;;
*)
    printf '%s\n' 'version_major 3' 'version_minor {minor}' 'implementation {implementation}' \
        'ld_version 3.{minor}' 'base_prefix /usr' 'executable python3' 'shared {shared}' \
        'framework False' 'mingw False' 'calcsize_pointer 8' ;;
esac
"#
        )
    }

    fn implementation(self) -> &'static str {
        match self.flavour {
            Flavour::Pypy => "PyPy",
            _ => "CPython",
        }
    }

    /// The content of PyO3's configuration file.
    pub fn pyo3_config(self) -> String {
        let implementation = self.implementation();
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

/// Whether `package` runs an interpreter to learn of it, whatever the configuration file says.
pub(super) fn asks_interpreter(package: &Crate) -> bool {
    package.name == "pyo3" && OLD_PYO3.iter().any(|it| package.version.starts_with(it))
}

/// The names under which `library` can be imported.
pub(super) fn modules(library: &Elf<'_>) -> Vec<String> {
    let module = |name: &str| {
        let module = (name.strip_prefix("PyInit_")).or(name.strip_prefix("PyModExport_"));
        module.map(str::to_owned)
    };
    library.exported_names().filter_map(module).collect()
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

    #[cfg(unix)]
    #[test]
    fn an_old_pyo3_is_told_of_the_makers_interpreter() {
        let python = Python::of("a.abi3.so", Some("cp310-abi3")).unwrap();
        let ask = |image, question| {
            let script = python.in_image(image).stand_in();
            let mut shell = std::process::Command::new("sh");
            let output = shell
                .args(["-c", &script, "python", "-c", question])
                .output();
            String::from_utf8(output.unwrap().stdout).unwrap()
        };
        let answer = ask(Some("manylinux_2_28"), "sysconfig.get_config_var('A')");
        assert!(answer.contains("version_minor 10\n") && answer.contains("shared False\n"));
        assert!(ask(None, "import sys").contains("shared True\n"));
        let flags =
            "config = get_config_vars();print(config.get('WITH_THREAD'));print(config.get('A'));";
        assert_eq!(ask(None, flags), "1\n0\n");
    }
}
