//! The one time that an artifact carries.

use dx_core::WriteOptions;

use crate::error::{Failure, Result};

/// The last second of the year 9999.
const LATEST: u64 = 253_402_300_799;

/// `SOURCE_DATE_EPOCH`, else the time that comes with the source, else a fixed one.
pub(crate) fn choose(source_time: Option<u64>) -> Result<u64> {
    let variable = std::env::var_os("SOURCE_DATE_EPOCH").unwrap_or_default();
    match variable.to_string_lossy().trim() {
        "" => Ok(source_time.unwrap_or(WriteOptions::FIXED_EPOCH)),
        text => text
            .parse()
            .ok()
            .filter(|epoch| *epoch <= LATEST)
            .ok_or_else(|| {
                Failure::usage(format!(
                    "SOURCE_DATE_EPOCH is {text:?}, which is not a time"
                ))
                .with_hint(
                    "set it to whole seconds since 1970, as `git log -1 --format=%ct` prints them",
                )
            }),
    }
}
