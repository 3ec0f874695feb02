//! An artifact as a read-only file system, through FUSE.

mod nodes;

use std::collections::HashSet;
use std::ffi::OsStr;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use dx_core::{EntryKind, IoContext};
use fuser::{
    Config, Errno, FileAttr, FileHandle, FileType, Filesystem, Generation, INodeNo, LockOwner,
    MountOption, OpenFlags, ReplyAttr, ReplyData, ReplyDirectory, ReplyEntry, Request, Session,
};

use self::nodes::{Node, Nodes};
use super::Artifact;
use crate::error::{Failure, Result};
use crate::system::context::Context;
use crate::system::interrupt;

/// Nothing changes, so the kernel may keep any answer.
const KEEP: Duration = Duration::from_secs(24 * 60 * 60);

/// Shows `artifact` at `directory` until that is unmounted or the process is interrupted.
/// Then it fails if a file could not be read.
pub(crate) fn serve(artifact: &Artifact, directory: &Path, context: &Context) -> Result<()> {
    let place = std::fs::metadata(directory).cannot("mount at", directory)?;
    if !place.is_dir() {
        return Err(Failure::usage(format!(
            "`{}` is not a directory",
            directory.display()
        )));
    }
    // It would hide what is there, and wait on itself for ever if that is the temporary directory.
    let is_temporary = std::env::temp_dir().canonicalize().ok() == directory.canonicalize().ok();
    if is_temporary || (directory.read_dir().cannot("mount at", directory)?.next()).is_some() {
        return Err(
            Failure::usage(format!("`{}` is in use", directory.display()))
                .with_hint("mount at a new, empty directory"),
        );
    }
    let (faults, failed) = mpsc::channel();
    let seconds = Duration::from_secs(artifact.archive.timestamp().unwrap_or(0));
    let view = View {
        nodes: Nodes::of(artifact, context)?,
        owner: (place.uid(), place.gid()),
        time: UNIX_EPOCH.checked_add(seconds).unwrap_or(UNIX_EPOCH),
        faults,
    };
    let mut config = Config::default();
    let name = MountOption::FSName("cargo-dx".to_owned());
    config.mount_options = vec![
        MountOption::RO,
        MountOption::NoSuid,
        MountOption::NoDev,
        name,
    ];
    let mut session = Session::new(view, directory, &config)
        .cannot("mount at", directory)
        .map_err(|error| {
            error.with_hint("it needs /dev/fuse and, except as root, `fusermount3`")
        })?;
    let mut unmounter = session.unmount_callable();
    interrupt::before_exit(move || drop(unmounter.unmount()));
    let (file, shown) = (artifact.path.display(), directory.display());
    (context.progress()).status("Mounted", format_args!("{file} at {shown}, until Ctrl-C"));
    let serving = thread::spawn(move || session.run());
    // A reader only hears of an I/O error. The channel ends with the session.
    let (mut told, mut first) = (HashSet::new(), None);
    for (number, failure) in failed {
        if told.insert(number) {
            context.progress().warn(failure.message());
            first.get_or_insert(failure);
        }
    }
    let served = serving
        .join()
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic));
    served.cannot("serve", directory)?;
    first.map_or(Ok(()), Err)
}

struct View {
    nodes: Nodes,
    owner: (u32, u32),
    time: SystemTime,
    /// Hears of each read that fails, with the number of its node.
    faults: mpsc::Sender<(u64, Failure)>,
}

fn file_type(node: &Node) -> FileType {
    match node.kind {
        EntryKind::Directory => FileType::Directory,
        EntryKind::Symlink => FileType::Symlink,
        EntryKind::File | EntryKind::Executable => FileType::RegularFile,
    }
}

impl View {
    fn attributes(&self, number: u64) -> Option<FileAttr> {
        let node = self.nodes.get(number)?;
        Some(FileAttr {
            ino: INodeNo(number),
            size: node.size,
            blocks: node.size.div_ceil(512),
            atime: self.time,
            mtime: self.time,
            ctime: self.time,
            crtime: self.time,
            kind: file_type(node),
            perm: node.kind.mode() as u16,
            nlink: 1,
            uid: self.owner.0,
            gid: self.owner.1,
            rdev: 0,
            flags: 0,
            blksize: 4096,
        })
    }

    fn send(&self, number: INodeNo, offset: u64, len: u32, reply: ReplyData) {
        match self.nodes.read(number.0, offset, len.into()) {
            Ok(bytes) => reply.data(&bytes),
            Err(failure) => {
                let _ = self.faults.send((number.0, failure));
                reply.error(Errno::EIO);
            }
        }
    }
}

impl Filesystem for View {
    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let child = || self.attributes(self.nodes.get(parent.0)?.child(name.to_str()?)?);
        match child() {
            Some(attributes) => reply.entry(&KEEP, &attributes, Generation(0)),
            None => reply.error(Errno::ENOENT),
        }
    }

    fn getattr(&self, _: &Request, number: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        match self.attributes(number.0) {
            Some(attributes) => reply.attr(&KEEP, &attributes),
            None => reply.error(Errno::ENOENT),
        }
    }

    fn readlink(&self, _: &Request, number: INodeNo, reply: ReplyData) {
        self.send(number, 0, libc::PATH_MAX as u32, reply);
    }

    fn read(
        &self,
        _: &Request,
        number: INodeNo,
        _: FileHandle,
        offset: u64,
        len: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        self.send(number, offset, len, reply);
    }

    fn readdir(
        &self,
        _: &Request,
        number: INodeNo,
        _: FileHandle,
        offset: u64,
        mut reply: ReplyDirectory,
    ) {
        let Some(folder) = self.nodes.get(number.0) else {
            return reply.error(Errno::ENOENT);
        };
        let children = folder
            .children
            .iter()
            .map(|(name, child)| (&**name, *child));
        let all = [(".", number.0), ("..", folder.parent)]
            .into_iter()
            .chain(children);
        for ((name, child), next) in all.skip(offset as usize).zip(offset.saturating_add(1)..) {
            let kind = self.nodes.get(child).map_or(FileType::Directory, file_type);
            if reply.add(INodeNo(child), next, kind, name) {
                break;
            }
        }
        reply.ok();
    }
}
