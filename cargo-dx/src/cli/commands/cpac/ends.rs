//! The two ends of a command that turns one file or pipe into another.

use std::fs::{self, File, Metadata};
use std::io::{self, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};

use dx_core::{AtomicFile, Bytes, Error, IoContext};
use dx_cpac::Dictionary;

use crate::artifact::is_stdin;
use crate::cli::report::Report;
use crate::cli::shell::Shell;
use crate::error::{Code, Failure, Result};

/// A larger file is mapped. A smaller one is read, which no other process can then disturb.
const LARGEST_READ: u64 = 64_000_000;

/// An open input.
pub(super) struct Source {
    path: PathBuf,
    /// The file and its state when opened; `None` for a pipe or device.
    regular: Option<(File, Metadata)>,
    /// What [`head`](Self::head) has taken from `rest`.
    head: Vec<u8>,
    rest: Box<dyn Read>,
}

impl Source {
    pub fn open(path: &Path) -> Result<Self> {
        let (regular, rest): (_, Box<dyn Read>) = if is_stdin(path) {
            (None, Box::new(io::stdin().lock()))
        } else {
            if path.is_dir() {
                return Err(
                    Failure::usage(format!("`{}` is a directory", path.display()))
                        .with_hint("`cargo dx pack --dir DIR -o FILE.cpar` makes one file of it"),
                );
            }
            let file = File::open(path).cannot("open", path)?;
            let state = file.metadata().cannot("read", path)?;
            let regular = state.is_file().then(|| file.try_clone()).transpose()?;
            (regular.map(|file| (file, state)), Box::new(file))
        };
        Ok(Self {
            path: path.to_owned(),
            regular,
            head: Vec::new(),
            rest,
        })
    }

    pub fn is_pipe(&self) -> bool {
        self.regular.is_none()
    }

    /// The length of a file.
    pub fn len(&self) -> Option<u64> {
        self.regular.as_ref().map(|(_, state)| state.len())
    }

    /// The first `len` bytes, or all if there are fewer. They are not consumed.
    pub fn head(&mut self, len: usize) -> Result<&[u8]> {
        let missing = len.saturating_sub(self.head.len()) as u64;
        (&mut self.rest)
            .take(missing)
            .read_to_end(&mut self.head)
            .cannot("read", &self.path)?;
        Ok(&self.head[..len.min(self.head.len())])
    }

    /// The whole input, piece by piece.
    pub fn reader(&mut self) -> impl Read {
        self.head.chain(&mut self.rest)
    }

    /// The whole input at once. What is large stays off the heap.
    pub fn bytes(&mut self) -> Result<Bytes> {
        match &self.regular {
            Some((file, state)) if state.len() > LARGEST_READ => {
                Ok(Bytes::map(file).cannot("read", &self.path)?)
            }
            _ => self.private_bytes(),
        }
    }

    /// As [`bytes`](Self::bytes), in a copy that no other process can change.
    pub fn private_bytes(&mut self) -> Result<Bytes> {
        self.head
            .reserve(self.len().unwrap_or(0).min(LARGEST_READ) as usize + 1);
        if self.head(LARGEST_READ as usize + 1)?.len() as u64 <= LARGEST_READ {
            return Ok(std::mem::take(&mut self.head).into());
        }
        Ok(Bytes::spool(&mut self.reader()).cannot("copy the input to", std::env::temp_dir())?)
    }

    /// Fails if the file has been written to since it was opened.
    pub fn check_unchanged(&self) -> Result<()> {
        let Some((file, before)) = &self.regular else {
            return Ok(());
        };
        let stamp = |state: &Metadata| (state.len(), state.modified().ok());
        if stamp(&file.metadata()?) == stamp(before) {
            return Ok(());
        }
        Err(Error::unusable(format!(
            "`{}` changed while it was being read",
            self.path.display()
        ))
        .with_hint("stop whatever writes to it, or pass it through a pipe")
        .into())
    }
}

