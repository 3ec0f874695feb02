//! From the bytes of one block to a CP or TP frame.

use std::cell::RefCell;

use dx_core::{Error, Result};

use super::descriptor::Descriptor;
use super::{FrameKind, block, decompress};
use crate::backend::Compressor;
use crate::handler::FreeText;
use crate::select::{self, Analysis, Search};
use crate::{Chain, DecodeOptions, Options};

/// One thread's means to encode blocks. The options must have been checked.
pub(crate) struct Encoder<'a> {
    options: &'a Options,
    compressor: RefCell<Compressor<'a>>,
    free_text: FreeText,
}

impl<'a> Encoder<'a> {
    pub(crate) fn new(options: &'a Options) -> Self {
        Self {
            options,
            compressor: RefCell::new(options.compressor()),
            free_text: FreeText::Sorted,
        }
    }

    /// An encoder for the files of an archive, which must stay quick to extract.
    pub(crate) fn for_archive(options: &'a Options) -> Self {
        Self {
            free_text: FreeText::Unsorted,
            ..Self::new(options)
        }
    }

    /// The back end's output alone.
    pub(crate) fn payload(&self, data: &[u8], seams: &[usize]) -> Result<Vec<u8>> {
        self.compressor.borrow_mut().compress(data, seams)
    }

    /// A CP frame of `data`, which comes from a file with this extension.
    pub(crate) fn standard(&self, data: &[u8], extension: Option<&str>) -> Result<Vec<u8>> {
        let Options {
            backend, checksum, ..
        } = *self.options;
        let (chain, payload) = match &self.options.chain {
            Some(chain) => {
                let (applied, seams) = chain.apply_with_seams(data)?;
                (chain.clone(), self.payload(&applied, &seams)?)
            }
            None => self.select(data, extension)?,
        };
        // A back end's checksum covers neither the list of transforms nor their reversal.
        let needs_checksum = !chain.is_empty() || (checksum && !backend.has_checksum());
        let checksum = needs_checksum.then(|| crc32fast::hash(data));
        let header = block::header(backend, data.len(), &Descriptor { chain, checksum })?;
        self.verified([header, payload].concat(), data)
    }

    /// A TP frame of `data`, with the transforms that would suit the back end.
    pub(super) fn transformed(&self, data: &[u8], extension: Option<&str>) -> Result<Vec<u8>> {
        let chain = match &self.options.chain {
            Some(chain) => chain.clone(),
            None => self.select(data, extension)?.0,
        };
        let applied = chain.apply(data)?;
        let checksum = self.options.checksum.then(|| crc32fast::hash(data));
        let mut frame = FrameKind::Transformed.start();
        frame.extend(Descriptor { chain, checksum }.to_bytes());
        frame.extend_from_slice(&applied);
        self.verified(frame, data)
    }

    pub(super) fn analyze(&self, data: &[u8], extension: Option<&str>) -> Result<Analysis> {
        let compress = |data: &[u8], seams: &[usize]| self.payload(data, seams);
        select::analyze(data, self.options.profile, extension, &compress)
    }

    fn select(&self, data: &[u8], extension: Option<&str>) -> Result<(Chain, Vec<u8>)> {
        let compress = |data: &[u8], seams: &[usize]| self.payload(data, seams);
        let selection =
            Search::new(&compress, self.free_text).run(data, self.options.profile, extension)?;
        Ok((selection.chain, selection.payload))
    }

    fn verified(&self, frame: Vec<u8>, data: &[u8]) -> Result<Vec<u8>> {
        if self.options.verify {
            let options = DecodeOptions {
                dictionary: self.options.dictionary.clone(),
                ..DecodeOptions::default()
            };
            if !decompress(&frame, &options).is_ok_and(|decoded| decoded == data) {
                return Err(Error::unusable("a block does not decode to its input")
                    .with_hint("unless the input changed meanwhile, please report this as a bug"));
            }
        }
        Ok(frame)
    }
}
