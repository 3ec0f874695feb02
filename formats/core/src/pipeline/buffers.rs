//! Buffers that pass between threads and are used again.

use std::sync::Mutex;

use super::lock;

/// Spare buffers for the blocks of a pipeline.
///
/// Fresh memory costs a page fault for every 4 KiB, which rivals the time to decompress into it.
#[derive(Debug, Default)]
pub struct Buffers(Mutex<Vec<Vec<u8>>>);

impl Buffers {
    /// A buffer with whatever its last user left in it.
    pub fn take(&self) -> Vec<u8> {
        lock(&self.0).pop().unwrap_or_default()
    }

    /// Keeps `buffer` for the next user.
    pub fn give_back(&self, buffer: Vec<u8>) {
        if buffer.capacity() > 0 {
            lock(&self.0).push(buffer);
        }
    }
}