/// Whether some users may not read a file, so that they should not read what is made of it either.
/// Its group's right is not passed on, since a new file may get another group.
pub(super) fn is_restricted(state: &Metadata) -> bool {
    #[cfg(unix)]
    return std::os::unix::fs::MetadataExt::mode(state) & 0o004 == 0;
    #[cfg(not(unix))]
    {
        let _ = state;
        false
    }
}

/// Names the file in a refusal of its content.
pub(super) fn refusal_of(path: &Path) -> impl Fn(Error) -> Error {
    move |error| match error.refusal() {
        Some(_) if is_stdin(path) => error.context("standard input"),
        Some(_) => error.context(format_args!("`{}`", path.display())),
        None => error,
    }
}

/// What a command does to its input, which decides the output's default name and mode.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Job {
    Compress,
    Decompress,
    Encrypt,
    Decrypt,
}

impl Job {
    fn default_output(self, input: &Path) -> Result<PathBuf> {
        if is_stdin(input) {
            return Ok(input.to_owned());
        }
        let extension = match self {
            Self::Compress | Self::Decompress => "cpac",
            Self::Encrypt | Self::Decrypt => "cphe",
        };
        let output = if self.writes_frame() {
            input.with_added_extension(extension)
        } else if input
            .extension()
            .is_some_and(|found| found.eq_ignore_ascii_case(extension))
        {
            input.with_extension("")
        } else {
            return Err(Failure::usage(format!(
                "`{}` does not end in `.{extension}`",
                input.display()
            ))
            .with_hint("name the output with `-o`"));
        };
        if output.symlink_metadata().is_ok() {
            return Err(Failure::new(
                Code::Exists,
                format!("`{}` already exists", output.display()),
            )
            .with_hint("name the output with `-o`, which replaces what is there"));
        }
        Ok(output)
    }

    fn writes_frame(self) -> bool {
        matches!(self, Self::Compress | Self::Encrypt)
    }
}

/// An open output. A file appears whole or not at all.
pub(super) struct Destination {
    path: PathBuf,
    target: Target,
    written: u64,
}

enum Target {
    File(AtomicFile),
    Stream(Box<dyn Write + Send>),
}

impl Destination {
    /// Opens `output`, or the default for `job`. It may be neither `source` nor the file `also_read`.
    pub fn open(
        job: Job,
        source: &Source,
        output: Option<&Path>,
        also_read: Option<&Path>,
        shell: &Shell,
    ) -> Result<Self> {
        let path = output.map_or_else(
            || job.default_output(&source.path),
            |path| Ok(path.to_owned()),
        )?;
        let input = if is_stdin(&source.path) {
            Path::new("/dev/stdin")
        } else {
            &source.path
        };
        let is_private = job == Job::Decrypt
            || source
                .regular
                .as_ref()
                .is_some_and(|(_, state)| is_restricted(state));
        Self::create(
            job,
            path,
            [input].into_iter().chain(also_read),
            is_private,
            shell,
        )
    }

