//! A bare executable, with its build record and dependency graph beside it in `FILE.dx.json`.
//!
//! The pair is opened as an archive of three entries, so that every command takes it.

use std::io::Write;
use std::path::{Path, PathBuf};

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use dx_core::{
    Archive, AtomicFile, Bytes, Capabilities, Entry, EntryKind, EntryPath, Error, Format,
    IoContext, Item, Metadata, Output, ReadOptions, Refusal, Sha256, Sink, Tree, Verified,
    WriteOptions, text,
};
use serde::{Deserialize, Serialize};

use super::record::{self, Record};
use super::{Artifact, Part, formats, is_stdin, sums};
use crate::error::{Failure, Result};
use crate::system::progress::Progress;

/// The format's name.
pub(crate) const NAME: &str = "bin";

/// The format of a file that is nothing but the one product in it.
pub(crate) struct Bare;

/// Where the record of the bare executable `file` is.
pub(crate) fn record_path(file: &Path) -> PathBuf {
    file.with_added_extension("dx.json")
}

/// The refusal to give out the entries of the bare executable `file` as signed.
pub(super) fn record_is_unsigned(file: &Path) -> Failure {
    let message = format!(
        "the signature covers the executable alone, and its name, record and lock come from `{}`",
        record_path(file).display()
    );
    let hint = "`cargo dx verify --key` checks the executable, which needs no unpacking; \
                `--rebuild` confirms the rest";
    Failure::from(Refusal::SignatureRequired.because(message)).with_hint(hint)
}

/// The content of `FILE.dx.json`: the fields of the record, and one more.
#[derive(Serialize, Deserialize)]
struct SideFile<R> {
    #[serde(flatten)]
    record: R,
    /// The DXL lock, in base64.
    lock: String,
}

/// A `FILE.dx.json` that has been written, and waits for its executable.
pub(crate) struct PendingRecord {
    executable: PathBuf,
    file: AtomicFile,
    sha256: Sha256,
}

impl PendingRecord {
    /// Writes the `.dx` entries of `tree` for the executable that will be at `executable`.
    pub fn write(executable: &Path, tree: &Tree) -> Result<Self> {
        let content = |path| {
            tree.get(path)
                .map_or(Ok(Vec::new()), |item| item.content().to_vec())
        };
        let side = SideFile {
            record: Record::parse(&content(record::PATH)?)?,
            lock: BASE64.encode(content(record::LOCK_PATH)?),
        };
        let mut json = serde_json::to_vec_pretty(&side).map_err(std::io::Error::from)?;
        json.push(b'\n');
        let mut file = AtomicFile::create(record_path(executable))?;
        file.write_all(&json)?;
        Ok(Self {
            executable: executable.to_owned(),
            file,
            sha256: Sha256::of(&json),
        })
    }

    /// The record for a copy of `original` at `copy`, if that needs one.
    pub(super) fn for_copy(copy: &Path, original: &Artifact) -> Result<Option<Self>> {
        let is_needed = original.format.name() == NAME && copy != original.path;
        let write = || Self::write(copy, &dx_core::Spool::read(&*original.archive)?);
        is_needed.then(write).transpose()
    }

    /// Gives the record its name, and lets the executable run. Gives the record's path and digest.
    pub fn commit(self, progress: &dyn Progress) -> Result<(PathBuf, Sha256)> {
        self.file.commit()?;
        let_run(&self.executable)?;
        let path = record_path(&self.executable);
        sums::refresh(&path, self.sha256, progress)?;
        Ok((path, self.sha256))
    }
}

/// Lets all who can read `file` run it.
pub(super) fn let_run(file: &Path) -> Result<()> {
    #[cfg(unix)]
    {
        use std::os::unix::fs::PermissionsExt;
        let mode = file.metadata().cannot("read", file)?.permissions().mode();
        let for_all_who_read = PermissionsExt::from_mode(mode | (mode & 0o444) >> 2);
        std::fs::set_permissions(file, for_all_who_read).cannot("write", file)?;
    }
    #[cfg(not(unix))]
    let _ = file;
    Ok(())
}

/// Whether `bytes`, read from `path`, are those of a bare executable with a record beside it.
pub(crate) fn has_record(path: &Path, bytes: &[u8]) -> bool {
    let head = &bytes[..bytes.len().min(formats::HEAD_LEN)];
    !is_stdin(path) && record_path(path).is_file() && !formats::is_archive(head)
}

/// The artifact, if the file [`has_record`].
pub(super) fn open(path: &Path, bytes: &Bytes) -> Result<Option<Artifact>> {
    if let Some(file) = path
        .to_str()
        .and_then(|it| it.strip_suffix(".dx.json"))
        .filter(|_| bytes.starts_with(b"{"))
    {
        let message = format!("`{}` is the record of a bare executable", path.display());
        return Err(
            Failure::usage(message).with_hint(format!("give the executable beside it, `{file}`"))
        );
    }
    if !has_record(path, bytes) {
        return Ok(None);
    }
    let side = record_path(path);
    let tree = entries(&side, bytes);
    let tree = tree.map_err(|failure| failure.context(format_args!("`{}`", side.display())))?;
    Ok(Some(Artifact {
        path: path.to_owned(),
        bytes: bytes.clone(),
        format: &Bare,
        archive: Box::new(Opened {
            executable: bytes.clone(),
            tree,
        }),
    }))
}

