//! ChaCha20-Poly1305 (RFC 8439) over a message that need not fit in memory.
//!
//! A CPHE frame has one tag for everything, and the chacha20poly1305 crate takes only whole
//! buffers. This joins the same two primitives piece by piece, and is tested against that crate.

use chacha20::ChaCha20;
use chacha20::cipher::{KeyIvInit, StreamCipher};
use dx_core::{Error, Result};
use poly1305::Poly1305;
use poly1305::universal_hash::{KeyInit, UniversalHash};
use zeroize::Zeroizing;

pub(super) const NONCE_LEN: usize = 12;
pub(super) const TAG_LEN: usize = 16;
/// Every piece but the last must be a multiple of 16 bytes, as this is.
pub(super) const PIECE_LEN: usize = 256 << 10;

pub(super) struct Aead {
    cipher: ChaCha20,
    mac: Poly1305,
    associated_len: u64,
    len: u64,
}

impl Aead {
    pub(super) fn new(key: &[u8; 32], nonce: &[u8; NONCE_LEN], associated: &[u8]) -> Self {
        let mut cipher = ChaCha20::new(key.into(), nonce.into());
        // The first block of the key stream keys the MAC, and the message starts at the second.
        let mut first_block = Zeroizing::new([[0; 32]; 2]);
        cipher.apply_keystream(first_block.as_flattened_mut());
        let mut mac = Poly1305::new((&first_block[0]).into());
        mac.update_padded(associated);
        Self {
            cipher,
            mac,
            associated_len: associated.len() as u64,
            len: 0,
        }
    }

    /// Encrypts or decrypts the next piece.
    pub(super) fn apply(&mut self, piece: &mut [u8]) -> Result<()> {
        self.cipher
            .try_apply_keystream(piece)
            .map_err(|_| Error::unusable("one CPHE frame holds less than 256 GiB"))
    }

    /// Adds the next piece of ciphertext to the tag.
    pub(super) fn authenticate(&mut self, ciphertext: &[u8]) {
        debug_assert!(ciphertext.is_empty() || self.len.is_multiple_of(16));
        self.mac.update_padded(ciphertext);
        self.len += ciphertext.len() as u64;
    }

    pub(super) fn tag(self) -> [u8; TAG_LEN] {
        self.finished_mac().finalize().into()
    }

    /// Compares in constant time.
    pub(super) fn has_tag(self, tag: &[u8; TAG_LEN]) -> bool {
        self.finished_mac().verify(tag.into()).is_ok()
    }

    fn finished_mac(mut self) -> Poly1305 {
        let lengths = [self.associated_len, self.len].map(u64::to_le_bytes);
        self.mac.update_padded(lengths.as_flattened());
        self.mac
    }
}
