//! The table of transforms: ids, parameters, names, and the code behind each.

use std::fmt;
use std::num::NonZeroU16;
use std::str::FromStr;

use dx_core::{Error, Refusal, Result};

use super::wire::{Writer, little_endian};
use super::{
    dedup, field_lz, float_split, malformed, parse_int, prefix_strip, range_pack, rolz, segments,
    tokenize,
};
use crate::handler::{self, FreeText, Handler};
use crate::simd::Kernel;

/// One transform with its parameters. Every step is exactly reversible on any bytes.
///
/// As text it is its name and then its parameters, with colons between: `delta:4`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Step {
    /// Subtracts from each byte an earlier one.
    Delta {
        /// How many bytes earlier.
        stride: NonZeroU16,
    },
    /// Brings small negative bytes next to small positive ones.
    ZigZag,
    /// Splits fixed-width elements into one plane per byte position.
    Transpose {
        /// The bytes in an element.
        width: NonZeroU16,
    },
    /// LZ matching that names a match by its rank within a context.
    Rolz,
    /// Splits floats into signs, exponents and mantissas.
    FloatSplit,
    /// LZ matching over whole fixed-width fields.
    FieldLz,
    /// Stores integers in just the bits that their range needs.
    RangePack {
        /// The least value, in two's complement if it is negative.
        min: u64,
        /// The greatest value.
        max: u64,
    },
    /// Replaces recurring words by short codes.
    Tokenize,
    /// Strips from each line the start that it shares with the line before.
    PrefixStrip {
        /// The most bytes to strip from a line.
        prefix_len: u16,
    },
    /// Removes long repeats at any distance.
    Dedup,
    /// Turns decimal numbers in text into binary.
    ParseInt,
    /// Splits structured text into columns.
    Handler(Handler),
    /// As [`Step::Handler`], and codes columns of free text by the Burrows-Wheeler transform.
    /// They come out smaller, and take several times as long to write and to read.
    BwtHandler(Handler),
}

/// Every kind of step, with the parameters that its bare name stands for.
fn kinds() -> impl Iterator<Item = Step> {
    let transforms = [
        Step::Delta {
            stride: NonZeroU16::MIN,
        },
        Step::ZigZag,
        Step::Transpose {
            width: const { NonZeroU16::new(4).unwrap() },
        },
        Step::Rolz,
        Step::FloatSplit,
        Step::FieldLz,
        Step::RangePack { min: 0, max: 255 },
        Step::Tokenize,
        Step::PrefixStrip {
            prefix_len: u16::MAX,
        },
        Step::Dedup,
        Step::ParseInt,
    ];
    transforms
        .into_iter()
        .chain(Handler::ALL.iter().copied().map(Step::Handler))
        .chain(Handler::ALL.iter().copied().map(Step::BwtHandler))
}

impl Step {
    fn id_and_name(self) -> (u8, &'static str) {
        match self {
            Step::Delta { .. } => (0x01, "delta"),
            Step::ZigZag => (0x02, "zigzag"),
            Step::Transpose { .. } => (0x03, "transpose"),
            Step::Rolz => (0x04, "rolz"),
            Step::FloatSplit => (0x05, "float-split"),
            Step::FieldLz => (0x06, "field-lz"),
            Step::RangePack { .. } => (0x07, "range-pack"),
            Step::Tokenize => (0x08, "tokenize"),
            Step::PrefixStrip { .. } => (0x09, "prefix-strip"),
            Step::Dedup => (0x0a, "dedup"),
            Step::ParseInt => (0x0b, "parse-int"),
            Step::Handler(handler) => (handler as u8, handler.name()),
            Step::BwtHandler(Handler::Csv) => (0x30, "csv-bwt"),
            Step::BwtHandler(Handler::Json) => (0x31, "json-bwt"),
            Step::BwtHandler(Handler::Xml) => (0x32, "xml-bwt"),
            Step::BwtHandler(Handler::Yaml) => (0x33, "yaml-bwt"),
            Step::BwtHandler(Handler::Log) => (0x34, "log-bwt"),
        }
    }

    /// The step's id in a descriptor.
    pub fn id(self) -> u8 {
        self.id_and_name().0
    }

