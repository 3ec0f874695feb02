//! Sparse files, in the four forms that GNU tar has used.

use dx_core::{Error, Refusal, Result};
use tar::{GnuExtSparseHeader, GnuSparseHeader, Header};

use super::input::Input;
use super::{BLOCK, fields, padding, pax};
use crate::compression::cut_short;

const MAX_RUNS: usize = 1 << 20;

/// Where the stored bytes of a file go. The rest of it is zeros.
pub(super) struct Extents {
    size: u64,
    /// Offsets and lengths in turn: ascending, apart, and within `size`.
    map: Vec<u64>,
    stored: u64,
}

impl Extents {
    pub(super) fn dense(size: u64) -> Self {
        Self {
            size,
            map: vec![0, size],
            stored: size,
        }
    }

    pub(super) fn new(size: u64, map: Vec<u64>, stored: u64) -> Result<Self> {
        let (runs, []) = map.as_chunks() else {
            return Err(bad_map());
        };
        let (mut end, mut total) = (0, 0);
        for &[offset, len] in runs {
            if offset < end || offset > size || len > size - offset {
                return Err(bad_map());
            }
            // GNU tar starts each run at a new block, and other readers do not.
            if len > 0 && padding(total) > 0 {
                return Err(bad_map());
            }
            (end, total) = (offset + len, total + len);
        }
        if total != stored {
            return Err(bad_map());
        }
        Ok(Self { size, map, stored })
    }

    /// The old form, whose map is in the header and in the blocks that follow it.
    pub(super) fn from_header(header: &Header, stored: u64, input: &mut Input) -> Result<Self> {
        let header = header.as_gnu().ok_or_else(bad_map)?;
        let mut map = Vec::new();
        let mut push = |runs: &[GnuSparseHeader]| {
            let used = runs.iter().filter(|run| !run.is_empty());
            used.flat_map(|run| [&run.offset, &run.numbytes].map(|field| fields::number(field)))
                .try_for_each(|number| push_number(&mut map, number.ok_or_else(bad_map)?))
        };
        push(&header.sparse)?;
        let mut continues = header.is_extended();
        while continues {
            let mut more = GnuExtSparseHeader::new();
            *more.as_mut_bytes() = input.block()?.ok_or_else(cut_short)?;
            push(more.sparse())?;
            continues = more.is_extended();
        }
        let size = fields::number(&header.realsize).ok_or_else(bad_map)?;
        Self::new(size, map, stored)
    }

    /// Version 1, whose content starts with the number of runs and then the map, one number a line.
    pub(super) fn from_content(size: u64, mut stored: u64, input: &mut Input) -> Result<Self> {
        const MAX_DIGITS: usize = 20;
        let (mut numbers, mut digits) = (Vec::new(), Vec::new());
        loop {
            stored = stored.checked_sub(BLOCK as u64).ok_or_else(bad_map)?;
            for byte in input.block()?.ok_or_else(cut_short)? {
                if byte != b'\n' && digits.len() < MAX_DIGITS {
                    digits.push(byte);
                    continue;
                }
                let number = pax::number(&digits).ok().filter(|_| byte == b'\n');
                push_number(&mut numbers, number.ok_or_else(bad_map)?)?;
                digits.clear();
                if numbers[0].checked_mul(2) == Some(numbers.len() as u64 - 1) {
                    return Self::new(size, numbers.split_off(1), stored);
                }
            }
        }
    }

    pub(super) fn size(&self) -> u64 {
        self.size
    }

    /// Gives the whole file to `each`, holes and all.
    pub(super) fn read(
        &self,
        input: &mut Input,
        each: &mut dyn FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        static ZEROS: [u8; 64 << 10] = [0; _];
        let mut at = 0;
        for &[offset, len] in self.map.as_chunks().0.iter().chain(&[[self.size, 0]]) {
            while at < offset {
                let hole = (offset - at).min(ZEROS.len() as u64);
                each(&ZEROS[..hole as usize])?;
                at += hole;
            }
            input.content(len, each)?;
            at += len;
        }
        input.skip_padding(self.stored)
    }
}

pub(super) fn push_number(map: &mut Vec<u64>, number: u64) -> Result<()> {
    if map.len() > 2 * MAX_RUNS {
        return Err(
            Refusal::LimitExceeded.because(format!("a sparse file has more than {MAX_RUNS} runs"))
        );
    }
    map.push(number);
    Ok(())
}

fn bad_map() -> Error {
    Refusal::InvalidOffsets.because("the map of a sparse file does not fit its content")
}
