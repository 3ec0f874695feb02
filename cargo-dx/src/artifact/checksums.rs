//! Holding a file to the checksum files beside it: its own, and lists such as `SHA256SUMS`.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use dx_core::checksums::{self, Algorithm, Checksum};
use dx_core::{IoContext, Refusal};

use super::is_stdin;
use crate::error::Result;

/// What is added to a file's name.
const ENDINGS: &[(&str, Algorithm)] = &[
    ("sha256", Algorithm::Sha256),
    ("sha256sum", Algorithm::Sha256),
    ("sha512", Algorithm::Sha512),
    ("sha512sum", Algorithm::Sha512),
];

/// The lists whose name says which function they use. `sha256.sum` is cargo-dist's.
const LISTS: &[(&str, Algorithm)] = &[
    ("SHA256SUMS", Algorithm::Sha256),
    ("SHA256SUMS.txt", Algorithm::Sha256),
    ("sha256sums.txt", Algorithm::Sha256),
    ("sha256.sum", Algorithm::Sha256),
    ("SHA512SUMS", Algorithm::Sha512),
];

/// A checksum file that speaks of a file.
pub(super) struct ChecksumFile {
    pub path: PathBuf,
    /// What was read, so that a signature can be held to the same bytes.
    pub bytes: Vec<u8>,
    pub finding: Finding,
    /// Whether it holds nothing but checksums and comments.
    pub is_only_checksums: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Finding {
    Matches,
    Differs,
    /// It is named after the file, but holds no checksum for it.
    Silent,
}

/// Holds `bytes`, the content of `file`, to each checksum file beside it. Gives those that match.
pub(crate) fn check(file: &Path, bytes: &[u8]) -> Result<Vec<PathBuf>> {
    let judge = |ChecksumFile { path, finding, .. }| {
        let shown = path.display();
        let refusal = match finding {
            Finding::Matches => return Ok(path),
            Finding::Differs => {
                Refusal::HashMismatch.because(format!("the file does not match `{shown}`"))
            }
            Finding::Silent => {
                Refusal::SchemaInvalid.because(format!("`{shown}` holds no checksum of the file"))
            }
        };
        let hint =
            "download both again; if you changed the file yourself, renew or remove its checksum";
        Err(refusal.with_hint(hint).into())
    };
    beside(file, bytes)?.into_iter().map(judge).collect()
}

/// Refuses `new` as the next content of `file` if a checksum file beside it gives another digest,
/// unless that is the digest of what `file` holds now.
pub(super) fn check_next(file: &Path, new: &[u8]) -> Result<()> {
    let mut differing = beside(file, new)?;
    differing.retain(|it| it.finding == Finding::Differs);
    if !differing.is_empty() && file.is_file() {
        for of_old in beside(file, &dx_core::Bytes::open(file)?)? {
            differing.retain(|it| it.path != of_old.path || of_old.finding != Finding::Matches);
        }
    }
    let Some(first) = differing.first() else {
        return Ok(());
    };
    let message = format!("the result does not match `{}`", first.path.display());
    let hint = "download the whole file instead; if that checksum is of another file, remove it";
    let refusal = Refusal::HashMismatch.because(message);
    Err(refusal.with_hint(hint).into())
}

/// The checksum files beside `file` that speak of it, with what each says of its `bytes`.
pub(super) fn beside(file: &Path, bytes: &[u8]) -> Result<Vec<ChecksumFile>> {
    let Some(name) = file.file_name().filter(|_| !is_stdin(file)) else {
        return Ok(Vec::new());
    };
    let own = (ENDINGS.iter()).map(|(ending, it)| (file.with_added_extension(ending), *it, true));
    let lists = (LISTS.iter()).map(|(list, it)| (file.with_file_name(list), *it, false));
    let (mut digests, mut found) = (HashMap::new(), Vec::new());
    for (path, algorithm, is_own) in own.chain(lists).filter(|(path, ..)| path.is_file()) {
        let text = fs::read(&path).cannot("read", &path)?;
        let mut stated = checksums::parse(&text, algorithm);
        let is_only_checksums = dx_core::text::decode(&text).is_ok_and(|text| {
            let is_filler = |line: &&str| line.trim().is_empty() || line.starts_with('#');
            text.lines().filter(|line| !is_filler(line)).count() == stated.len()
        });
        // A download is often renamed, so the one line of its own file counts whatever it names.
        if !is_own || stated.len() > 1 {
            stated = naming(stated, &name.to_string_lossy(), file);
        }
        let finding = match &stated[..] {
            [] if is_own => Finding::Silent,
            [] => continue,
            stated => {
                let digest = (digests.entry(algorithm)).or_insert_with(|| algorithm.digest(bytes));
                compare(stated, digest)
            }
        };
        found.push(ChecksumFile {
            path,
            bytes: text,
            finding,
            is_only_checksums,
        });
    }
    Ok(found)
}

/// A list of several folders may hold one name for different files; then one line must match.
fn compare(stated: &[Checksum], digest: &str) -> Finding {
    let matching = stated.iter().filter(|it| it.digest == digest).count();
    let is_one_file = stated.iter().all(|it| it.path == stated[0].path);
    if matching == stated.len() || (matching > 0 && !is_one_file) {
        Finding::Matches
    } else {
        Finding::Differs
    }
}

/// The `lines` that speak of `file`, whose name is `name`.
///
/// Lists are often made in another folder, as `dist/app.zip`. Such a line counts if no line has the
/// plain name, and no other file lies at its path.
fn naming(lines: Vec<Checksum>, name: &str, file: &Path) -> Vec<Checksum> {
    let path = |line: &Checksum| line.path.clone().unwrap_or_default();
    let is_exact = |line: &Checksum| path(line).trim_start_matches("./") == name;
    let (exact, mut others): (Vec<_>, Vec<_>) = lines.into_iter().partition(is_exact);
    if !exact.is_empty() {
        return exact;
    }
    // A list must not make us touch a path of its choosing, which on Windows can be a server.
    let is_another_file = |path: &str| {
        dx_core::EntryPath::check(path.trim_start_matches("./")).is_ok()
            && file.with_file_name(path).is_file()
    };
    others.retain(|line| {
        let path = path(line);
        path.rsplit(['/', '\\']).next() == Some(name) && !is_another_file(&path)
    });
    others
}
