//! What surrounds the blocks and the manifest: header, signature and footer.

use std::io::Write;
use std::ops::Range;

use dx_core::keys::{PublicKey, Signature, SigningKey};
use dx_core::{Cursor, Refusal, Remedy, Result, Sha256, Sha256Hasher};

pub const HEADER_LEN: usize = 80;
const FOOTER_LEN: usize = 40;
/// The end of the footer, which `arcx` leaves zero.
const FOOTER_RESERVED_LEN: usize = 16;
/// The part of the header that its CRC covers.
const HEADER_CHECKED_LEN: usize = 72;

const MAGIC: &[u8; 8] = b"ARCX0001";
const FOOTER_MAGIC: &[u8; 8] = b"ARCXEND1";
const MAJOR: u32 = 0;
const MINOR: u32 = 1;
const CREATOR: u64 = 1;

/// In the header's reserved field, says that the CRC of the manifest record follows.
const MANIFEST_CRC_MARK: [u8; 4] = *b"DXMC";
/// In the footer's reserved field, says that a key and a signature precede the footer.
const SIGNED_MARK: &[u8; FOOTER_RESERVED_LEN] = b"DXSIGNED-ED25519";
const SIGNATURE_LEN: usize = 96;
const SIGNATURE_CONTEXT: &[u8] = b"cargo-dx arcx signature 1\0";

/// Whether `head` is the magic of this generation of the format or of another.
pub fn is_any_generation(head: &[u8]) -> bool {
    let generation = head.strip_prefix(b"ARCX").and_then(|rest| rest.get(..4));
    generation.is_some_and(|digits| digits.iter().all(u8::is_ascii_digit))
}

/// The header of an archive whose manifest `record` starts at `offset`.
pub fn header(offset: u64, record: &[u8], epoch: u64) -> Vec<u8> {
    let mut header = [&MAGIC[..], &MAJOR.to_le_bytes(), &MINOR.to_le_bytes()].concat();
    // The record serves as its own index: a CRC guards it in far fewer bytes than a copy.
    for field in [offset, HEADER_LEN as u64, offset, 0, epoch, CREATOR] {
        header.extend(field.to_le_bytes());
    }
    header.extend(MANIFEST_CRC_MARK);
    header.extend(crc32fast::hash(record).to_le_bytes());
    header.extend(u64::from(crc32fast::hash(&header)).to_le_bytes());
    header
}

/// The footer that goes with [`header`].
pub fn footer(offset: u64) -> Vec<u8> {
    let offset = offset.to_le_bytes();
    [
        &FOOTER_MAGIC[..],
        &offset,
        &offset,
        &[0; FOOTER_RESERVED_LEN],
    ]
    .concat()
}

/// Where the parts of an archive are. Methods take the bytes that it was parsed from.
pub struct Envelope {
    pub minor: u32,
    pub timestamp: u64,
    /// The manifest record, with its length prefix.
    pub manifest: Range<usize>,
    /// Where the manifest record ends, or its copy if there is one.
    records_end: usize,
    /// Where the signature starts, or the footer if there is none.
    body_end: usize,
    /// Whether a CRC or a copy has vouched for the manifest.
    pub manifest_is_checked: bool,
    signature: Option<(PublicKey, Signature)>,
    footer_has_unknown_fields: bool,
}

impl Envelope {
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let mut header = Cursor::new(bytes, "the ARCX header", Refusal::InvalidHeader);
        let minor = read_version(&mut header)?;
        let (manifest_offset, _data_offset) = (header.u64()?, header.u64()?);
        let (index_offset, _flags) = (header.u64()?, header.u64()?);
        let (timestamp, _creator) = (header.u64()?, header.u64()?);
        let (mark, manifest_crc) = (header.array()?, header.u32()?);
        if header.u64()? != u64::from(crc32fast::hash(&bytes[..HEADER_CHECKED_LEN])) {
            return Err(Refusal::HashMismatch.because("the ARCX header does not match its CRC"));
        }

        let footer = header.rest().last_chunk::<FOOTER_LEN>();
        let footer = footer.and_then(|footer| footer.strip_prefix(FOOTER_MAGIC));
        let footer = footer.ok_or_else(|| {
            Refusal::InvalidOffsets
                .because("the ARCX footer is missing: the file is cut short or was appended to")
                .with_hint("download or copy it again")
        })?;
        let mut footer = Cursor::new(footer, "the ARCX footer", Refusal::InvalidOffsets);
        // `arcx` follows the header for a local file and the footer for a remote one.
        if (footer.u64()?, footer.u64()?) != (manifest_offset, index_offset) {
            return Err(Refusal::InvalidOffsets
                .because("the header and the footer disagree on where the manifest is"));
        }

