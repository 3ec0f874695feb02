//! TP frames with one fault each in a transform's parameters or data, spelled out byte by byte.

use dx_core::Refusal;
use dx_cpac::{Chain, DecodeOptions};

use crate::{Suite, kit};

/// A list of integers that are all `value`, which is below 64.
fn always(value: u8) -> Vec<u8> {
    vec![0, 2 * value, 2, 0]
}

/// One modelled segment that declares `len` bytes, below 64.
fn segment(len: u8, parts: &[&[u8]]) -> Vec<u8> {
    [&[2 * len + 1], &parts.concat()[..]].concat()
}

pub(super) fn frame(chain: &str, payload: &[u8]) -> anyhow::Result<Vec<u8>> {
    Ok([
        b"TP\x01",
        &chain.parse::<Chain>()?.descriptor()[..],
        payload,
    ]
    .concat())
}

/// A valid payload, what it holds, and the fault that one changed byte makes of it.
struct Fault {
    name: &'static str,
    chain: &'static str,
    payload: Vec<u8>,
    holds: &'static [u8],
    /// The offset and its new value.
    change: (usize, u8),
}

fn faults() -> Vec<Fault> {
    let fault = |name, chain, payload: &[u8], holds, change| Fault {
        name,
        chain,
        payload: payload.to_vec(),
        holds,
        change,
    };
    let matches = |len, reference, literals: &[u8]| {
        segment(len, &[&always(2), &always(4), &always(reference), literals])
    };
    let (dedup, rolz) = (matches(6, 2, b"\x02ab"), matches(6, 0, b"\x02aa"));
    let field_lz = segment(
        4,
        &[&[2], &always(1), &always(1), &always(1), b"\x01a\x01b\x00"],
    );
    let float = segment(4, &[&[4, 0], &always(2), &always(0), &[0]]);
    let range = segment(2, &[&[1], &always(2), &always(0), &always(1), &[0]]);
    let stripped = segment(4, &[&always(0), b"\x04a\nb\n"]);
    let numbers = segment(3, &[&[1], &always(42), b"\x020\n"]);
    let free_bytes = [&[0b11][..], &[0; 31]].concat();
    let tokens = segment(
        4,
        &[&free_bytes, &[2, 2], &always(0), b"\x02hi", b"\x02\x00\x00"],
    );
    // One template, a field and then ";". One column, which is plain text.
    let table = segment(
        4,
        &[
            &[0],
            b"\x05\x00\x01\x01;\x00",
            &always(0),
            &[1, 0, 0, 0],
            b"\x00\n\x04\x04a\nb\n",
        ],
    );
    vec![
        fault(
            "dedup-match-before-start",
            "dedup",
            &dedup,
            b"ababab",
            (10, 6),
        ),
        fault("dedup-match-past-end", "dedup", &dedup, b"ababab", (6, 10)),
        fault("dedup-empty-match", "dedup", &dedup, b"ababab", (6, 0)),
        fault("integers-unknown-form", "dedup", &dedup, b"ababab", (1, 3)),
        fault("integers-over-64-bits", "dedup", &dedup, b"ababab", (4, 65)),
        fault("rolz-rank-without-place", "rolz", &rolz, b"aaaaaa", (10, 2)),
        fault("field-lz-odd-width", "field-lz", &field_lz, b"abab", (1, 3)),
        fault(
            "float-split-ten-decimals",
            "float-split",
            &float,
            b"\0\0\0\x40",
            (2, 10),
        ),
        fault(
            "range-pack-gap-past-end",
            "range-pack:96:99",
            &range,
            b"aa",
            (3, 6),
        ),
        fault(
            "prefix-strip-before-first-line",
            "prefix-strip",
            &stripped,
            b"a\nb\n",
            (2, 2),
        ),
        fault(
            "segment-shorter-than-declared",
            "prefix-strip",
            &stripped,
            b"a\nb\n",
            (0, 11),
        ),
        fault(
            "segment-longer-than-declared",
            "prefix-strip",
            &stripped,
            b"a\nb\n",
            (0, 7),
        ),
        fault(
            "parse-int-number-without-list",
            "parse-int",
            &numbers,
            b"42\n",
            (8, b'0'),
        ),
        fault(
            "tokenize-code-without-word",
            "tokenize",
            &tokens,
            b"hihi",
            (44, 1),
        ),
        fault("handler-unknown-encoding", "csv", &table, b"a;b;", (1, 4)),
        fault(
            "handler-field-without-column",
            "json",
            &table,
            b"a;b;",
            (4, 2),
        ),
        fault(
            "handler-record-without-template",
            "xml",
            &table,
            b"a;b;",
            (9, 2),
        ),
        fault(
            "handler-unknown-dictionary",
            "yaml",
            &table,
            b"a;b;",
            (14, 3),
        ),
        fault(
            "handler-column-runs-out",
            "log",
            &table,
            b"a;b;",
            (23, b'c'),
        ),
    ]
}

pub(super) fn register(suite: &mut Suite) {
    for Fault {
        name,
        chain,
        payload,
        holds,
        change: (offset, byte),
    } in faults()
    {
        suite.invalid(
            format!("transform-{name}"),
            Refusal::SchemaInvalid,
            move || {
                // That the frame reads before the change proves that the change is its only fault.
                kit::same_bytes(
                    holds,
                    &dx_cpac::decompress(&frame(chain, &payload)?, &DecodeOptions::default())?,
                )?;
                frame(chain, &kit::patched(payload.clone(), offset, &[byte]))
            },
        );
    }
    let mut refuse = |name: &str, code: Refusal, file: fn() -> anyhow::Result<Vec<u8>>| {
        suite.invalid(format!("transform-{name}"), code, file);
    };
    refuse("delta-stride-zero", Refusal::SchemaInvalid, || {
        Ok(b"TP\x01\x01\x01\x02\x00\x00\x00data".to_vec())
    });
    refuse("zigzag-with-parameter", Refusal::SchemaInvalid, || {
        Ok(b"TP\x01\x01\x02\x01\x00\x07data".to_vec())
    });
    refuse("nine-steps", Refusal::LimitExceeded, || {
        Ok([&b"TP\x01\x09"[..], &[2; 9], &[0; 18], b"data"].concat())
    });
    refuse("segment-after-a-short-one", Refusal::SchemaInvalid, || {
        frame("dedup", b"\x02a\x02b")
    });
    refuse("segment-over-16-mib", Refusal::SchemaInvalid, || {
        frame("dedup", b"\x83\x80\x80\x10")
    });
    refuse("handler-empty-record", Refusal::SchemaInvalid, || {
        frame(
            "csv",
            &segment(4, &[&[0], b"\x02\x00\x00", &always(0), &[0]]),
        )
    });
}
