//! How to pack files into the very bytes of the new archive, and how to find that out.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};

use dx_core::{
    Bytes, Cursor, Edition, Error, ErrorKind, Format, IoContext, Level, Metadata, Output, Refusal,
    Remedy, Result, Threads, Tree, WriteOptions,
};

use crate::Options;
use crate::plan::{counted, invalid, push_counted};

const EDITIONS: [Edition; 2] = [Edition::First, Edition::Second];

/// The most that may differ from what the writer gives: ample for a signature and its header.
const MAX_TOUCHED: usize = 4 << 10;
/// At each end of an archive whose packing is taken on trust.
const TRUSTED_REACH: usize = 128;

/// Three bytes of JSON can ask for a whole dependency's memory, so its items are counted first.
const MAX_COMMAS: usize = 2_000_000;

/// Offsets, and the bytes to put there.
type Touches = Vec<(u64, Vec<u8>)>;

/// A call of a format's writer, and the bytes to put over what it writes.
#[derive(Debug)]
pub(crate) struct Packing {
    pub format: String,
    pub options: WriteOptions,
    pub metadata: Metadata,
    touches: Touches,
}

/// An archive, and all that its writer may have been given.
pub(crate) struct Unpacked<'a> {
    pub format: &'a dyn Format,
    pub tree: Tree,
    pub metadata: Metadata,
    pub epoch: Option<u64>,
}

pub(crate) fn format_named<'a>(name: &str, options: &Options<'a>) -> Result<&'a dyn Format> {
    let format = options.formats.iter().find(|format| format.name() == name);
    format.copied().ok_or_else(|| {
        Refusal::UnsupportedCodec.because(format!(
            "the delta is for the format {name:?}, which this build lacks"
        ))
    })
}

impl Packing {
    /// Finds how `archive` was packed, if any writer here gives its bytes.
    pub fn find(archive: &[u8], unpacked: &Unpacked, options: &Options) -> Result<Option<Self>> {
        let guess = (options.guess.with_threads(options.read.threads))
            .with_epoch(unpacked.epoch.unwrap_or(options.guess.epoch));
        for write in candidates(guess, options.read.optional_codec) {
            let touches = match options.trusts_guess {
                true => Some(both_ends(archive)),
                false => rehearse(archive, unpacked, &write)?,
            };
            if let Some(touches) = touches {
                return Ok(Some(Self {
                    format: unpacked.format.name().to_owned(),
                    options: write,
                    metadata: unpacked.metadata.clone(),
                    touches,
                }));
            }
        }
        Ok(None)
    }

    pub fn pack(
        &self,
        format: &dyn Format,
        tree: &Tree,
        threads: Threads,
        out: &mut dyn Output,
    ) -> Result<()> {
        let options = self.options.with_threads(threads);
        format.write(tree, &self.metadata, &options, out)?;
        for (offset, bytes) in &self.touches {
            if *offset > out.seek(SeekFrom::End(0))? {
                return Err(
                    Refusal::InvalidOffsets.because("the delta writes past the archive's end")
                );
            }
            out.seek(SeekFrom::Start(*offset))?;
            out.write_all(bytes)?;
        }
        Ok(())
    }

    pub fn encode(&self, out: &mut Vec<u8>) -> Result<()> {
        let options = &self.options;
        let edition = EDITIONS.iter().take_while(|&&it| it != options.edition);
        let level = Level::ALL.iter().take_while(|&&it| it != options.level);
        push_counted(out, self.format.as_bytes());
        out.extend([1 + edition.count() as u8, 1 + level.count() as u8]);
        out.push(options.optional_codec.into());
        Cursor::push_varint(out, options.epoch);
        let metadata = serde_json::to_vec(&self.metadata).map_err(io::Error::from)?;
        push_counted(out, bounded(&metadata)?);
        Cursor::push_varint(out, self.touches.len() as u64);
        for (offset, bytes) in &self.touches {
            Cursor::push_varint(out, *offset);
            push_counted(out, bytes);
        }
        Ok(())
    }

