//! The variables of a hermetic build: a fixed list, and those that the settings declare.

use std::collections::BTreeMap;
use std::env;
use std::ffi::OsString;
use std::path::Path;

use super::inputs::source::Sources;
use super::layout::Layout;
use super::still::{self, HOST_NAME, USER};
use super::target::Platform;
use super::tools;
use crate::build::Build;
use crate::project::Settings;

const FIXED: [(&str, &str); 12] = [
    ("CARGO_NET_OFFLINE", "true"),
    ("GIT_CONFIG_NOSYSTEM", "1"),
    ("HOSTNAME", HOST_NAME),
    ("LOGNAME", USER),
    ("PERL_HASH_SEED", "0"),
    ("PERL_PERTURB_KEYS", "0"),
    ("PYTHONDONTWRITEBYTECODE", "1"),
    ("PYTHONHASHSEED", "0"),
    ("RUSTUP_TOOLCHAIN", "hermetic"),
    ("SHELL", "/bin/sh"),
    ("USER", USER),
    ("ZERO_AR_DATE", "1"),
];

/// What programs on Windows cannot start without, and how Microsoft's and Apple's tools are found.
const NEEDED_BY_HOST: &[&str] = if cfg!(windows) {
    &[
        "COMSPEC",
        "INCLUDE",
        "LIB",
        "PATHEXT",
        "ProgramData",
        "ProgramFiles",
        "ProgramFiles(x86)",
        "SystemDrive",
        "SystemRoot",
        "VCINSTALLDIR",
        "windir",
    ]
} else if cfg!(target_os = "macos") {
    &["DEVELOPER_DIR"]
} else {
    &[]
};

pub(super) fn of(
    build: &Build<'_>,
    settings: &[Settings],
    platforms: &[Platform],
    sources: &Sources,
    here: &Layout,
) -> BTreeMap<String, OsString> {
    let fixed = Layout::fixed();
    let mut variables = BTreeMap::new();
    let mut set = |name: &str, value: OsString| drop(variables.insert(name.to_owned(), value));

    let declared = settings.iter().flat_map(|it| &it.env).map(String::as_str);
    let declared = declared.filter(|name| !build.secret_variables().any(|it| it == *name));
    for name in declared.chain(NEEDED_BY_HOST.iter().copied()) {
        let Some(value) = env::var_os(name) else {
            continue;
        };
        // A path in the project means the same file in the copy.
        let copy = sources.copy_of(Path::new(&value));
        match copy.strip_prefix(&here.0) {
            Ok(inside) => set(name, fixed.0.join(inside).into()),
            Err(_) => set(name, value),
        }
    }

    for (name, value) in FIXED {
        set(name, value.into());
    }
    let mut path = vec![fixed.bin(), fixed.rust().join("bin")];
    if platforms.iter().any(|it| it.zig.is_none()) || cfg!(windows) {
        path.extend(env::var_os("PATH").iter().flat_map(env::split_paths));
    }
    set("PATH", env::join_paths(path).unwrap_or_default());
    set("HOME", fixed.home().into());
    // Cargo adds these two where the system has certificates, so they are always there.
    set("SSL_CERT_FILE", fixed.certificates().into());
    set("SSL_CERT_DIR", fixed.home().into());
    set("TMPDIR", fixed.temporary().into());
    set("CARGO_HOME", fixed.cargo_home().into());
    set("RUSTC", fixed.rust_tool("rustc").into());
    set("RUSTC_WRAPPER", fixed.tool(tools::WRAPPER).into());
    set("GIT_CEILING_DIRECTORIES", fixed.0.clone().into());
    if cfg!(windows) {
        set("USERPROFILE", fixed.home().into());
        set("TEMP", fixed.temporary().into());
        set("TMP", fixed.temporary().into());
    } else {
        // A distribution's rustc looks for its driver in the system's directories.
        set("LD_LIBRARY_PATH", fixed.rust().join("lib").into());
    }
    if still::is_possible(&platforms[0]) {
        set("LD_PRELOAD", fixed.preload().into());
    }

    for platform in platforms.iter().filter(|it| it.zig.is_some()) {
        let key = platform.rust.replace(['-', '.'], "_");
        let tool = |name: &str| fixed.tool(&format!("{}-{name}", platform.rust)).into();
        for (variable, name) in [
            ("CC", "cc"),
            ("CXX", "c++"),
            ("AR", "ar"),
            ("RANLIB", "ranlib"),
        ] {
            set(&format!("{variable}_{key}"), tool(name));
        }
        let cmake = tools::cmake_file(platform, &fixed);
        set(&format!("CMAKE_TOOLCHAIN_FILE_{key}"), cmake.clone().into());
        if *platform == platforms[0] {
            set("CMAKE_TOOLCHAIN_FILE", cmake.into());
        }
        if platform.is_linked_by_zig() {
            set(
                &format!("CARGO_TARGET_{}_LINKER", key.to_uppercase()),
                tool("cc"),
            );
        }
    }
    variables
}
