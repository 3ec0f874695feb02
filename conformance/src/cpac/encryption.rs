//! CPHE: goldens, damage, and key files.

use anyhow::{Result, ensure};
use dx_core::Refusal::{self, HashMismatch, InvalidHeader, InvalidOffsets, UnsupportedVersion};
use dx_cpac::{Identity, Recipient};

use super::describe;
use crate::{Suite, kit};

const MESSAGE: &[u8] = b"Hello, world!\n";
const HEADER_LEN: usize = 1140;

/// The key of the goldens. Its seed is the bytes 0 to 95, so it protects nothing.
pub(super) fn identity() -> Identity {
    Identity::from_seed(&std::array::from_fn(|i| i as u8))
}

/// Encryption is random, so this golden was written once, with the Python packages kyber-py and
/// cryptography. The invalid ones are made from it.
fn golden() -> Result<Vec<u8>> {
    Ok(std::fs::read(
        kit::repository().join("goldens/cpac/valid/frame-cphe.cphe"),
    )?)
}

pub(super) fn add_to(suite: &mut Suite) {
    let key = identity().to_pem().to_string();
    for (name, message) in [("frame-cphe", MESSAGE), ("frame-cphe-empty", b"")] {
        suite
            .foreign(name, move || Ok(describe(message)))
            .extension("cphe")
            .param("key", &key);
    }
    type Fault = fn(&mut Vec<u8>);
    let faults: [(&str, Refusal, Fault); 10] = [
        ("version-2", UnsupportedVersion, |frame| frame[4] = 2),
        ("ephemeral-top-bit", HashMismatch, |frame| frame[36] ^= 0x80),
        ("ephemeral-of-low-order", HashMismatch, |frame| {
            frame[5..37].fill(0)
        }),
        ("kem-length", InvalidHeader, |frame| frame[37] += 1),
        ("kem-ciphertext-changed", HashMismatch, |frame| {
            frame[500] ^= 1
        }),
        ("nonce-length", InvalidHeader, |frame| frame[1127] = 24),
        ("ciphertext-changed", HashMismatch, |frame| {
            frame[HEADER_LEN] ^= 1
        }),
        ("trailing-byte", HashMismatch, |frame| frame.push(0)),
        ("short-header", InvalidHeader, |frame| {
            frame.truncate(HEADER_LEN - 1)
        }),
        ("short-tag", InvalidOffsets, |frame| {
            frame.truncate(HEADER_LEN + 15)
        }),
    ];
    for (name, refusal, fault) in faults {
        let damaged = move || {
            let mut frame = golden()?;
            fault(&mut frame);
            Ok(frame)
        };
        suite
            .invalid(format!("cphe-{name}"), refusal, damaged)
            .extension("cphe")
            .param("key", &key);
    }
    let other_key = Identity::from_seed(&[7; Identity::SEED_LEN]).to_pem();
    suite
        .invalid("cphe-wrong-key", HashMismatch, golden)
        .extension("cphe")
        .param("key", &*other_key);

    suite.property(
        "cphe-round-trip",
        8,
        || kit::payloads(5000),
        |message| round_trip(&message),
    );
    suite.exhaustive("cphe-damage-releases-nothing", check_damage);
    suite.exhaustive("cphe-needs-both-halves-of-the-key", check_halves);
    suite.exhaustive("cphe-key-files", check_key_files);
}

pub(super) fn round_trip(message: &[u8]) -> Result<()> {
    let (identity, mut frame, mut opened) = (identity(), Vec::new(), Vec::new());
    dx_cpac::encrypt(message, &identity.recipient(), &mut frame)?;
    ensure!(
        frame.len() == HEADER_LEN + message.len() + 16,
        "the frame has {} bytes",
        frame.len()
    );
    dx_cpac::decrypt(&frame, &identity, &mut opened)?;
    kit::same_bytes(message, &opened)
}

fn releases_nothing(frame: &[u8], identity: &Identity) -> Result<()> {
    let mut released = Vec::new();
    let outcome = dx_cpac::decrypt(frame, identity, &mut released);
    ensure!(
        outcome.is_err_and(|error| error.refusal().is_some()),
        "it was not refused"
    );
    ensure!(
        released.is_empty(),
        "{} bytes were released",
        released.len()
    );
    Ok(())
}

fn check_damage() -> Result<()> {
    let (frame, identity) = (golden()?, identity());
    // Decapsulation is slow unoptimised, so the inside of the ML-KEM ciphertext is sampled.
    for offset in (0..frame.len()).filter(|at| !(45..1120).contains(at) || at % 64 == 0) {
        let flipped = [frame[offset] ^ (1 << (offset % 8))];
        releases_nothing(&kit::patched(frame.clone(), offset, &flipped), &identity)?;
    }
    kit::every_truncation(&frame, |cut| releases_nothing(cut, &identity))?;

    let mut long = Vec::new();
    dx_cpac::encrypt(&kit::pattern(300_000)[..], &identity.recipient(), &mut long)?;
    long[299_000] ^= 1;
    releases_nothing(&long, &identity)
}

fn check_halves() -> Result<()> {
    for changed in [8, 40] {
        let seed = std::array::from_fn(|i| if i == changed { 0xff } else { i as u8 });
        releases_nothing(&golden()?, &Identity::from_seed(&seed))?;
    }
    Ok(())
}

fn check_key_files() -> Result<()> {
    let (identity, recipient) = (identity(), identity().recipient());
    let saved_as = |pem: &str| {
        let windows = format!("\u{feff}{}", pem.replace('\n', "\r\n"));
        let utf16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let commented = [&b"# caf\xe9\n"[..], pem.as_bytes()].concat();
        [
            pem.into(),
            pem.replace('\n', "\\n").into(),
            windows.into(),
            utf16,
            commented,
        ]
    };
    for file in saved_as(&recipient.to_pem()) {
        ensure!(
            Recipient::parse(&file)? == recipient,
            "another public key was read"
        );
        ensure!(
            Identity::parse(&file).is_err(),
            "a public key passed for a private one"
        );
    }
    for file in saved_as(&identity.to_pem()) {
        ensure!(
            Identity::parse(&file)?.recipient() == recipient,
            "another private key was read"
        );
        ensure!(
            Recipient::parse(&file).is_err(),
            "a private key passed for a public one"
        );
    }
    let mut mistyped = recipient.to_pem().into_bytes();
    mistyped[40] = if mistyped[40] == b'A' { b'B' } else { b'A' };
    ensure!(
        Recipient::parse(&mistyped).is_err(),
        "a mistyped key was accepted"
    );
    Ok(())
}
