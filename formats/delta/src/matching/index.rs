//! Finding where some bytes occur in the old content, in bounded memory.

/// Past this many, only every second, third, or later position is indexed.
const MAX_SLOTS: usize = 10 << 20;
const MAX_HASH_BITS: u32 = 22;

/// Chains of the positions whose next `KEY` bytes have the same hash.
pub(super) struct Index<const KEY: usize> {
    pub stride: usize,
    shift: u32,
    /// A link is a slot's number plus one, or 0 at the end of a chain.
    heads: Vec<u32>,
    links: Vec<u32>,
}

impl<const KEY: usize> Index<KEY> {
    pub fn new(content: &[u8]) -> Self {
        let stride = content.len().div_ceil(MAX_SLOTS).max(1);
        let slots = content.len().div_ceil(stride);
        let bits = (slots.max(2).ilog2() + 1).min(MAX_HASH_BITS);
        let mut index = Self {
            stride,
            shift: u64::BITS - bits,
            heads: vec![0; 1 << bits],
            links: vec![0; slots],
        };
        let mut previous = None;
        for slot in 0..slots {
            let bucket = index.bucket(&content[slot * stride..]);
            // Of a run of one byte, the start is the place to find.
            if let Some(bucket) = bucket.filter(|_| bucket != previous) {
                index.links[slot] = std::mem::replace(&mut index.heads[bucket], slot as u32 + 1);
            }
            previous = bucket;
        }
        index
    }

    #[inline]
    fn bucket(&self, bytes: &[u8]) -> Option<usize> {
        let words = bytes.first_chunk::<KEY>()?.as_chunks().0.iter();
        let hash = words.fold(0u64, |hash, word| {
            (hash.rotate_left(29) ^ u64::from_le_bytes(*word)).wrapping_mul(0x9e37_79b9_7f4a_7c15)
        });
        Some((hash >> self.shift) as usize)
    }

    /// Positions that may start as `bytes` do, the last first.
    #[inline]
    pub fn candidates(&self, bytes: &[u8]) -> impl Iterator<Item = usize> {
        let slot = |link: u32| (link as usize).checked_sub(1);
        let first = self.bucket(bytes).and_then(|it| slot(self.heads[it]));
        std::iter::successors(first, move |&it| slot(self.links[it])).map(|it| it * self.stride)
    }
}
