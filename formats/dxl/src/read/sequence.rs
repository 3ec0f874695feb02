//! A list that stays quick to insert into and remove from, however long it is.

/// Shifting a piece costs about as much as counting along the pieces of a list of millions.
const PIECE_LEN: usize = 8192;

/// The items, in pieces of fewer than twice [`PIECE_LEN`]. There is always a piece, and any may be empty.
pub struct Sequence(Vec<Vec<u32>>);

impl Sequence {
    pub fn new(items: &[u32]) -> Self {
        let pieces = items.chunks(PIECE_LEN).map(<[u32]>::to_vec);
        Self(pieces.chain([Vec::new()]).collect())
    }

    pub fn into_items(self) -> impl Iterator<Item = u32> {
        self.0.into_iter().flatten()
    }

    pub fn get_mut(&mut self, index: usize) -> Option<&mut u32> {
        let (piece, at) = self.locate(index);
        self.0[piece].get_mut(at)
    }

    /// `None` if there is no such item.
    pub fn remove(&mut self, index: usize) -> Option<u32> {
        let (piece, at) = self.locate(index);
        let items = &mut self.0[piece];
        (at < items.len()).then(|| items.remove(at))
    }

    /// Returns whether the list reaches as far as `index`.
    pub fn insert(&mut self, index: usize, item: u32) -> bool {
        let (piece, at) = self.locate(index);
        let items = &mut self.0[piece];
        if at > items.len() {
            return false;
        }
        items.insert(at, item);
        if items.len() == 2 * PIECE_LEN {
            let rest = items.split_off(PIECE_LEN);
            self.0.insert(piece + 1, rest);
        }
        true
    }

    /// The piece that holds `index`, else the last, and the position from its start.
    fn locate(&self, mut index: usize) -> (usize, usize) {
        let mut piece = 0;
        while piece + 1 < self.0.len() && index >= self.0[piece].len() {
            index -= self.0[piece].len();
            piece += 1;
        }
        (piece, index)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_a_vector_as_pieces_split_and_run_empty() {
        let mut model: Vec<_> = (0..PIECE_LEN as u32 + 5).collect();
        let mut sequence = Sequence::new(&model);
        for step in 0..4 * PIECE_LEN {
            let index = step * 7919 % (model.len() + 1);
            assert!(sequence.insert(index, step as u32));
            model.insert(index, step as u32);
        }
        for _ in 0..3 * PIECE_LEN {
            assert_eq!(sequence.remove(3), Some(model.remove(3)));
            assert_eq!(sequence.get_mut(3), model.get_mut(3));
        }
        let end = model.len();
        assert_eq!(sequence.remove(end), None);
        assert_eq!(sequence.get_mut(end), None);
        assert!(!sequence.insert(end + 1, 0));
        assert!(sequence.insert(end, 9));
        assert!(sequence.into_items().eq(model.into_iter().chain([9])));
    }
}