    /// The step's name, without parameters.
    pub fn name(self) -> &'static str {
        self.id_and_name().1
    }

    /// The step's parameter bytes in a descriptor.
    pub fn params(self) -> Vec<u8> {
        match self {
            Step::Delta { stride: size } | Step::Transpose { width: size } => {
                size.get().to_le_bytes().into()
            }
            Step::RangePack { min, max } => [min.to_le_bytes(), max.to_le_bytes()].concat(),
            Step::PrefixStrip { prefix_len } => prefix_len.to_le_bytes().into(),
            _ => Vec::new(),
        }
    }

    /// The step that an id and its parameter bytes describe.
    ///
    /// # Errors
    /// If the id is unknown, or the parameters do not suit it.
    pub fn from_parts(id: u8, params: &[u8]) -> Result<Step> {
        let kind = kinds().find(|kind| kind.id() == id).ok_or_else(|| {
            Refusal::UnsupportedCodec
                .because(format!("unknown transform {id:#04x}"))
                .with_hint("a newer version may be able to read this file")
        })?;
        let numbers: Vec<u64> = params.chunks(8).map(little_endian).collect();
        let step = kind
            .with_numbers(&numbers)
            .filter(|step| step.params() == params);
        step.ok_or_else(|| malformed(&format!("{} has invalid parameters", kind.name())))
    }

    fn with_numbers(self, numbers: &[u64]) -> Option<Step> {
        let size = |number: u64| NonZeroU16::new(number.try_into().ok()?);
        Some(match (self, numbers) {
            (_, []) => self,
            (Step::Delta { .. }, &[stride]) => Step::Delta {
                stride: size(stride)?,
            },
            (Step::Transpose { .. }, &[width]) => Step::Transpose {
                width: size(width)?,
            },
            (Step::RangePack { .. }, &[min, max]) => Step::RangePack { min, max },
            (Step::PrefixStrip { .. }, &[len]) => Step::PrefixStrip {
                prefix_len: len.try_into().ok()?,
            },
            _ => return None,
        })
    }

    pub(super) fn max_applied_len(self, len: usize) -> usize {
        match self {
            Step::Delta { .. } | Step::ZigZag | Step::Transpose { .. } => len,
            _ => segments::max_encoded_len(len),
        }
    }

    /// `seams` are those of `input`. Steps that leave bytes in their places pass them on.
    pub(super) fn apply(self, input: &[u8], seams: Vec<usize>) -> Result<Writer> {
        Ok(match self {
            Step::Delta { stride } => Writer {
                bytes: Kernel::DeltaEncode(stride).to_vec(input)?,
                seams,
            },
            Step::ZigZag => Writer {
                bytes: Kernel::ZigZagEncode.to_vec(input)?,
                seams,
            },
            Step::Transpose { width } => {
                let mut out = Writer {
                    bytes: Kernel::TransposeEncode(width).to_vec(input)?,
                    seams: Vec::new(),
                };
                let planes = usize::from(width.get());
                (1..planes).for_each(|plane| out.seam_at(input.len() / planes * plane));
                out
            }
            Step::Rolz => segments::encode(input, rolz::encode),
            Step::FloatSplit => segments::encode(input, float_split::encode),
            Step::FieldLz => segments::encode(input, field_lz::encode),
            Step::RangePack { min, max } => {
                segments::encode(input, |part| range_pack::encode(part, min, max))
            }
            Step::Tokenize => segments::encode(input, tokenize::encode),
            Step::PrefixStrip { prefix_len } => segments::encode(input, |part| {
                Some(prefix_strip::encode(part, b'\n', prefix_len))
            }),
            Step::Dedup => segments::encode(input, dedup::encode),
            Step::ParseInt => segments::encode(input, parse_int::encode),
            Step::Handler(handler) => {
                segments::encode(input, |part| handler.encode(part, FreeText::Unsorted))
            }
            Step::BwtHandler(handler) => {
                segments::encode(input, |part| handler.encode(part, FreeText::Sorted))
            }
        })
    }

    /// The caller has checked `input` against `max_applied_len(max_len)`.
    pub(super) fn reverse(self, input: &[u8], max_len: usize) -> Result<Vec<u8>> {
        match self {
            Step::Delta { stride } => Kernel::DeltaDecode(stride).to_vec(input),
            Step::ZigZag => Kernel::ZigZagDecode.to_vec(input),
            Step::Transpose { width } => Kernel::TransposeDecode(width).to_vec(input),
            Step::Rolz => segments::decode(input, max_len, rolz::decode),
            Step::FloatSplit => segments::decode(input, max_len, float_split::decode),
            Step::FieldLz => segments::decode(input, max_len, field_lz::decode),
            Step::RangePack { min, .. } => segments::decode(input, max_len, |body, output| {
                range_pack::decode(body, output, min)
            }),
            Step::Tokenize => segments::decode(input, max_len, tokenize::decode),
            Step::PrefixStrip { prefix_len } => segments::decode(input, max_len, |body, output| {
                prefix_strip::decode(body, output, b'\n', prefix_len)
            }),
            Step::Dedup => segments::decode(input, max_len, dedup::decode),
            Step::ParseInt => segments::decode(input, max_len, parse_int::decode),
            Step::Handler(_) => segments::decode(input, max_len, |body, output| {
                handler::decode(body, output, FreeText::Unsorted)
            }),
            Step::BwtHandler(_) => segments::decode(input, max_len, |body, output| {
                handler::decode(body, output, FreeText::Sorted)
            }),
        }
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())?;
        match *self {
            Step::Delta { stride: size } | Step::Transpose { width: size } => write!(f, ":{size}"),
            Step::RangePack { min, max } => write!(f, ":{}:{}", min as i64, max as i64),
            Step::PrefixStrip { prefix_len } if prefix_len < u16::MAX => write!(f, ":{prefix_len}"),
            _ => Ok(()),
        }
    }
}

impl FromStr for Step {
    type Err = Error;

    fn from_str(text: &str) -> Result<Step> {
        let mut parts = text.split(':').map(str::trim);
        let name = parts.next().unwrap_or_default();
        let plain = |name: &str| name.replace(['-', '_'], "").to_ascii_lowercase();
        let Some(kind) = kinds().find(|kind| plain(kind.name()) == plain(name)) else {
            let names: Vec<_> = kinds().map(Step::name).collect();
            return Err(Error::unusable(format!(
                "{name:?} is not a transform; use one of {}",
                names.join(", ")
            )));
        };
        let number = |part: &str| {
            part.parse()
                .ok()
                .or_else(|| Some(part.parse::<i64>().ok()? as u64))
        };
        let numbers: Option<Vec<u64>> = parts.map(number).collect();
        numbers
            .and_then(|numbers| kind.with_numbers(&numbers))
            .ok_or_else(|| {
                Error::unusable(format!(
                    "{text:?} has invalid parameters; write it like `{kind}`"
                ))
            })
    }
}
