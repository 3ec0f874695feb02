//! The identity that ties a Windows executable to its PDB.
//!
//! Linkers derive it from the PDB, which lists temporary paths. Here it is derived from the
//! executable instead, and written to both files, so that a debugger still pairs them.

use std::fs;
use std::ops::Range;
use std::path::Path;

use dx_core::{IoContext, Sha256};
use object::read::pe::{ImageNtHeaders, PeFile};
use object::{LittleEndian as Le, pe};

use crate::build::Built;
use crate::error::Result;

const GUID_LEN: usize = 16;

/// Where an image has bytes that come from the linker's hash.
#[derive(Default)]
struct Fields {
    guid: Range<usize>,
    /// Time stamps, which under `/Brepro` are part of the hash, and the hash itself.
    others: Vec<Range<usize>>,
    checksum: Range<usize>,
}

/// Settles the identity of each executable and library that was `built`.
pub(crate) fn settle_all(built: &Built) -> Result<()> {
    for product in built
        .products
        .iter()
        .filter(|product| product.is_executable)
    {
        let mut outputs = built.units.iter().map(|unit| &unit.filenames);
        let beside = outputs.find(|files| files.iter().any(|file| *file == product.path));
        let pdb = beside
            .into_iter()
            .flatten()
            .find(|file| file.extension() == Some("pdb") && file.exists());
        settle(&product.path, pdb.map(|file| file.as_std_path()))?;
    }
    Ok(())
}

/// Gives `image` and its `pdb` an identity that follows from the image. An image that names no PDB
/// is left alone.
fn settle(image: &Path, pdb: Option<&Path>) -> Result<()> {
    let mut bytes = fs::read(image).cannot("read", image)?;
    let fields =
        find::<pe::ImageNtHeaders64>(&bytes).or_else(|| find::<pe::ImageNtHeaders32>(&bytes));
    let Some(Fields {
        guid,
        others,
        checksum,
    }) = fields
    else {
        return Ok(());
    };
    let old = bytes[guid.clone()].to_vec();
    let has_checksum = bytes[checksum.clone()] != [0; 4];
    for field in others.iter().chain([&guid, &checksum]) {
        bytes[field.clone()].fill(0);
    }
    let digest = Sha256::of(&bytes);
    for field in others.iter().chain([&guid]) {
        bytes[field.clone()].copy_from_slice(&digest.0[..field.len()]);
    }
    if has_checksum {
        let sum = image_checksum(&bytes);
        bytes[checksum].copy_from_slice(&sum.to_le_bytes());
    }
    fs::write(image, &bytes).cannot("write", image)?;

    if let Some(pdb) = pdb {
        let mut symbols = fs::read(pdb).cannot("read", pdb)?;
        for at in memchr::memmem::find_iter(&symbols, &old).collect::<Vec<_>>() {
            symbols[at..][..GUID_LEN].copy_from_slice(&bytes[guid.clone()]);
        }
        fs::write(pdb, symbols).cannot("write", pdb)?;
    }
    Ok(())
}

fn find<Headers: ImageNtHeaders>(bytes: &[u8]) -> Option<Fields> {
    let file = PeFile::<Headers>::parse(bytes).ok()?;
    let span =
        |start: usize, len: usize| Some(start..start + len).filter(|it| it.end <= bytes.len());
    let place =
        |field: &object::U32<Le>| span(std::ptr::from_ref(field).addr() - bytes.as_ptr().addr(), 4);
    let stamp = &file.nt_headers().file_header().time_date_stamp;
    // The checksum has the same place in the optional headers of both widths.
    let optional_header = file.dos_header().nt_headers_offset() as usize + 24;
    let mut fields = Fields {
        others: vec![place(stamp)?],
        checksum: span(optional_header + 64, 4)?,
        ..Fields::default()
    };
    if let Ok(Some(exports)) = file.export_table() {
        fields
            .others
            .push(place(&exports.directory().time_date_stamp)?);
    }
    let table = file.data_directory(pe::IMAGE_DIRECTORY_ENTRY_DEBUG)?;
    let table = table.data(bytes, &file.section_table()).ok()?;
    for entry in object::pod::slice_from_all_bytes::<pe::ImageDebugDirectory>(table).ok()? {
        fields.others.push(place(&entry.time_date_stamp)?);
        let start = entry.pointer_to_raw_data.get(Le) as usize;
        let data = &bytes[span(start, entry.size_of_data.get(Le) as usize)?];
        // Each starts with four bytes: a signature, or the length of the hash.
        match entry.typ.get(Le) {
            pe::IMAGE_DEBUG_TYPE_CODEVIEW if data.starts_with(b"RSDS") => {
                fields.guid = span(start + 4, GUID_LEN)?;
            }
            pe::IMAGE_DEBUG_TYPE_REPRO if data.len() > 4 => {
                fields
                    .others
                    .push(span(start + 4, (data.len() - 4).min(32))?);
            }
            _ => {}
        }
    }
    (!fields.guid.is_empty()).then_some(fields)
}

/// The sum of the 16-bit words with each carry added back, plus the length.
fn image_checksum(bytes: &[u8]) -> u32 {
    let words = bytes
        .chunks(2)
        .map(|pair| u32::from(pair[0]) | u32::from(*pair.get(1).unwrap_or(&0)) << 8);
    let sum = words.fold(0, |sum, word| {
        ((sum + word) & 0xffff) + ((sum + word) >> 16)
    });
    sum.wrapping_add(bytes.len() as u32)
}
