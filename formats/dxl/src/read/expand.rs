//! Unpacking the tables of a compressed file, within a bound that its own size sets.

use dx_core::{Refusal, Result};
use zstd::zstd_safe;

use super::lock::Lock;
use crate::layout::Header;

/// The tables of any file may take this many bytes, and [`MAX_RATIO`] times its frame besides.
/// Real lock files shrink to a half or a third.
const SLACK: usize = 4 << 20;
const MAX_RATIO: usize = 16;

impl Lock {
    /// The bytes that the file would have up to the end of its log, were it not compressed.
    pub(super) fn expand(&self) -> Result<Vec<u8>> {
        let (header, frame) =
            self.as_bytes()[..self.sections.hash.start].split_at(size_of::<Header>());
        let len = self.sections.tables().len();
        if len > frame.len().saturating_mul(MAX_RATIO).saturating_add(SLACK) {
            return Err(Refusal::LimitExceeded.because(format!(
                "the tables take more than {} MiB plus {MAX_RATIO} times their compressed size",
                SLACK >> 20
            )));
        }
        self.check_hash()?;
        let is_one_frame = frame.starts_with(&zstd_safe::MAGICNUMBER.to_le_bytes())
            && zstd_safe::find_frame_compressed_size(frame) == Ok(frame.len())
            && zstd_safe::get_frame_content_size(frame).is_ok_and(|it| it == Some(len as u64));
        let mut expanded = vec![0; header.len() + len];
        let (start, tables) = expanded.split_at_mut(header.len());
        start.copy_from_slice(header);
        if !is_one_frame || zstd_safe::decompress(tables, frame) != Ok(len) {
            return Err(Refusal::HashMismatch
                .because("the compressed tables are not the ones that the header describes")
                .with_hint("restore the file from version control, or import it again"));
        }
        Ok(expanded)
    }
}
