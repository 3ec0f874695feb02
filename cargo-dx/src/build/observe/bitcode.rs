//! The constant byte strings of an LLVM bitcode file, which is all that a crate compiles to under LTO.
//!
//! The format is described at <https://llvm.org/docs/BitCodeFormat.html>. Blocks state their length,
//! so the functions, which are most of a file, are passed over unread.

const MAGIC: &[u8] = b"BC\xc0\xde";
/// Apple's targets put a header before the bitcode, whose third word is where it starts.
const WRAPPER_MAGIC: &[u8] = b"\xde\xc0\x17\x0b";

const BLOCK_INFO: u64 = 0;
const MODULE: u64 = 8;
const CONSTANTS: u64 = 11;
/// The records of a constants block that hold an array of bytes, the second without its last NUL.
const STRING: u64 = 8;
const C_STRING: u64 = 9;

const CHAR6: &[u8; 64] = b"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._";

/// How one field of an abbreviated record is stored.
#[derive(Clone, Copy)]
enum Operand {
    Literal(u64),
    Fixed(u64),
    Variable(u64),
    Array,
    Char6,
    Blob,
}

struct Reader<'a> {
    bytes: &'a [u8],
    /// In bits.
    position: usize,
    /// The abbreviations that every constants block starts with.
    shared: Vec<Vec<Operand>>,
    strings: Vec<Vec<u8>>,
}

/// The module's strings, up to any damage. `None` if `file` is not bitcode.
pub(super) fn strings(mut file: &[u8]) -> Option<Vec<Vec<u8>>> {
    if file.starts_with(WRAPPER_MAGIC) {
        file = file.get(u32::from_le_bytes(*file.get(8..)?.first_chunk()?) as usize..)?;
    }
    let mut reader = Reader {
        bytes: file.strip_prefix(MAGIC)?,
        position: 0,
        shared: Vec::new(),
        strings: Vec::new(),
    };
    reader.block(None, 2);
    Some(reader.strings)
}

impl Reader<'_> {
    /// Reads to the end of the block `id`, whose entries start with `width` bits.
    fn block(&mut self, id: Option<u64>, width: u64) -> Option<()> {
        let mut abbreviations = match id {
            Some(CONSTANTS) => self.shared.clone(),
            _ => Vec::new(),
        };
        let mut described = None;
        loop {
            let record = match self.fixed(width)? {
                0 => return self.skip(0),
                1 => {
                    let (inner, width) = (self.variable(8)?, self.variable(4)?);
                    self.skip(0)?;
                    let words = self.fixed(32)?;
                    match (id, inner) {
                        (None, MODULE) | (Some(MODULE), BLOCK_INFO | CONSTANTS) => {
                            self.block(Some(inner), width)?;
                        }
                        _ => self.skip(words * 4)?,
                    }
                    continue;
                }
                2 => {
                    let abbreviation = self.abbreviation()?;
                    match (id, described) {
                        (Some(BLOCK_INFO), Some(CONSTANTS)) => self.shared.push(abbreviation),
                        _ => abbreviations.push(abbreviation),
                    }
                    continue;
                }
                3 => {
                    let mut record = vec![self.variable(6)?];
                    for _ in 0..self.variable(6)? {
                        record.push(self.variable(6)?);
                    }
                    record
                }
                number => self.abbreviated(abbreviations.get(number as usize - 4)?)?,
            };
            match (id, &record[..]) {
                (Some(BLOCK_INFO), [1, block]) => described = Some(*block),
                (Some(CONSTANTS), [STRING | C_STRING, bytes @ ..]) => {
                    self.strings
                        .push(bytes.iter().map(|byte| *byte as u8).collect());
                }
                _ => {}
            }
        }
    }

    fn abbreviation(&mut self) -> Option<Vec<Operand>> {
        let count = self.variable(5)?;
        let operand = |_| {
            if self.fixed(1)? == 1 {
                return self.variable(8).map(Operand::Literal);
            }
            match self.fixed(3)? {
                1 => self.variable(5).map(Operand::Fixed),
                2 => self.variable(5).map(Operand::Variable),
                3 => Some(Operand::Array),
                4 => Some(Operand::Char6),
                5 => Some(Operand::Blob),
                _ => None,
            }
        };
        (0..count).map(operand).collect()
    }

    fn abbreviated(&mut self, operands: &[Operand]) -> Option<Vec<u64>> {
        let (mut record, mut operands) = (Vec::new(), operands.iter().copied());
        while let Some(operand) = operands.next() {
            match operand {
                Operand::Array => {
                    let (element, count) = (operands.next()?, self.variable(6)?);
                    // Elements can take no bits, so the end of the file would not stop this.
                    for _ in 0..count.min(self.bytes.len() as u64 * 8) {
                        record.push(self.scalar(element)?);
                    }
                }
                Operand::Blob => {
                    let len = self.variable(6)?;
                    self.skip(len)?;
                }
                scalar => record.push(self.scalar(scalar)?),
            }
        }
        Some(record)
    }

    fn scalar(&mut self, operand: Operand) -> Option<u64> {
        match operand {
            Operand::Literal(value) => Some(value),
            Operand::Fixed(width) => self.fixed(width),
            Operand::Variable(width) => self.variable(width),
            Operand::Char6 => Some(CHAR6[self.fixed(6)? as usize].into()),
            Operand::Array | Operand::Blob => None,
        }
    }

    fn fixed(&mut self, width: u64) -> Option<u64> {
        let end = self.position + usize::try_from(width).ok().filter(|it| *it <= 32)?;
        let bytes = self.bytes.get(self.position / 8..end.div_ceil(8))?;
        let word = bytes
            .iter()
            .rfold(0, |word, byte| word << 8 | u64::from(*byte));
        let value = word >> (self.position % 8) & ((1 << width) - 1);
        self.position = end;
        Some(value)
    }

    /// A number in chunks of `width` bits, whose highest says that another follows.
    fn variable(&mut self, width: u64) -> Option<u64> {
        let (payload, mut value, mut shift) = (width.checked_sub(1)?, 0, 0u32);
        loop {
            let chunk = self.fixed(width)?;
            value |= (chunk & ((1 << payload) - 1)).checked_shl(shift)?;
            if chunk >> payload == 0 {
                return Some(value);
            }
            shift += payload as u32;
        }
    }

    /// Passes over `len` bytes, which start and end at a multiple of 32 bits.
    fn skip(&mut self, len: u64) -> Option<()> {
        let len = usize::try_from(len)
            .ok()
            .filter(|len| *len <= self.bytes.len())?;
        self.position = (self.position.next_multiple_of(32) + len * 8).next_multiple_of(32);
        Some(())
    }
}
