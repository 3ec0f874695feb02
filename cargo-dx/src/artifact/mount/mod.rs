//! An artifact as a read-only file system, through FUSE.

mod nodes;

use std::ffi::OsStr;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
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
pub(crate) fn serve(artifact: &Artifact, directory: &Path, context: &Context) -> Result<()> {
    let place = std::fs::metadata(directory).cannot("mount at", directory)?;
    if !place.is_dir() {
        return Err(Failure::usage(format!(
            "`{}` is not a directory",
            directory.display()
        )));
    }
    let seconds = Duration::from_secs(artifact.archive.timestamp().unwrap_or(0));
    let view = View {
        nodes: Nodes::of(artifact, context)?,
        owner: (place.uid(), place.gid()),
        time: UNIX_EPOCH.checked_add(seconds).unwrap_or(UNIX_EPOCH),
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
    Ok(session.run().cannot("serve", directory)?)
}

struct View {
    nodes: Nodes,
    owner: (u32, u32),
    time: SystemTime,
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
            Err(_) => reply.error(Errno::EIO),
        }
    }
}

impl Filesystem for View {
    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let child = || self.attributes(*self.nodes.get(parent.0)?.children.get(name.to_str()?)?);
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
            .map(|(name, child)| (name.as_str(), *child));
        let all = [(".", number.0), ("..", folder.parent)]
            .into_iter()
            .chain(children);
        for ((name, child), next) in all.zip(1..).skip(offset as usize) {
            let kind = self.nodes.get(child).map_or(FileType::Directory, file_type);
            if reply.add(INodeNo(child), next, kind, name) {
                break;
            }
        }
        reply.ok();
    }
}
