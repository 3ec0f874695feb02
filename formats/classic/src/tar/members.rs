//! Reading the headers of a tar: v7, ustar, GNU and pax.
//!
//! The tar crate lays out the fields. Its own iterator is not used, since it reads names of any
//! length into memory and takes the sparse files of pax for ordinary ones.

use dx_core::{EntryKind, EntryPath, Error, Refusal, Result};
use tar::Header;

use super::input::Input;
use super::pax::Pax;
use super::sparse::Extents;
use super::{BLOCK, MAX_NUMBER, ambiguous, fields};
use crate::compression::cut_short;
use crate::omissions::{Attributes, Dispute};

/// The largest extended header. Real ones are large only for attributes and sparse maps.
const MAX_DESCRIPTION: u64 = 16 << 20;

pub(super) enum Record {
    /// A member. Its content, if it has any, is next in the input.
    Member(Member),
    /// A block of zeros, which marks the end.
    Zeros,
    /// The directory `.`, a volume label or a global header, with what it would do to the
    /// directory that is extracted to, or to all members.
    Other {
        mode: Option<u32>,
        attributes: Attributes,
        dispute: Option<Dispute>,
    },
}

pub(super) struct Member {
    pub(super) path: EntryPath,
    pub(super) mode: Option<u32>,
    pub(super) time: Option<u64>,
    pub(super) attributes: Attributes,
    pub(super) dispute: Option<Dispute>,
    pub(super) body: Body,
}

