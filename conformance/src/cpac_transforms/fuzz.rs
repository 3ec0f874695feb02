//! Fuzz bodies that go straight to the transforms, past any back end and checksum.

use anyhow::{Context, Result};
use dx_cpac::{Backend, Chain, Profile, Step};

use super::samples::{self, FREE_TEXT, TYPICAL};
use crate::kit;

const MAX_LEN: usize = 1 << 16;

/// The chain and what follows it in a CP or TP frame, so that the goldens are useful seeds.
fn chain_and_payload(input: &[u8]) -> Option<(Chain, &[u8])> {
    const CP_HEADER: usize = 12;
    let descriptor = input
        .strip_prefix(b"TP\x01")
        .or_else(|| input.get(CP_HEADER..))?;
    let descriptor = without_checksum(descriptor).unwrap_or_else(|| descriptor.to_vec());
    let (chain, payload) = Chain::from_descriptor(&descriptor).ok()?;
    Some((chain, &input[input.len() - payload.len()..]))
}

/// Every CP frame with transforms starts its descriptor with the checksum step, which is no [`Step`].
fn without_checksum(descriptor: &[u8]) -> Option<Vec<u8>> {
    const LENGTH_AND_CRC: usize = 6;
    let [count, 0x80, rest @ ..] = descriptor else {
        return None;
    };
    let count = count.checked_sub(1)?;
    let (ids, params) = rest.split_at_checked(count.into())?;
    Some([&[count], ids, params.get(LENGTH_AND_CRC..)?].concat())
}

/// A frame such as the goldens reaches the decoder of its step.
pub(super) fn check_seeds() -> Result<()> {
    for (step, data) in samples::typical(1000) {
        let frame = dx_cpac::compress(&data, &super::with_chain(Backend::Raw, step.into()))?;
        let (chain, payload) = chain_and_payload(&frame).context(step)?;
        kit::same_bytes(&data, &chain.reverse(payload.to_vec(), MAX_LEN)?)?;
    }
    Ok(())
}

/// Any bytes are refused, or restored within the bound.
pub(super) fn decode(input: &[u8]) {
    let Some((chain, payload)) = chain_and_payload(input) else {
        return;
    };
    assert_eq!(chain.to_string().parse::<Chain>().unwrap(), chain);
    if let Ok(restored) = chain.reverse(payload.to_vec(), MAX_LEN) {
        assert!(restored.len() <= MAX_LEN);
    }
}

/// Any bytes come back from any chain, and can be analysed.
///
/// A golden is decoded first, so that the encoders start from data of their kind. Anything
/// else is taken as it is, with its first byte choosing the step.
pub(super) fn round_trip(input: &[u8]) {
    let decoded = chain_and_payload(input)
        .filter(|(chain, _)| !chain.is_empty())
        .and_then(|(chain, payload)| {
            Some((chain.reverse(payload.to_vec(), MAX_LEN / 8).ok()?, chain))
        });
    let (data, chain) = match (decoded, input) {
        (Some(decoded), _) => decoded,
        (None, [choice, data @ ..]) => {
            let steps = [&TYPICAL[..], &FREE_TEXT].concat();
            let step: Step = steps[usize::from(*choice) % steps.len()].0.parse().unwrap();
            (data.to_vec(), step.into())
        }
        (None, []) => return,
    };
    super::round_trips::check(&chain, &data).unwrap();
    // Analysis runs several encoders, so it gets a share of the inputs only.
    if data.len().is_multiple_of(8) {
        let extension = chain.steps().first().map(|step| step.name());
        let analysis = dx_cpac::analyze(&data, Profile::Auto, extension, &|bytes, _| {
            Ok(bytes.to_vec())
        })
        .unwrap();
        assert!(analysis.size <= analysis.plain_size);
        assert!(
            analysis
                .to_string()
                .chars()
                .all(|c| c == '\n' || !c.is_control())
        );
    }
}
