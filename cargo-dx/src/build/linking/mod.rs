//! Keeping local paths out of what the linkers of Windows and macOS write. Those of ELF add none.

mod apple;
pub(crate) mod dlltool;
pub(super) mod pdb;

use std::ffi::OsString;
use std::path::Path;

use super::arguments;

/// What to add to a call of rustc.
#[derive(Debug, Default)]
pub(super) struct Additions {
    pub args: Vec<OsString>,
    pub variables: Vec<(&'static str, OsString)>,
}

/// The additions for a call with `args`, by a compiler for `host`.
pub(super) fn additions(args: &[OsString], host: &str, target_directory: &Path) -> Additions {
    let target = arguments::values_of(args, "--target")
        .next()
        .unwrap_or(host);
    if target.contains("-apple-") {
        let link_args = apple::link_args(args, target_directory).into_iter();
        Additions {
            args: link_args
                .map(|arg| format!("-Clink-arg={arg}").into())
                .collect(),
            variables: Vec::new(),
        }
    } else if target.ends_with("-windows-gnu") {
        dlltool::additions(args, target).unwrap_or_default()
    } else {
        Additions::default()
    }
}