pub(super) enum Body {
    File(EntryKind, Extents),
    Symlink(Vec<u8>),
    HardLink(Vec<u8>),
    Directory,
    /// Something that no entry can stand for, in words.
    Special(&'static str),
}

/// The headers that came before a member and describe it.
#[derive(Default)]
struct Extensions {
    pax: Option<Pax>,
    long_path: Option<Vec<u8>>,
    long_link: Option<Vec<u8>>,
    dispute: Option<Dispute>,
}

/// The next record, or `None` at the end of the input.
pub(super) fn next(input: &mut Input) -> Result<Option<Record>> {
    let mut extensions = Extensions::default();
    let mut member_is_due = false;
    loop {
        let block = match input.block()? {
            None if member_is_due => return Err(cut_short()),
            None => return Ok(None),
            Some(block) if !member_is_due && block == [0; BLOCK] => return Ok(Some(Record::Zeros)),
            Some(block) => block,
        };
        let header = checked(&block)?;
        let size = fields::number(&header.as_old().size).ok_or_else(|| bad_field("size"));
        let flag = header.entry_type().as_byte();
        let repeated = match flag {
            b'x' | b'X' => {
                let pax = Pax::parse(&description(input, size?)?)?;
                extensions.pax.replace(pax).is_some()
            }
            b'L' | b'K' => {
                let mut name = description(input, size?)?;
                name.truncate(fields::until_nul(&name).len());
                match flag {
                    b'L' => extensions.long_path.replace(name).is_some(),
                    _ => extensions.long_link.replace(name).is_some(),
                }
            }
            b'g' => {
                input.count_member()?;
                let mut pax = Pax::parse(&description(input, size?)?)?;
                let attributes = std::mem::take(&mut pax.attributes);
                let dispute = pax.dispute.take();
                if member_is_due || pax != Pax::default() {
                    return Err(ambiguous("a global pax header changes names or sizes"));
                }
                return Ok(Some(Record::Other {
                    mode: None,
                    attributes,
                    dispute,
                }));
            }
            b'V' => {
                input.count_member()?;
                // GNU tar leaves the size of a label blank.
                let is_empty = header.as_old().size == [0; 12] || size? == 0;
                if member_is_due || !is_empty {
                    return Err(ambiguous(
                        "a volume label has content or an extended header",
                    ));
                }
                return Ok(Some(Record::Other {
                    mode: None,
                    attributes: Attributes::None,
                    dispute: Some(Dispute::Kind),
                }));
            }
            _ => {
                input.count_member()?;
                return member(header, size, extensions, input).map(Some);
            }
        };
        if repeated {
            return Err(ambiguous("a member has two extended headers of one kind"));
        }
        if flag == b'X' || (header.as_ustar().is_none() && header.as_gnu().is_none()) {
            extensions.dispute = Some(Dispute::Extension);
        }
        member_is_due = true;
    }
}

fn member(
    header: &Header,
    header_size: Result<u64>,
    extensions: Extensions,
    input: &mut Input,
) -> Result<Record> {
    let mut pax = extensions.pax.unwrap_or_default();
    let dispute = (extensions.dispute.or(pax.dispute)).or_else(|| dispute(header, &pax));
    let has_sparse_records = pax.sparse_path.is_some() || !pax.sparse_map.is_empty();
    if pax.sparse_size.is_none() && (has_sparse_records || pax.sparse_version > 0) {
        return Err(ambiguous("a sparse file has no size"));
    }
    let name = agreed(pax.path.take(), extensions.long_path)?;
    let name = pax.sparse_path.take().or(name);
    let name = name.unwrap_or_else(|| fields::path(header));
    let link = agreed(pax.link.take(), extensions.long_link)?;
    let link = link.unwrap_or_else(|| header.link_name_bytes().unwrap_or_default().into_owned());
    let size = pax.size.map_or(header_size, Ok)?;
    let mode = mode(header);
    let file = |extents| {
        let mode = mode.ok_or_else(|| bad_field("mode"))?;
        Ok::<_, Error>(Body::File(EntryKind::of_file_mode(mode), extents))
    };
    let shown = name[..name.len().min(200)].escape_ascii();
    let body = match header.entry_type().as_byte() {
        b'0' if size == 0 && name.ends_with(b"/") => Body::Directory,
        b'0' | b'7' | b'S' if name.ends_with(b"/") => {
            return Err(ambiguous("the name of a file ends in a slash"));
        }
        b'0' | b'7' => file(match (pax.sparse_size, pax.sparse_version) {
            (None, _) => Extents::dense(size),
            (Some(real), 0) => Extents::new(real, pax.sparse_map, size)?,
            (Some(real), 1) => Extents::from_content(real, size, input)?,
            (Some(_), version) => {
                return Err(Refusal::UnsupportedVersion
                    .because(format!("\"{shown}\" is a sparse file of version {version}")));
            }
        })?,
        b'S' => file(Extents::from_header(header, size, input)?)?,
        // Old writers give these two a size, though no content follows.
        b'1' => Body::HardLink(link),
        b'5' => Body::Directory,
        b'D' => description(input, size).map(|_listing| Body::Directory)?,
        b'2' | b'3' | b'4' | b'6' if size != 0 => {
            return Err(ambiguous("a symlink, device or FIFO has content"));
        }
        b'2' => Body::Symlink(link),
        b'3' | b'4' => Body::Special("a device"),
        b'6' => Body::Special("a FIFO"),
        flag => {
            return Err(Refusal::UnsupportedCodec.because(format!(
                "\"{shown}\" is a tar member of type `{}`, which is not supported",
                flag.escape_ascii()
            )));
        }
    };
    let (time, attributes) = (header.mtime().ok(), pax.attributes);
    match (EntryPath::normalize(&name)?, body) {
        (None, Body::Directory) => Ok(Record::Other {
            mode,
            attributes,
            dispute,
        }),
        (None, _) => Err(Refusal::UnsafePath.because("a file in the archive has no name")),
        (Some(path), body) => {
            input.limits.check_path(&path)?;
            Ok(Record::Member(Member {
                path,
                mode,
                time,
                attributes,
                dispute,
                body,
            }))
        }
    }
}

fn mode(header: &Header) -> Option<u32> {
    fields::number(&header.as_old().mode).map(|mode| (mode & 0o7777) as u32)
}

/// What in a member's own header makes some well-known reader see other files.
fn dispute(header: &Header, pax: &Pax) -> Option<Dispute> {
    let (old, flag) = (header.as_old(), header.entry_type().as_byte());
    let header_size = fields::number(&old.size);
    let size = pax.size.or(header_size).unwrap_or(0);
    let has_slash = fields::until_nul(&old.name).ends_with(b"/");
    match flag {
        b'S' => Some(Dispute::Sparse),
        b'D' => Some(Dispute::Kind),
        // Python takes it for a directory, whatever longer name it has.
        _ if old.linkflag == [0] && has_slash && size > 0 => Some(Dispute::Kind),
        b'1' | b'5' if size > 0 => Some(Dispute::Size),
        _ if size <= MAX_NUMBER && header_size != Some(size) => Some(Dispute::Size),
        _ if header.as_ustar().is_none() && !fields::prefix(header).is_empty() => {
            Some(Dispute::Name)
        }
        _ if pax.link.is_some() && !matches!(flag, b'1' | b'2') => Some(Dispute::Extension),
        _ => mode(header).is_none().then_some(Dispute::Mode),
    }
}

/// Whether `bytes` start with a header whose checksum is right.
pub(crate) fn starts_with_header(bytes: &[u8]) -> bool {
    bytes
        .first_chunk()
        .is_some_and(|block| checked(block).is_ok())
}

/// Accepts the sum of unsigned bytes, and the sum of signed ones that some old writers took.
fn checked(block: &[u8; BLOCK]) -> Result<&Header> {
    let header = Header::from_byte_slice(block);
    let sum = |value: fn(u8) -> i32| {
        let of = |bytes: &[u8]| bytes.iter().map(|&byte| value(byte)).sum::<i32>();
        of(block) - of(&header.as_old().cksum) + of(b"        ")
    };
    match fields::octal(&header.as_old().cksum).map(|stored| stored as i32) {
        Some(stored) if stored == sum(i32::from) || stored == sum(|byte| (byte as i8).into()) => {
            Ok(header)
        }
        _ => Err(Refusal::InvalidHeader.because(
            "a tar header has a wrong checksum: the archive is damaged, or it is not a tar",
        )),
    }
}

fn description(input: &mut Input, len: u64) -> Result<Vec<u8>> {
    if len > MAX_DESCRIPTION {
        return Err(Refusal::LimitExceeded.because(format!(
            "an extended tar header takes {len} bytes, past the cap of {MAX_DESCRIPTION}"
        )));
    }
    input.description(len)
}

fn agreed(pax: Option<Vec<u8>>, gnu: Option<Vec<u8>>) -> Result<Option<Vec<u8>>> {
    match (pax, gnu) {
        (Some(pax), Some(gnu)) if pax != gnu => {
            Err(ambiguous("a member has both a pax name and a GNU name"))
        }
        (pax, gnu) => Ok(pax.or(gnu)),
    }
}

fn bad_field(field: &str) -> Error {
    Refusal::InvalidHeader.because(format!("the {field} in a tar header is not a number"))
}
