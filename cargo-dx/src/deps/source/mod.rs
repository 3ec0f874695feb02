//! What a crate is held to: the files of a commit, or of a directory. Nothing is checked out or run.

mod address;
mod directory;
mod repository;
mod snapshot;

use std::collections::BTreeMap;
use std::rc::Rc;

use sha1_checked::{Digest, Sha1};

pub(super) use address::Address;
pub(super) use directory::Place;
pub(super) use repository::Repository;
pub(super) use snapshot::{Node, Snapshot, join};

use crate::error::Result;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    File,
    Executable,
    Link,
    Directory,
    Submodule,
}

/// Something in a directory. Its id means something to the [`Store`] that listed it.
#[derive(Clone, Debug)]
pub(super) struct Entry {
    pub kind: Kind,
    id: String,
}

/// A directory's entries, by name.
type Listing = BTreeMap<String, Entry>;

/// Where directories and files are read from.
trait Store {
    fn list(&self, id: &str) -> Result<Rc<Listing>>;

    /// A file's content, or where a link leads.
    fn read(&self, id: &str) -> Result<Vec<u8>>;

    /// The id that git gives to what [`read`](Self::read) would give.
    fn blob(&self, id: &str) -> Result<String>;

    /// Gets these files ready in one go, where each would cost a request.
    fn prefetch(&self, _ids: &[&str]) {}

    /// The top of the submodule at `path`. `modules` is the id of `.gitmodules`.
    fn submodule(&self, path: &str, commit: &str, modules: Option<&str>) -> Result<Node>;
}

/// The id of a blob with `content`, under the hash function that made the id `like`.
///
/// Files are compared by these ids, so that those that match need no download. As in git, content that
/// was made to collide under SHA-1 is detected, and gets another id.
pub(super) fn blob_id(content: &[u8], like: &str) -> String {
    let header = format!("blob {}\0", content.len());
    if like.len() > 40 {
        let mut hasher = dx_core::Sha256Hasher::default();
        hasher.update(header.as_bytes());
        hasher.update(content);
        return hasher.finish().to_string();
    }
    let hasher = Sha1::new().chain_update(header).chain_update(content);
    hex::encode(hasher.finalize())
}

#[cfg(test)]
mod tests {
    #[test]
    fn ids_are_those_of_git() {
        assert_eq!(
            super::blob_id(b"", ""),
            "e69de29bb2d1d6434b8b29ae775ad8c2e48c5391"
        );
        assert_eq!(
            super::blob_id(b"", &"0".repeat(64)),
            "473a0f4c3be8a93681a267e3b1e9a7dcda1185436fe141f7749120a303721813"
        );
    }
}
