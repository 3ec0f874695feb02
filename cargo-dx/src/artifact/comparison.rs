//! Comparing two artifacts, directories or executables, whatever their formats.

use std::collections::HashSet;
use std::path::Path;

use dx_core::{Bytes, EntryKind, EntryPath, Item, Metadata, Tree};
use serde_json::{Value, json};

use crate::artifact::{self, Artifact, directory, record};
use crate::diff::{self, Change, FieldChange, Verdict};
use crate::error::{Failure, Result};
use crate::system::context::Context;

const WASM_MAGIC: &[u8] = b"\0asm";

/// How two sides differ.
#[derive(Debug, serde::Serialize)]
pub(crate) struct Comparison {
    pub verdict: Verdict,
    /// The folders that were taken off, as mere packaging.
    pub top_folders: [Option<String>; 2],
    /// In the build records.
    pub record: Vec<FieldChange>,
    /// In what the archives say about their packages.
    pub package: Vec<FieldChange>,
    pub changes: Vec<Change>,
}

/// One of the two things that are compared.
#[derive(Default)]
struct Side {
    tree: Tree,
    metadata: Metadata,
    /// The whole file; none for a directory.
    bytes: Option<Bytes>,
    /// Whether one folder around everything would be mere packaging.
    may_be_wrapped: bool,
    /// What the archive holds and the tree does not, such as a set-user-id bit.
    inexpressible: Vec<String>,
}

impl Comparison {
    /// Compares what is at `paths`. Each file's explanation is cut at `limit`.
    pub fn of(paths: [&Path; 2], limit: usize, context: &Context) -> Result<Self> {
        if paths.iter().all(|path| artifact::is_stdin(path)) {
            return Err(Failure::usage("only one side can be standard input"));
        }
        let mut sides = read_sides(paths, context)?;
        let top_folders = strip_top_folders(&mut sides)?;
        if cfg!(windows) {
            borrow_modes(&mut sides, context)?;
        }
        let [left, right] = &sides;
        let mut changes = diff::compare(&left.tree, &right.tree, limit)?;
        let mut comparison = Self {
            verdict: Verdict::SameFiles,
            record: record_changes(&sides, &mut changes)?,
            package: package_changes(&sides, &top_folders),
            top_folders,
            changes,
        };
        if comparison.changed_fields() > 0 || !comparison.changes.is_empty() {
            comparison.verdict = Verdict::Different;
        } else if left.bytes.is_some() && left.bytes.as_deref() == right.bytes.as_deref() {
            comparison.verdict = Verdict::Identical;
        } else {
            for (path, side) in paths.iter().zip(&sides) {
                for change in &side.inexpressible {
                    let path = path.display();
                    context
                        .progress()
                        .warn(format_args!("in comparing `{path}`, {change}"));
                }
            }
        }
        Ok(comparison)
    }

    /// How many of the changed fields make the sides differ.
    pub fn changed_fields(&self) -> usize {
        self.record.iter().filter(|it| is_about_content(it)).count() + self.package.len()
    }
}

fn read_sides(paths: [&Path; 2], context: &Context) -> Result<[Side; 2]> {
    let read = |path: &Path| {
        (!path.is_dir())
            .then(|| artifact::read_input(path))
            .transpose()
    };
    let inputs = [read(paths[0])?, read(paths[1])?];
    let is_object = |bytes: &Option<Bytes>| {
        bytes.as_deref().is_some_and(|bytes| {
            bytes.starts_with(WASM_MAGIC) || object::FileKind::parse(bytes).is_ok()
        })
    };
    let are_objects = inputs.iter().all(is_object);
    let side = |path: &Path, bytes: Option<Bytes>| -> Result<Side> {
        let side = match &bytes {
            None => Side {
                tree: directory::scan(path, &[], context.progress())?,
                may_be_wrapped: true,
                ..Side::default()
            },
            Some(bytes) if are_objects => {
                let name =
                    EntryPath::new(paths[1].file_name().unwrap_or_default().to_string_lossy())?;
                Side {
                    tree: Tree::new(vec![Item::new(name, EntryKind::File, bytes.clone().into())])?,
                    ..Side::default()
                }
            }
            Some(bytes) => {
                let artifact =
                    Artifact::from_bytes(path, bytes.clone(), &context.as_installers_read())?;
                let (tree, may_be_wrapped) = (
                    artifact.tree(context.progress())?,
                    artifact.format.capabilities().top_folder,
                );
                Side {
                    tree,
                    metadata: artifact.archive.metadata()?,
                    may_be_wrapped,
                    inexpressible: artifact.archive.inexpressible()?,
                    bytes: None,
                }
            }
        };
        Ok(Side { bytes, ..side })
    };
    let [left, right] = inputs;
    Ok([side(paths[0], left)?, side(paths[1], right)?])
}

