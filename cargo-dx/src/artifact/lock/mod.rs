//! Lock files: reading one from wherever it is, and writing and revising DXL files.

mod hashes;
mod read;
mod write;

pub(crate) use hashes::fill_content_hashes;
pub(crate) use read::{
    about, contents, note_chain, open, open_for_lookup, require_link, unless_too_long, verify,
    warn_of_unresolved,
};
pub(crate) use write::{Revised, Revision, Storage, import, refuse_overwriting, sign, write_text};
