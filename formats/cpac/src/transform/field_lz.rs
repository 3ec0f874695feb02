//! LZ over fixed-width fields. Lengths and distances count whole fields, and the fields that
//! match nothing are split into byte planes.

use dx_core::{Cursor, Result};

use super::matches::{self, Finder, Matches, common_prefix};
use super::wire::{Fields, Output, Writer};
use super::{estimate, malformed};

const WIDTHS: [usize; 4] = [2, 4, 8, 16];
const SAMPLE: usize = 16 << 10;
const SEARCH_DEPTH: usize = 8;
/// A match must cover this many bytes to beat the planes.
const MIN_MATCH: usize = 8;

pub(super) fn encode(input: &[u8]) -> Option<Writer> {
    let sample = estimate::middle(input, SAMPLE, 16);
    let width = WIDTHS
        .into_iter()
        .min_by_key(|&width| encode_as(sample, width).cost())?;
    Some(encode_as(input, width))
}

fn encode_as(input: &[u8], width: usize) -> Writer {
    let (fields, tail) = input.split_at(input.len() / width * width);
    let shortest = MIN_MATCH.max(width);
    let mut finder = Finder::new(fields.len() / width);
    let mut matches = Matches::new(fields, width);
    for (field, key) in fields.windows(shortest).step_by(width).enumerate() {
        finder.insert(field, key);
        let at = field * width;
        if at < matches.covered {
            continue;
        }
        let measure = |earlier: usize| {
            (
                common_prefix(&fields[earlier * width..], &fields[at..]) / width * width,
                earlier,
            )
        };
        let longest = finder.before(field).take(SEARCH_DEPTH).map(measure).max();
        if let Some((len, earlier)) = longest.filter(|&(len, _)| len >= shortest) {
            matches.push(at, len, field - earlier);
        }
    }
    Writer::with(|out| {
        out.size(width);
        matches.write(out);
        out.string(tail);
    })
}

pub(super) fn decode(input: &mut Cursor, output: &mut Output) -> Result<()> {
    let width = usize::from(input.u8()?);
    if !WIDTHS.contains(&width) {
        return Err(malformed("the field width is not 2, 4, 8 or 16"));
    }
    matches::decode(input, width, output, |fields, _| Ok(Some(fields * width)))?;
    output.push(input.string()?)
}
