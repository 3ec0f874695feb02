//! The CPHE frame: encryption that holds as long as either X25519 or ML-KEM-768 does.

mod aead;
mod keys;

use std::io::{Read, Write};

use dx_core::{Error, Refusal, Result};
use hkdf::Hkdf;
use ml_kem::Decapsulate;
use ml_kem::ml_kem_768::Ciphertext;
use x25519_dalek::{PublicKey, SharedSecret, StaticSecret};
use zeroize::Zeroizing;

use crate::FrameKind;
use aead::{Aead, NONCE_LEN, PIECE_LEN, TAG_LEN};
pub use keys::{Identity, Recipient};

const KEM_CIPHERTEXT_LEN: usize = 1088;
const SALT: &[u8] = b"CPHE-hybrid-salt";
const INFO: &[u8] = b"CPHE-hybrid-v1";

/// Encrypts all of `input` to `recipient`, in constant memory, and returns the input's length.
///
/// Each call gives other bytes. The frame does not say who made it: anyone with the public key can.
///
/// ```
/// let identity = dx_cpac::Identity::generate()?;
/// let (mut frame, mut text) = (Vec::new(), Vec::new());
/// dx_cpac::encrypt(&b"meet at noon"[..], &identity.recipient(), &mut frame)?;
/// dx_cpac::decrypt(&frame, &identity, &mut text)?;
/// assert_eq!(text, b"meet at noon");
/// # Ok::<(), dx_core::Error>(())
/// ```
pub fn encrypt(mut input: impl Read, recipient: &Recipient, mut out: impl Write) -> Result<u64> {
    let (ephemeral, nonce) = (StaticSecret::from(*random()?), *random()?);
    let classical = ephemeral.diffie_hellman(&recipient.x25519);
    if !classical.was_contributory() {
        return Err(Error::unusable(
            "the recipient's X25519 key is of low order",
        ));
    }
    // The crate's own way to draw these bytes panics where the system has no randomness.
    let kem_message = random::<32>()?;
    let (kem_ciphertext, post_quantum) = recipient
        .ml_kem
        .encapsulate_deterministic((&*kem_message).into());
    let key = derive_key(&classical, post_quantum.into());

    let mut header = FrameKind::Encrypted.start();
    header.extend(PublicKey::from(&ephemeral).as_bytes());
    header.extend((KEM_CIPHERTEXT_LEN as u16).to_le_bytes());
    header.extend(kem_ciphertext);
    header.push(NONCE_LEN as u8);
    header.extend(nonce);
    out.write_all(&header)?;

    let mut aead = Aead::new(&key, &nonce, &header);
    let (mut piece, mut len) = (Vec::with_capacity(PIECE_LEN), 0);
    loop {
        piece.clear();
        len += (&mut input)
            .take(PIECE_LEN as u64)
            .read_to_end(&mut piece)? as u64;
        aead.apply(&mut piece)?;
        aead.authenticate(&piece);
        out.write_all(&piece)?;
        if piece.len() < PIECE_LEN {
            out.write_all(&aead.tag())?;
            return Ok(len);
        }
    }
}

/// Decrypts a CPHE frame to `out`, in constant memory, and returns the plaintext's length.
///
/// The whole frame is authenticated before the first byte is written, so a wrong key or a changed
/// byte releases nothing. A mapped file that changes after that check is an error at the end.
pub fn decrypt(frame: &[u8], identity: &Identity, mut out: impl Write) -> Result<u64> {
    let mut fields = FrameKind::Encrypted.open(frame)?;
    let ephemeral = PublicKey::from(fields.array::<32>()?);
    check_len(
        "ML-KEM ciphertext",
        fields.u16()?.into(),
        KEM_CIPHERTEXT_LEN,
    )?;
    let kem_ciphertext = Ciphertext::from(fields.array::<KEM_CIPHERTEXT_LEN>()?);
    check_len("nonce", fields.u8()?.into(), NONCE_LEN)?;
    let nonce = fields.array()?;
    let header = &frame[..frame.len() - fields.rest().len()];
    let (ciphertext, &tag) = fields
        .rest()
        .split_last_chunk::<TAG_LEN>()
        .ok_or_else(|| Refusal::InvalidOffsets.because("the CPHE frame is cut short"))?;

    let classical = identity.x25519.diffie_hellman(&ephemeral);
    let post_quantum = identity.ml_kem.decapsulate(&kem_ciphertext);
    let key = derive_key(&classical, post_quantum.into());
    let mut check = Aead::new(&key, &nonce, header);
    check.authenticate(ciphertext);
    if !check.has_tag(&tag) || !classical.was_contributory() {
        return Err(Refusal::HashMismatch
            .because("the data was encrypted to another key, or has been changed")
            .with_hint("check that the key is the recipient's and that the file arrived whole"));
    }

    let mut aead = Aead::new(&key, &nonce, header);
    let mut buffer = Zeroizing::new(vec![0; ciphertext.len().min(PIECE_LEN)]);
    for encrypted in ciphertext.chunks(PIECE_LEN) {
        let piece = &mut buffer[..encrypted.len()];
        piece.copy_from_slice(encrypted);
        aead.authenticate(piece);
        aead.apply(piece)?;
        out.write_all(piece)?;
    }
    if !aead.has_tag(&tag) {
        return Err(Refusal::HashMismatch.because("the data changed while it was being decrypted"));
    }
    Ok(ciphertext.len() as u64)
}