    /// Opens `path`, which may be none of `inputs`. If `is_private`, only its owner can read a file.
    pub fn create<'a>(
        job: Job,
        path: PathBuf,
        inputs: impl IntoIterator<Item = &'a Path>,
        is_private: bool,
        shell: &Shell,
    ) -> Result<Self> {
        let target = if is_stdin(&path) || path == Path::new("/dev/stdout") {
            if shell.is_json() {
                return Err(
                    Failure::usage("`--json` and the data cannot share standard output")
                        .with_hint("name an output file with `-o`"),
                );
            }
            if job.writes_frame() && io::stdout().is_terminal() {
                return Err(Failure::usage("binary data is not written to a terminal")
                    .with_hint("name an output file with `-o`, or redirect it"));
            }
            Target::Stream(Box::new(io::stdout()))
        } else if fs::metadata(&path).is_ok_and(|found| !found.is_file() && !found.is_dir()) {
            Target::Stream(Box::new(
                File::options()
                    .write(true)
                    .open(&path)
                    .cannot("write", &path)?,
            ))
        } else {
            refuse_to_replace(&path, inputs)?;
            Target::File(if is_private {
                AtomicFile::create_private(&path)?
            } else {
                AtomicFile::create(&path)?
            })
        };
        Ok(Self {
            path,
            target,
            written: 0,
        })
    }

    /// The output, if it is a file that can seek.
    pub fn as_file(&mut self) -> Option<&mut AtomicFile> {
        match &mut self.target {
            Target::File(file) => Some(file),
            Target::Stream(_) => None,
        }
    }

    /// Completes the output, unless `source` has changed meanwhile.
    pub fn finish(self, source: &Source) -> Result<Finished> {
        source.check_unchanged()?;
        self.commit(&source.path)
    }

    /// Completes the output that was made of `input`.
    pub fn commit(mut self, input: &Path) -> Result<Finished> {
        self.flush()?;
        if let Target::File(mut file) = self.target {
            self.written = io::Seek::stream_position(&mut file)?;
            file.commit()?;
        }
        Ok(Finished {
            input: input.to_owned(),
            output: self.path,
            size: self.written,
        })
    }
}

impl Write for Destination {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let len = match &mut self.target {
            Target::File(file) => file.write(bytes)?,
            Target::Stream(stream) => stream.write(bytes).map_err(cannot_write(&self.path))?,
        };
        self.written += len as u64;
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        match &mut self.target {
            Target::File(file) => file.flush(),
            Target::Stream(stream) => Ok(stream.flush().map_err(cannot_write(&self.path))?),
        }
    }
}

fn cannot_write(path: &Path) -> impl Fn(io::Error) -> Error {
    move |error| match is_stdin(path) {
        true => Error::from(error).context("cannot write to standard output"),
        false => Error::from(error).context(format_args!("cannot write `{}`", path.display())),
    }
}

/// A complete output.
pub(super) struct Finished {
    input: PathBuf,
    output: PathBuf,
    pub size: u64,
}

impl Finished {
    /// Prints the status line, and starts the report.
    pub fn announce(&self, shell: &Shell, verb: &str, details: impl std::fmt::Display) -> Report {
        // In a pipeline the terminal belongs to whatever reads the data.
        if !is_stdin(&self.output) || shell.is_verbose() {
            shell.status(verb, format_args!("{} ({details})", self.output.display()));
        }
        Report::new()
            .with("input", &self.input)
            .with("output", &self.output)
            .with("size", self.size)
    }
}

fn refuse_to_replace<'a>(output: &Path, inputs: impl IntoIterator<Item = &'a Path>) -> Result<()> {
    let Ok(output_place) = output.canonicalize() else {
        return Ok(());
    };
    if inputs.into_iter().any(|input| {
        input
            .canonicalize()
            .is_ok_and(|place| place == output_place)
    }) {
        return Err(Failure::usage(format!(
            "`{}` is also an input, and would be lost",
            output.display()
        ))
        .with_hint("choose another output"));
    }
    Ok(())
}

/// Reads a key or dictionary with `parse`, naming the file if that fails.
pub(super) fn load<T>(path: &Path, parse: impl FnOnce(&Bytes) -> dx_core::Result<T>) -> Result<T> {
    // Not mapped or spooled: a private key from a pipe must not reach the disk.
    let bytes = fs::read(path).cannot("read", path)?.into();
    Ok(parse(&bytes).map_err(|error| error.context(format_args!("`{}`", path.display())))?)
}

pub(super) fn load_dictionary(path: Option<&Path>) -> Result<Option<Dictionary>> {
    path.map(|path| load(path, |bytes| Dictionary::new(bytes.clone())))
        .transpose()
}
