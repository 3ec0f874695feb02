//! A quick look at the input, which says what is worth trying on it.

use std::borrow::Cow;

use crate::constraint::Array;
use crate::handler::Handler;
use crate::transform::{common_prefix, estimate};

/// Text is told from binary on this many bytes.
const GLANCE: usize = 512;
const TEXT_SAMPLE: usize = 8 << 10;
const ARRAY_PLACES: usize = 4;

#[derive(Clone, Copy)]
pub(super) enum Content {
    Text {
        many_digits: bool,
        shared_prefixes: bool,
    },
    Array(Array),
    Binary,
}

pub(super) struct Survey {
    pub content: Content,
    /// The one that the extension names comes first.
    pub handlers: Vec<Handler>,
}

impl Survey {
    /// Finds arrays only, in a few microseconds.
    pub fn glance(input: &[u8]) -> Survey {
        let bytes = estimate::middle(input, GLANCE, 1);
        let is_control =
            |byte: &&u8| byte.is_ascii_control() && !byte.is_ascii_whitespace() && **byte != 0x1b;
        let content = if bytes.iter().filter(is_control).count() * 64 <= bytes.len()
            && is_texture_of_text(bytes)
        {
            Content::Text {
                many_digits: false,
                shared_prefixes: false,
            }
        } else {
            Array::detect(input).map_or(Content::Binary, Content::Array)
        };
        Survey {
            content,
            handlers: Vec::new(),
        }
    }

    pub fn of(input: &[u8], extension: Option<&str>) -> Survey {
        let Survey { mut content, .. } = Survey::glance(input);
        if let Content::Text {
            many_digits,
            shared_prefixes,
        } = &mut content
        {
            let sample = estimate::middle(input, TEXT_SAMPLE, 1);
            let lines: Vec<&[u8]> = sample.split(|&byte| byte == b'\n').collect();
            let shared: usize = lines
                .windows(2)
                .map(|pair| common_prefix(pair[0], pair[1]))
                .sum();
            *shared_prefixes = shared * 5 > sample.len();
            *many_digits =
                sample.iter().filter(|byte| byte.is_ascii_digit()).count() * 12 > sample.len();
        }
        let named = extension.and_then(Handler::for_extension);
        let sniffed = Handler::sniff(input)
            .into_iter()
            .filter(|&handler| Some(handler) != named);
        Survey {
            content,
            handlers: named.into_iter().chain(sniffed).collect(),
        }
    }

    /// About `len` bytes to try chains on. An array is sampled in several places. Text is sampled
    /// in one, because its gains come from what recurs over many records.
    pub fn sample<'a>(&self, input: &'a [u8], len: usize) -> Cow<'a, [u8]> {
        let Some(array) = self.array() else {
            return Cow::Borrowed(estimate::middle(input, len, 16));
        };
        let width = usize::from(array.width.get());
        let whole = |len: usize| (len / width).max(1) * width;
        let parts = input.chunks_exact(whole(input.len() / ARRAY_PLACES));
        let pieces: Vec<_> = parts
            .map(|part| estimate::middle(part, whole(len / ARRAY_PLACES), width))
            .collect();
        Cow::Owned(pieces.concat())
    }

    pub fn array(&self) -> Option<Array> {
        match self.content {
            Content::Array(array) => Some(array),
            _ => None,
        }
    }
}

/// Samples of eight bits can avoid the control characters too, but they lack separators.
fn is_texture_of_text(bytes: &[u8]) -> bool {
    let is_separator =
        |byte: &&u8| byte.is_ascii_whitespace() || matches!(byte, b',' | b'"' | b'<');
    bytes.iter().filter(is_separator).count() * 128 >= bytes.len()
}
