//! The CPAR archive: entries in sequence, each a header and a frame.

mod read;
mod record;
mod write;

use std::io::Read;

use dx_core::{
    Archive, Bytes, Capabilities, Format, Metadata, Output, ReadOptions, Refusal, Result, Sink,
    Tree, WriteOptions,
};

use crate::FrameKind;

const HEADER_LEN: usize = 10;

/// The CPAR format. Each file is compressed on its own with zstd, after the transforms that suit it.
///
/// ```
/// use dx_core::{EntryKind, EntryPath, Format, Item, Tree};
/// use dx_cpac::Cpar;
///
/// let path = EntryPath::new("bin/tool")?;
/// let tree = Tree::new(vec![Item::from_bytes(path.clone(), EntryKind::Executable, "#!/bin/sh\n")])?;
/// let mut file = std::io::Cursor::new(Vec::new());
/// Cpar.write(&tree, &Default::default(), &Default::default(), &mut file)?;
///
/// let archive = Cpar.open(file.into_inner().into(), &Default::default())?;
/// let mut content = Vec::new();
/// assert_eq!(archive.read(&path, &mut content)?.unwrap().kind, EntryKind::Executable);
/// assert_eq!(content, b"#!/bin/sh\n");
/// # Ok::<(), dx_core::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct Cpar;

impl Format for Cpar {
    fn name(&self) -> &'static str {
        "cpar"
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["cpar"]
    }

    fn capabilities(&self) -> Capabilities {
        Capabilities {
            executables: true,
            symlinks: true,
            directories: true,
            metadata: false,
            signature: false,
            top_folder: false,
        }
    }

    fn recognizes(&self, head: &[u8]) -> bool {
        FrameKind::of(head) == Some(FrameKind::Archive)
    }

    fn write(
        &self,
        tree: &Tree,
        _: &Metadata,
        options: &WriteOptions,
        out: &mut dyn Output,
    ) -> Result<()> {
        write::write(tree, options, out)
    }

    fn open(&self, bytes: Bytes, options: &ReadOptions) -> Result<Box<dyn Archive>> {
        Ok(Box::new(read::Reader::open(bytes, options)?))
    }

    fn stream(&self, input: &mut dyn Read, options: &ReadOptions, sink: &dyn Sink) -> Result<()> {
        read::stream(input, options, sink)
    }
}

fn header(count: u32) -> Vec<u8> {
    [&FrameKind::Archive.start()[..], &[0], &count.to_le_bytes()].concat()
}

/// The number of entries that the archive declares.
fn parse_header(bytes: &[u8], options: &ReadOptions) -> Result<u32> {
    let mut fields = FrameKind::Archive.open(bytes)?;
    let (flags, count) = (fields.u8()?, fields.u32()?);
    if flags != 0 {
        return Err(Refusal::InvalidHeader
            .because(format!("the archive has the unknown flags {flags:#04x}")));
    }
    options.limits.check_entries(count.into())?;
    Ok(count)
}