        let mut body = &bytes[..bytes.len() - FOOTER_LEN];
        let mut signature = None;
        if footer.rest() == SIGNED_MARK {
            let (rest, block) = body.split_at(body.len().saturating_sub(SIGNATURE_LEN));
            let mut block = Cursor::new(block, "the signature", Refusal::InvalidOffsets);
            signature = Some((PublicKey::from_bytes(block.array()?), block.array()?));
            body = rest;
        }

        let manifest = find_record(body, manifest_offset)?;
        let record = &body[manifest.clone()];
        let copy = (body[manifest.end..].get(..record.len()))
            .filter(|_| index_offset == manifest.end as u64);
        if copy.is_some_and(|copy| copy != record) {
            return Err(Refusal::HashMismatch.because("the two copies of the manifest differ"));
        }
        let has_crc = mark == MANIFEST_CRC_MARK;
        if has_crc && crc32fast::hash(record) != manifest_crc {
            return Err(Refusal::HashMismatch.because("the manifest does not match its CRC"));
        }
        Ok(Self {
            minor,
            timestamp,
            records_end: manifest.end + copy.map_or(0, <[u8]>::len),
            manifest,
            body_end: body.len(),
            manifest_is_checked: has_crc || copy.is_some(),
            footer_has_unknown_fields: signature.is_none()
                && footer.rest() != [0; FOOTER_RESERVED_LEN],
            signature,
        })
    }

    /// Whether the archive may hold fields that were defined after this reader was written.
    pub fn is_later_minor(&self) -> bool {
        self.minor > MINOR
    }

    /// How many bytes, outside blocks that take `blocks_len`, have no known meaning.
    pub fn unknown_len(&self, blocks_len: usize) -> usize {
        let around_blocks = self.manifest.start - HEADER_LEN - blocks_len;
        let in_footer = usize::from(self.footer_has_unknown_fields) * FOOTER_RESERVED_LEN;
        around_blocks + (self.body_end - self.records_end) + in_footer
    }

    pub fn signer(&self) -> Option<PublicKey> {
        self.signature.map(|(key, _)| key)
    }

    /// The SHA-256 of the archive as it was before it was signed.
    pub fn identity(&self, bytes: &[u8]) -> Sha256 {
        if self.signature.is_none() {
            return Sha256::of(bytes);
        }
        let mut hasher = Sha256Hasher::default();
        hasher.update(&bytes[..self.body_end]);
        hasher.update(footer_fields(bytes));
        hasher.update(&[0; FOOTER_RESERVED_LEN]);
        hasher.finish()
    }

    pub fn check_signature(&self, bytes: &[u8]) -> Result<()> {
        match &self.signature {
            Some((key, signature)) => key.verify(&self.signed_message(bytes), signature),
            None => Ok(()),
        }
    }

    pub fn write_signed(&self, bytes: &[u8], key: &SigningKey, out: &mut dyn Write) -> Result<()> {
        if self.footer_has_unknown_fields {
            return Err(Refusal::UnsupportedVersion
                .because("the footer has no room for a signature: its reserved field is in use")
                .with_remedy(Remedy::Repack, "before signing it, repack it"));
        }
        let signature = key.sign(&self.signed_message(bytes));
        let key = key.public_key().to_bytes();
        out.write_all(&bytes[..self.body_end])?;
        out.write_all(&[&key[..], &signature, footer_fields(bytes), SIGNED_MARK].concat())?;
        Ok(())
    }

    fn signed_message(&self, bytes: &[u8]) -> Vec<u8> {
        [SIGNATURE_CONTEXT, &self.identity(bytes).0].concat()
    }
}

/// Checks the magic and the major version, and returns the minor one.
fn read_version(header: &mut Cursor) -> Result<u32> {
    let magic = header.array()?;
    if !is_any_generation(&magic) {
        return Err(Refusal::InvalidHeader.because("this is not an ARCX archive"));
    }
    let (major, minor) = (header.u32()?, header.u32()?);
    if magic != *MAGIC || major != MAJOR {
        return Err(Refusal::UnsupportedVersion
            .because(format!(
                "the archive is {} version {major}.{minor}, and only ARCX0001 version {MAJOR} is known",
                magic.escape_ascii()
            ))
            .with_remedy(Remedy::Update, "look for a later release"));
    }
    Ok(minor)
}

fn find_record(body: &[u8], offset: u64) -> Result<Range<usize>> {
    if offset < HEADER_LEN as u64 {
        return Err(Refusal::InvalidOffsets.because("the manifest overlaps the header"));
    }
    let prefix = Cursor::section(body, offset, 4, "the manifest")?;
    let len = Cursor::new(prefix, "the manifest", Refusal::InvalidOffsets).u32()?;
    let record = Cursor::section(body, offset, 4 + u64::from(len), "the manifest")?;
    Ok(offset as usize..offset as usize + record.len())
}

/// The footer without its reserved field.
fn footer_fields(bytes: &[u8]) -> &[u8] {
    &bytes[bytes.len() - FOOTER_LEN..bytes.len() - FOOTER_RESERVED_LEN]
}
