//! The records of `.eh_frame`, which say where each function is even in a stripped file.

use std::ops::Range;

use crate::elf::Elf;

/// One record: a common one (CIE), or that of a function (FDE).
#[derive(Clone, Copy, Debug)]
pub(crate) struct Frame<'a> {
    pub offset: usize,
    /// With the length field.
    pub bytes: &'a [u8],
}

impl Frame<'_> {
    /// Of a function's record, the offset of its common one.
    pub fn common(&self) -> Option<usize> {
        let distance = word(self.bytes, 4).filter(|distance| *distance != 0)?;
        (self.offset + 4).checked_sub(distance as usize)
    }

    /// The function's addresses, if the section is at `base`. Compilers for x86-64 write them as a
    /// 32-bit distance and a 32-bit size.
    pub fn function(&self, base: u64) -> Option<Range<u64>> {
        self.common()?;
        let field = base.checked_add(self.offset as u64 + 8)?;
        let start = field.checked_add_signed((word(self.bytes, 8)? as i32).into())?;
        Some(start..start.checked_add(word(self.bytes, 12)?.into())?)
    }
}

/// The records up to the terminator, or up to the first that is damaged.
pub(crate) fn frames(section: &[u8]) -> impl Iterator<Item = Frame<'_>> {
    let mut next = 0_usize;
    std::iter::from_fn(move || {
        let offset = next;
        let length = word(section, offset).filter(|length| *length >= 4)?;
        next = offset.checked_add(4)?.checked_add(length as usize)?;
        let bytes = section.get(offset..next)?;
        Some(Frame { offset, bytes })
    })
}

/// The addresses of the functions, in order and without overlaps.
pub(crate) fn functions(elf: &Elf<'_>) -> Vec<Range<u64>> {
    let Some(section) = elf.section(".eh_frame") else {
        return Vec::new();
    };
    let mut functions: Vec<_> = frames(section.data)
        .filter_map(|frame| frame.function(section.address))
        .filter(|function| !function.is_empty())
        .collect();
    functions.sort_by_key(|function| function.start);
    functions.dedup_by(|later, earlier| later.start < earlier.end);
    functions
}

fn word(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?))
}
