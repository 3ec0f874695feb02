//! The decompressed bytes of a tar, with a bound on those that are not content.

use std::io::{BufRead, BufReader, Read};

use dx_core::{Limits, Result};

use super::BLOCK;
use crate::compression::cut_short;

/// Headers and padding that a member may have before they count against the limit on tables.
const ALLOWANCE_PER_MEMBER: u64 = 8 * BLOCK as u64;

pub(super) struct Input<'a> {
    reader: BufReader<&'a mut dyn Read>,
    pub(super) limits: Limits,
    members: u64,
    overhead: u64,
}

impl<'a> Input<'a> {
    pub(super) fn new(reader: &'a mut dyn Read, limits: Limits) -> Self {
        Self {
            reader: BufReader::with_capacity(128 << 10, reader),
            limits,
            members: 0,
            overhead: 0,
        }
    }

    pub(super) fn count_member(&mut self) -> Result<()> {
        self.members += 1;
        self.limits.check_entries(self.members)
    }

    /// Gives the next `len` bytes to `each`, piece by piece.
    pub(super) fn content(
        &mut self,
        mut len: u64,
        each: &mut dyn FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        while len > 0 {
            let available = self.reader.fill_buf()?;
            let taken = (available.len() as u64).min(len) as usize;
            if taken == 0 {
                return Err(cut_short());
            }
            each(&available[..taken])?;
            self.reader.consume(taken);
            len -= taken as u64;
        }
        Ok(())
    }

    /// The next block, or `None` at the end of the input.
    pub(super) fn block(&mut self) -> Result<Option<[u8; BLOCK]>> {
        self.count_overhead(BLOCK as u64)?;
        let mut block = [0; BLOCK];
        let mut len = 0;
        while len < BLOCK {
            match self.reader.read(&mut block[len..])? {
                0 if block == [0; BLOCK] => return Ok(None),
                0 => return Err(cut_short()),
                read => len += read,
            }
        }
        Ok(Some(block))
    }

    /// `len` bytes that describe a member, without their padding.
    pub(super) fn description(&mut self, len: u64) -> Result<Vec<u8>> {
        self.count_overhead(len)?;
        let mut bytes = Vec::new();
        self.content(len, &mut |piece| {
            bytes.extend_from_slice(piece);
            Ok(())
        })?;
        self.skip_padding(len)?;
        Ok(bytes)
    }

    /// Steps over the padding that follows `len` bytes.
    pub(super) fn skip_padding(&mut self, len: u64) -> Result<()> {
        self.content(super::padding(len), &mut |_| Ok(()))
    }

    fn count_overhead(&mut self, len: u64) -> Result<()> {
        self.overhead = self.overhead.saturating_add(len);
        let allowance = (self.members + 1) * ALLOWANCE_PER_MEMBER;
        self.limits.check_table(
            "the tar's headers and padding",
            self.overhead.saturating_sub(allowance),
        )
    }
}
