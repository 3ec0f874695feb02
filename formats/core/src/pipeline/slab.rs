//! Working memory for blocks that costs few page faults.

use std::ops::Deref;

use memmap2::MmapMut;

const HUGE_PAGE: usize = 2 << 20;
/// Clearing a huge page takes about as long as the faults of this many bytes in small pages.
const WORTH_A_HUGE_PAGE: usize = 192 << 10;

/// Room for one block after another. A large one lies in huge pages, where the system has them.
///
/// It derefs to the bytes that [`room`](Self::room) gave last.
#[derive(Debug, Default)]
pub struct Slab {
    small: Vec<u8>,
    /// A map, and where its first huge page starts.
    large: Option<(MmapMut, usize)>,
    len: usize,
}

impl Slab {
    /// `len` bytes, which hold zeros or whatever was left in them.
    pub fn room(&mut self, len: usize) -> &mut [u8] {
        if len > self.all().len() {
            // The old memory goes first, so that both are never held.
            *self = Self::default();
            self.large = (len >= WORTH_A_HUGE_PAGE)
                .then(|| huge_pages(len))
                .flatten();
            if self.large.is_none() {
                self.small = vec![0; len];
            }
        }
        self.len = len;
        match &mut self.large {
            Some((map, start)) => &mut map[*start..][..len],
            None => &mut self.small[..len],
        }
    }

    fn all(&self) -> &[u8] {
        (self.large.as_ref()).map_or(&self.small, |(map, start)| &map[*start..])
    }
}

impl Deref for Slab {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.all()[..self.len]
    }
}

fn huge_pages(len: usize) -> Option<(MmapMut, usize)> {
    let pages = len.div_ceil(HUGE_PAGE) + 1;
    let map = MmapMut::map_anon(pages.checked_mul(HUGE_PAGE)?).ok()?;
    // Small pages serve if this is refused.
    #[cfg(target_os = "linux")]
    let _ = map.advise(memmap2::Advice::HugePage);
    let start = map.as_ptr().addr().wrapping_neg() % HUGE_PAGE;
    Some((map, start))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_holds_what_was_put_in_it_last_as_it_grows_and_shrinks() {
        let mut slab = Slab::default();
        let lens = [0, 7, WORTH_A_HUGE_PAGE, 3, 2 * HUGE_PAGE + 1, HUGE_PAGE];
        for (len, byte) in lens.into_iter().zip(1..) {
            slab.room(len).fill(byte);
            assert!(*slab == vec![byte; len]);
        }
    }
}
