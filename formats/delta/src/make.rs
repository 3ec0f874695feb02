//! Making a delta.

use std::io::Write;

use dx_core::{Bytes, ErrorKind, Result, Sha256Hasher, Spool, pipeline};
use dx_model::Packer;
use zerocopy::IntoBytes;

use crate::content::Flat;
use crate::header::Header;
use crate::packing::{Packing, Unpacked};
use crate::plan::Plan;
use crate::predict::Predictor;
use crate::{Options, matching, window};

/// LZMA may take about 50 MiB on each.
const MAX_THREADS: usize = 3;

/// What [`make`] did.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Made {
    /// The format that the new file is packed in again. `None` if it is patched as it is.
    pub format: Option<&'static str>,
    /// Whether the new file is an archive, or looks like one, and still had to be patched as it is.
    /// Such a delta is about as large as the file.
    pub is_opaque: bool,
}

/// Writes the delta that turns `old` into `new`. The same files always give the same delta.
pub fn make(
    old: &Bytes,
    new: &Bytes,
    options: &Options,
    out: &mut (dyn Write + Send),
) -> Result<Made> {
    let repacked = match unpack(new, options)? {
        Some(unpacked) => Packing::find(new, &unpacked, options)?.map(|it| (it, unpacked)),
        None => None,
    };
    let made = Made {
        format: repacked.as_ref().map(|(_, it)| it.format.name()),
        is_opaque: repacked.is_none() && options.formats.iter().any(|it| it.recognizes(new)),
    };
    let (packing, new_content) = match repacked {
        Some((packing, unpacked)) => (Some(packing), Flat::of_tree(&unpacked.tree)?),
        None => (None, Flat::of_file(new)?),
    };
    let old_unpacked = (!made.is_opaque).then(|| unpack(old, options));
    let (old_format, old_content) = match old_unpacked.transpose()?.flatten() {
        Some(it) => (Some(it.format.name().into()), Flat::of_tree(&it.tree)?),
        None => (None, Flat::of_file(old)?),
    };
    let (old_spans, new_spans) = (old_content.spans()?, new_content.spans()?);
    let (old_content, new_content) = (&old_content.bytes, &new_content.bytes);
    let plan = Plan {
        old_format,
        packing,
        attachments: options.attachments.to_vec(),
        copies: matching::copies((old_content, &old_spans), (new_content, &new_spans))?,
        old_spans,
        new_spans,
    };

    let (mut front, mut hasher) = (
        Header::new(old, new).as_bytes().to_vec(),
        Sha256Hasher::default(),
    );
    plan.encode(&mut front)?;
    let mut emit = |bytes: Vec<u8>| {
        hasher.update(&bytes);
        Ok(out.write_all(&bytes)?)
    };
    emit(front)?;
    // Each window learns from those before it, so only the packing is shared out.
    let mut predictor = Predictor::new(&plan, old_content)?;
    pipeline::ordered(
        options.read.threads.at_most(MAX_THREADS),
        window::windows(&plan).map(|it| it.draft(old_content, new_content, &mut predictor)),
        Packer::default,
        |packer, draft| draft?.pack(packer),
        emit,
    )?;
    out.write_all(&hasher.finish().0)?;
    Ok(made)
}

/// `None` for anything but an archive that reads whole and without a key.
fn unpack<'a>(file: &Bytes, options: &Options<'a>) -> Result<Option<Unpacked<'a>>> {
    let Some(&format) = options.formats.iter().find(|it| it.recognizes(file)) else {
        return Ok(None);
    };
    let unpacked = format
        .open(file.clone(), &options.keyless())
        .and_then(|archive| {
            Ok(Unpacked {
                format,
                tree: Spool::read(&*archive)?,
                metadata: archive.metadata()?,
                epoch: archive.timestamp(),
            })
        });
    match unpacked {
        Err(error) if matches!(error.kind(), ErrorKind::Io(_)) => Err(error),
        unpacked => Ok(unpacked.ok()),
    }
}
