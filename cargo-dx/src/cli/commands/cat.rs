//! `cargo dx cat`.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};

use dx_core::{Discard, Entry, EntryKind, EntryPath, EntryWriter, Sink};

use crate::artifact::keys::KeySource;
use crate::artifact::{self, Artifact, Signature};
use crate::cli::Invocation;
use crate::cli::report::Report;
use crate::error::{Code, Failure, Result};

/// Write one file of an artifact to stdout
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  cargo dx cat app.dxp .dx/build.json\n  cargo dx cat app.dxp install.sh --key release.pub\n  curl -sL URL | cargo dx cat - README.md"
)]
pub(crate) struct Args {
    /// The artifact, or `-` to read it from standard input as it arrives
    file: PathBuf,
    /// The path inside it; from a file, a release's top folder may be left out
    path: String,
    /// First prove that this public key signed the file: a file or `env:NAME`. May be repeated
    #[arg(long, value_name = "PUB")]
    key: Vec<KeySource>,
}

pub(crate) fn run(args: Args, context: &Invocation) -> Result<Report> {
    let missing = || {
        Failure::new(
            Code::NotFound,
            format!("`{}` has no file {:?}", args.file.display(), args.path),
        )
        .with_hint("`cargo dx list` shows what it has")
    };
    let path = EntryPath::normalize(args.path.as_bytes())
        .ok()
        .flatten()
        .ok_or_else(missing)?;
    let (mut content, mut stdout) = (Vec::new(), io::stdout());
    let out: &mut (dyn Write + Send) = if context.shell.is_json() {
        &mut content
    } else {
        &mut stdout
    };
    let (trusted, mut signer) = (KeySource::public_keys(&args.key)?, None);
    // A signature comes last, so with a key nothing can be released early.
    let entry = if artifact::is_stdin(&args.file) && trusted.is_empty() {
        let sink = OneEntry {
            path,
            found: Mutex::new((None, &mut *out)),
        };
        artifact::stream_stdin(&context.read, &sink)?;
        sink.lock().0.take()
    } else {
        let artifact = Artifact::open(&args.file, &context.as_installers_read())?;
        if !trusted.is_empty() {
            signer = artifact.authenticate(&trusted, context.progress())?;
        }
        let entry = read(&artifact, &path, out)?;
        artifact.warn_of_notices(context.progress());
        entry
    };
    out.flush()?;
    let entry = entry
        .filter(|entry| entry.kind != EntryKind::Directory)
        .ok_or_else(missing)?;
    if entry.kind == EntryKind::Symlink {
        context.shell.note(format_args!(
            "{:?} is a symlink; its content is its target",
            args.path
        ));
    }
    let signature = signer.map(|signer| Report::of(&Signature::Trusted(signer)));
    let report = (signature.unwrap_or_default())
        .with("path", entry.path)
        .with("kind", entry.kind)
        .with("size", entry.size);
    Ok(match String::from_utf8(content) {
        Ok(text) => report.with("encoding", "utf-8").with("content", text),
        Err(binary) => report
            .with("encoding", "hex")
            .with("content", hex::encode(binary.as_bytes())),
    })
}

fn read(artifact: &Artifact, path: &EntryPath, out: &mut dyn Write) -> Result<Option<Entry>> {
    if let Some(entry) = artifact.archive.read(path, out)? {
        return Ok(Some(entry));
    }
    let Some(inside_top_folder) = artifact.find(path)? else {
        return Ok(None);
    };
    Ok(artifact.archive.read(&inside_top_folder.path, out)?)
}

type Found<'a> = (Option<Entry>, &'a mut (dyn Write + Send));

/// Passes one entry of a stream on, and lets the rest go by.
struct OneEntry<'a> {
    path: EntryPath,
    found: Mutex<Found<'a>>,
}

impl<'a> OneEntry<'a> {
    fn lock(&self) -> MutexGuard<'_, Found<'a>> {
        self.found.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Sink for OneEntry<'_> {
    fn begin(&self, entry: &Entry) -> dx_core::Result<Box<dyn EntryWriter + '_>> {
        if entry.path != self.path {
            return Ok(Box::new(Discard));
        }
        self.lock().0 = Some(entry.clone());
        Ok(Box::new(self))
    }
}

impl EntryWriter for &OneEntry<'_> {
    fn write(&mut self, piece: &[u8]) -> dx_core::Result<()> {
        Ok(self.lock().1.write_all(piece)?)
    }

    fn finish(self: Box<Self>) -> dx_core::Result<()> {
        Ok(self.lock().1.flush()?)
    }
}