fn check_len(field: &str, len: usize, expected: usize) -> Result<()> {
    if len == expected {
        return Ok(());
    }
    Err(Refusal::InvalidHeader.because(format!("the {field} has {len} bytes, not {expected}")))
}

fn derive_key(classical: &SharedSecret, post_quantum: [u8; 32]) -> Zeroizing<[u8; 32]> {
    let secrets = Zeroizing::new([classical.to_bytes(), post_quantum]);
    let mut key = Zeroizing::new([0; 32]);
    Hkdf::<sha2::Sha256>::new(Some(SALT), secrets.as_flattened())
        .expand(INFO, &mut *key)
        .expect("HKDF gives far more than 32 bytes");
    key
}

fn random<const N: usize>() -> Result<Zeroizing<[u8; N]>> {
    let mut bytes = Zeroizing::new([0; N]);
    getrandom::fill(&mut *bytes)
        .map_err(|error| Error::unusable(format!("the system gives no randomness: {error}")))?;
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use chacha20poly1305::ChaCha20Poly1305;
    use chacha20poly1305::aead::{Aead as _, KeyInit, Payload};

    use super::*;

    fn identity() -> Identity {
        Identity::from_seed(&std::array::from_fn(|i| i as u8))
    }

    /// Opens a frame by the specification's offsets, with the library's whole-buffer AEAD.
    fn open_by_the_book(frame: &[u8], identity: &Identity) -> Vec<u8> {
        let ephemeral: [u8; 32] = frame[5..37].try_into().unwrap();
        let classical = identity.x25519.diffie_hellman(&ephemeral.into());
        let post_quantum = identity.ml_kem.decapsulate_slice(&frame[39..1127]).unwrap();
        let secrets = [classical.as_bytes(), &post_quantum[..]].concat();
        let mut key = [0; 32];
        Hkdf::<sha2::Sha256>::new(Some(b"CPHE-hybrid-salt"), &secrets)
            .expand(b"CPHE-hybrid-v1", &mut key)
            .unwrap();
        let (aad, msg) = frame.split_at(1140);
        ChaCha20Poly1305::new(&key.into())
            .decrypt(aad[1128..].try_into().unwrap(), Payload { msg, aad })
            .unwrap()
    }

    #[test]
    fn pieces_give_the_standard_aead() {
        let identity = identity();
        for len in [0, 1, 15, 16, 17, 63, 64, 65, PIECE_LEN, PIECE_LEN + 1] {
            let text: Vec<u8> = (0..251).cycle().take(len).collect();
            let (mut frame, mut opened) = (Vec::new(), Vec::new());
            encrypt(&text[..], &identity.recipient(), &mut frame).unwrap();
            assert!(open_by_the_book(&frame, &identity) == text, "{len}");
            decrypt(&frame, &identity, &mut opened).unwrap();
            assert!(opened == text, "{len}");
        }
    }

    #[test]
    fn every_random_field_is_fresh() {
        let recipient = identity().recipient();
        let [first, second] = [(); 2].map(|()| {
            let mut frame = Vec::new();
            encrypt(&b""[..], &recipient, &mut frame).unwrap();
            frame
        });
        for field in [5..37, 39..1127, 1128..1140] {
            assert_ne!(first[field.clone()], second[field]);
        }
    }

    #[test]
    fn a_low_order_recipient_is_refused() {
        let mut recipient = identity().recipient();
        recipient.x25519 = [0; 32].into();
        let mut frame = Vec::new();
        assert!(encrypt(&b"text"[..], &recipient, &mut frame).is_err());
        assert_eq!(frame, b"");
    }
}