/// Someone else's executable or library, as an archive of that one file. Gives nothing for any other
/// file, and for one that has a record beside it.
pub(crate) fn without_record(path: &Path, bytes: &Bytes) -> Option<Artifact> {
    if (!is_stdin(path) && record_path(path).is_file()) || !dx_binary::Making::may_be_binary(bytes)
    {
        return None;
    }
    // Without Rust code it may be the head of a zip that unpacks itself.
    let has_rust = dx_binary::Making::read(bytes)?.rustc.is_some();
    if !has_rust && formats::recognize(bytes).is_ok() {
        return None;
    }
    let name = path
        .file_name()
        .and_then(|name| EntryPath::from_relative(name.as_ref()).ok());
    let name = name.or_else(|| EntryPath::new("binary").ok())?;
    let item = Item::new(name, EntryKind::Executable, bytes.clone().into());
    Some(Artifact {
        path: path.to_owned(),
        bytes: bytes.clone(),
        format: &Bare,
        archive: Box::new(Opened {
            executable: bytes.clone(),
            tree: Tree::new(vec![item]).ok()?,
        }),
    })
}

fn entries(side: &Path, executable: &Bytes) -> Result<Tree> {
    let invalid = |fault: &str| Failure::from(Refusal::SchemaInvalid.because(fault));
    if side.metadata().cannot("read", side)?.len() > record::MAX_LEN {
        let fault = "it is too large for a build record";
        return Err(Refusal::LimitExceeded.because(fault).into());
    }
    let json = text::read(side)?;
    let record = Record::parse(json.as_bytes())?;
    let Part::Bare(name) = &record.pack.shape.part else {
        return Err(invalid(
            "it is the record of an archive, not of a bare executable",
        ));
    };
    let lock = serde_json::from_str::<SideFile<serde::de::IgnoredAny>>(&json)
        .ok()
        .and_then(|side| BASE64.decode(side.lock).ok())
        .ok_or_else(|| invalid("it has no `lock` in base64"))?;
    let file = |path, bytes: Vec<u8>| -> Result<Item> {
        Ok(Item::from_bytes(
            EntryPath::new(path)?,
            EntryKind::File,
            bytes,
        ))
    };
    Ok(Tree::new(vec![
        // A download has lost its mode.
        Item::new(
            EntryPath::new(name)?,
            EntryKind::Executable,
            executable.clone().into(),
        ),
        file(record::PATH, record.to_json()?)?,
        file(record::LOCK_PATH, lock)?,
    ])?)
}

impl Format for Bare {
    fn name(&self) -> &'static str {
        NAME
    }

    fn extensions(&self) -> &'static [&'static str] {
        &[]
    }

    fn capabilities(&self) -> Capabilities {
        Capabilities {
            executables: true,
            symlinks: false,
            directories: false,
            metadata: false,
            signature: false,
            top_folder: false,
        }
    }

    fn recognizes(&self, _: &[u8]) -> bool {
        false
    }

    fn write(
        &self,
        tree: &Tree,
        _: &Metadata,
        _: &WriteOptions,
        out: &mut dyn Output,
    ) -> dx_core::Result<()> {
        let is_beside =
            |item: &Item| [record::PATH, record::LOCK_PATH].contains(&item.path().as_str());
        let mut files = tree.items().iter().filter(|item| !is_beside(item));
        match (files.next(), files.next()) {
            (Some(only), None) => only
                .content()
                .for_each_piece(|piece| Ok(out.write_all(piece)?)),
            _ => Err(Error::unusable("a bare executable is exactly one file")),
        }
    }

    /// Without the record, not even the file's name is known.
    fn open(&self, bytes: Bytes, _: &ReadOptions) -> dx_core::Result<Box<dyn Archive>> {
        Ok(Box::new(Opened {
            executable: bytes,
            tree: Tree::default(),
        }))
    }
}

struct Opened {
    executable: Bytes,
    tree: Tree,
}

impl Archive for Opened {
    fn entries(&self) -> dx_core::Result<Vec<Entry>> {
        let items = self.tree.items().iter();
        Ok(items.map(|item| item.entry().clone()).collect())
    }

    fn read(&self, path: &EntryPath, out: &mut dyn Write) -> dx_core::Result<Option<Entry>> {
        let Some(item) = self.tree.get(path.as_str()) else {
            return Ok(None);
        };
        out.write_all(&item.content().bytes()?)?;
        Ok(Some(item.entry().clone()))
    }

    fn unpack(&self, sink: &dyn Sink) -> dx_core::Result<()> {
        let mut items = self.tree.items().iter();
        items.try_for_each(|item| sink.put(item.entry(), &item.content().bytes()?))
    }

    /// An executable has no checksum of its own, so the record's stands in.
    fn verify(&self) -> dx_core::Result<Verified> {
        #[derive(Deserialize)]
        struct Listing {
            files: std::collections::BTreeMap<String, Sha256>,
        }
        let mut json = Vec::new();
        if self
            .read(&EntryPath::new(record::PATH)?, &mut json)?
            .is_none()
        {
            return Ok(Verified::default());
        }
        let Listing { files } = serde_json::from_slice(&json).map_err(std::io::Error::from)?;
        for item in self.tree.items() {
            let path = item.path().as_str();
            if path != record::PATH && files.get(path) != Some(&item.content().sha256()?) {
                return Err(Refusal::HashMismatch
                    .because(format!(
                        "{path:?} does not have the digest that the record beside the file gives"
                    ))
                    .with_hint("download both again, from the same release"));
            }
        }
        Ok(Verified::default())
    }

    fn identity(&self) -> dx_core::Result<Sha256> {
        Ok(Sha256::of(&self.executable))
    }

    fn details(&self) -> dx_core::Result<Vec<(&'static str, String)>> {
        let place = "beside the file, and not covered by its signature";
        let record = self.tree.get(record::PATH);
        Ok(Vec::from_iter(record.map(|_| ("record", place.to_owned()))))
    }
}