    /// Reads what follows the name of the `format`.
    pub fn decode(format: String, cursor: &mut Cursor) -> Result<Self> {
        let [edition, level, optional_codec] = cursor.array()?;
        let edition = EDITIONS.get(usize::from(edition).wrapping_sub(1));
        let level = Level::ALL.get(usize::from(level).wrapping_sub(1));
        let (Some(&edition), Some(&level), 0..=1) = (edition, level, optional_codec) else {
            return Err(Refusal::UnsupportedVersion
                .because("the delta packs its result in a way that is not known")
                .with_remedy(Remedy::Update, "look for a later release"));
        };
        let mut options = WriteOptions::new(level).with_edition(edition);
        (options.optional_codec, options.epoch) = (optional_codec == 1, cursor.varint()?);
        let metadata = serde_json::from_slice(bounded(counted(cursor)?)?)
            .map_err(|_| invalid("has metadata that does not parse"))?;
        let (mut touches, mut touched) = (Vec::new(), 0);
        for _ in 0..cursor.varint()? {
            let (offset, bytes) = (cursor.varint()?, counted(cursor)?);
            touched += bytes.len().max(1);
            if touched > MAX_TOUCHED {
                return Err(Refusal::LimitExceeded.because(format!(
                    "the delta changes more than {MAX_TOUCHED} bytes after packing"
                )));
            }
            touches.push((offset, bytes.to_vec()));
        }
        Ok(Self {
            format,
            options,
            metadata,
            touches,
        })
    }
}

/// `json`, unless it may have too many items.
fn bounded(json: &[u8]) -> Result<&[u8]> {
    let mut commas = json.iter().filter(|&&byte| byte == b',');
    if commas.nth(MAX_COMMAS).is_none() {
        return Ok(json);
    }
    Err(Refusal::LimitExceeded.because("the metadata has too many items for a delta"))
}

/// The guess, and then the other ways to write, with the slow ones last.
fn candidates(guess: WriteOptions, may_use_optional_codec: bool) -> Vec<WriteOptions> {
    let mut all = vec![guess];
    for level in [Level::Default, Level::Fast, Level::Max] {
        for edition in [guess.edition].into_iter().chain(EDITIONS) {
            for optional_codec in [may_use_optional_codec, false] {
                let mut other = guess.with_edition(edition);
                (other.level, other.optional_codec) = (level, optional_codec);
                all.extend(Some(other).filter(|other| !all.contains(other)));
            }
        }
    }
    all
}

fn both_ends(archive: &[u8]) -> Touches {
    let reach = TRUSTED_REACH.min(archive.len());
    let end = |start: usize| (start as u64, archive[start..][..reach].to_vec());
    vec![end(0), end(archive.len() - reach)]
}

/// Packs with `options`, and gives the touches that then make `archive`, if they are few.
fn rehearse(
    archive: &[u8],
    unpacked: &Unpacked,
    options: &WriteOptions,
) -> Result<Option<Touches>> {
    let file = tempfile::tempfile().cannot("create a file in", std::env::temp_dir())?;
    let mut trial = Trial { file, archive };
    let written = (unpacked.format).write(&unpacked.tree, &unpacked.metadata, options, &mut trial);
    match written {
        Ok(()) => Ok(touches(&Bytes::map(&trial.file)?, archive)),
        Err(error) if matches!(error.kind(), ErrorKind::Io(_)) => {
            Err(error.context("cannot pack the new artifact again"))
        }
        Err(_) => Ok(None),
    }
}

fn touches(written: &[u8], archive: &[u8]) -> Option<Touches> {
    const CHUNK: usize = 16;
    let (mut touches, mut touched) = (Vec::new(), 0);
    let mut written_chunks = written.chunks(CHUNK);
    for (number, wanted) in archive.chunks(CHUNK).enumerate() {
        if written_chunks.next() != Some(wanted) {
            touches.push(((number * CHUNK) as u64, wanted.to_vec()));
            touched += wanted.len();
        }
        if touched > MAX_TOUCHED {
            return None;
        }
    }
    (written.len() <= archive.len()).then_some(touches)
}

/// An output that stops a writer as soon as it is plainly writing something else than `archive`.
struct Trial<'a> {
    file: File,
    archive: &'a [u8],
}

impl Write for Trial<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let wanted = self.archive.get(self.file.stream_position()? as usize..);
        // Zeros may be room that the writer fills in later.
        let pairs = bytes.iter().zip(wanted.unwrap_or_default());
        let wrong = pairs.filter(|&(byte, wanted)| byte != wanted && *byte != 0);
        if wanted.is_none() || wrong.count() > MAX_TOUCHED {
            return Err(Error::unusable("this is not how it was packed").into());
        }
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Read for Trial<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.file.read(out)
    }
}

impl Seek for Trial<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.file.seek(to)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn metadata_of_millions_of_empty_dependencies_is_refused() {
        let json = format!(
            "{{\"dependencies\":[{}{{}}]}}",
            "{},".repeat(MAX_COMMAS + 1)
        );
        let mut bytes = vec![2, 2, 0, 0];
        push_counted(&mut bytes, json.as_bytes());
        bytes.push(0);
        let mut cursor = Cursor::new(&bytes, "the plan", Refusal::SchemaInvalid);
        let error = Packing::decode("dxp".to_owned(), &mut cursor).unwrap_err();
        assert!(matches!(
            error.kind(),
            ErrorKind::Refused(Refusal::LimitExceeded)
        ));
    }
}