/// Takes off the top folders without which the sides have the most paths in common, and names them.
fn strip_top_folders(sides: &mut [Side; 2]) -> Result<[Option<String>; 2]> {
    let tops = sides.each_ref().map(|side| {
        side.tree
            .top_folder()
            .filter(|_| side.may_be_wrapped)
            .map(str::to_owned)
    });
    let paths = |side: usize, strip: bool| {
        let skip = tops[side]
            .as_ref()
            .filter(|_| strip)
            .map_or(0, |top| top.len() + 1);
        sides[side]
            .tree
            .items()
            .iter()
            .map(move |item| &item.path().as_str()[skip..])
    };
    let in_common = |&[left, right]: &[bool; 2]| {
        let known: HashSet<_> = paths(0, left).collect();
        paths(1, right).filter(|path| known.contains(path)).count()
    };
    // Of equally good choices the last is taken, so that the same folder on both sides goes too.
    let is_shared = tops[0] == tops[1];
    let choices = [[true, true], [false, true], [true, false], [is_shared; 2]];
    let strip = choices
        .into_iter()
        .max_by_key(in_common)
        .unwrap_or_default();
    let mut stripped = [None, None];
    for (index, top) in tops
        .into_iter()
        .enumerate()
        .filter(|(index, top)| strip[*index] && top.is_some())
    {
        sides[index].tree = std::mem::take(&mut sides[index].tree).without_top_folder()?;
        stripped[index] = top;
    }
    Ok(stripped)
}

/// A directory on Windows cannot say which files are executable, so it takes the other side's word.
fn borrow_modes(sides: &mut [Side; 2], context: &Context) -> Result<()> {
    let [left, right] = sides;
    let (directory, other) = match (&left.bytes, &right.bytes) {
        (None, Some(_)) => (left, right),
        (Some(_), None) => (right, left),
        _ => return Ok(()),
    };
    let mut borrowed = 0;
    let borrow = |item: Item| match other.tree.get(item.path().as_str()).map(Item::kind) {
        Some(kind @ EntryKind::Executable) if item.kind() == EntryKind::File => {
            borrowed += 1;
            item.with_kind(kind)
        }
        _ => item,
    };
    let items = std::mem::take(&mut directory.tree).into_items();
    directory.tree = Tree::new(items.into_iter().map(borrow).collect())?;
    if borrowed > 0 {
        context.progress().warn(
            "the modes of executables are not compared, since a directory on Windows has none",
        );
    }
    Ok(())
}

/// The fields in which the build records differ. They take the place of that file's own change.
fn record_changes(sides: &[Side; 2], changes: &mut Vec<Change>) -> Result<Vec<FieldChange>> {
    let mut records = Vec::new();
    for item in sides.iter().filter_map(|side| side.tree.get(record::PATH)) {
        let text = item.content().bytes()?;
        if let Ok(Value::Object(mut record)) =
            serde_json::from_slice(&text[..text.len().min(record::MAX_LEN as usize)])
        {
            let files = record.remove("files");
            records.push((Value::Object(record), (files, item.kind())));
        }
    }
    let [(left, left_rest), (right, right_rest)] = &records[..] else {
        return Ok(Vec::new());
    };
    let fields = diff::compare_fields(left, right);
    // The files speak for themselves, unless the records alone disagree about them.
    let is_only_packing = !fields.is_empty() && left_rest == right_rest;
    if changes.len() > 1 || fields.iter().any(is_about_content) || is_only_packing {
        changes.retain(|change| change.path.as_str() != record::PATH);
    }
    Ok(fields)
}

/// The options of `pack` say how the files were packed, not what they are.
fn is_about_content(change: &FieldChange) -> bool {
    !["pack.format", "pack.level", "pack.allow_zstd"].contains(&change.field.as_str())
}

/// What one format has no room for is no difference.
fn package_changes(sides: &[Side; 2], tops: &[Option<String>; 2]) -> Vec<FieldChange> {
    let mut changes = Vec::new();
    if let [Some(left), Some(right)] = tops {
        changes = diff::compare_fields(
            &json!({ "top folder": left }),
            &json!({ "top folder": right }),
        );
    }
    let mut described = sides.each_ref().map(|side| side.metadata.clone());
    if described.iter().any(|it| *it == record::name_only(it)) {
        described = described.each_ref().map(record::name_only);
    }
    if !described.iter().any(Metadata::is_empty) {
        changes.extend(diff::compare_fields(
            &json!(described[0]),
            &json!(described[1]),
        ));
    }
    changes
}
