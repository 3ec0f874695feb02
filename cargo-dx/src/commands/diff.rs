//! `cargo dx diff`.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use dx_core::{Bytes, EntryKind, EntryPath, Item, Metadata, Tree};
use serde_json::{Value, json};

use crate::artifact::{self, Artifact};
use crate::context::Context;
use crate::diff::{self, Change, ChangeKind, FieldChange, Rendering};
use crate::failure::{Failure, Result};
use crate::report::Report;
use crate::{record, units};

const WASM_MAGIC: &[u8] = b"\0asm";

/// Explain how two artifacts differ, whatever their formats
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Either side may be a directory. Two executables or libraries can be compared as they are.
Exit status: 0 if the files are the same, 1 if they differ.

Examples:
  cargo dx diff app-1.0.dxp app-1.1.tar.gz
  cargo dx diff serde-1.0.200.crate serde-1.0.201.crate --all
  cargo dx diff here/target/release/app there/target/release/app")]
pub(crate) struct Args {
    /// The side shown with `-`
    a: PathBuf,
    /// The side shown with `+`
    b: PathBuf,
    /// Show every changed line, section, symbol and string, not only the first few
    #[arg(long)]
    all: bool,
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

pub(crate) fn run(args: Args, context: &Context) -> Result<Report> {
    let (shell, paths) = (&context.shell, [&args.a, &args.b]);
    if paths.iter().all(|path| artifact::is_stdin(path)) {
        return Err(Failure::usage("only one side can be standard input"));
    }
    let mut sides = read_sides(paths.map(PathBuf::as_path), context)?;
    let tops = unwrap(&mut sides)?;
    let [left, right] = &sides;
    let limit = if args.all {
        usize::MAX
    } else {
        diff::DEFAULT_LIMIT
    };
    let mut changes = diff::compare(&left.tree, &right.tree, limit)?;
    let record = record_changes(&sides, &mut changes)?;
    let package = package_changes(&sides, &tops);

    let [a, b] = paths.map(|path| path.display());
    if !(record.is_empty() && package.is_empty() && changes.is_empty()) {
        shell.print(
            Rendering::new(&a, &b)
                .fields("build record", &record)
                .fields("package", &package)
                .changes(&changes)
                .text(),
        )?;
    }
    let report = Report::new()
        .with("left", &args.a)
        .with("right", &args.b)
        .with("top_folders", &tops);
    let report = report
        .with("record", &record)
        .with("package", &package)
        .with("changes", &changes);
    let fields = record.iter().filter(|change| counts(change)).count() + package.len();
    if fields > 0 || !changes.is_empty() {
        let message = format!("`{a}` and `{b}` differ: {}", tally(&changes, fields));
        let failure = Failure::said_no("differs.files", message)
            .with_report(report.with("verdict", "different"));
        let mut explanations = changes.iter().flat_map(|change| &change.explanation);
        let is_cut = explanations.any(|explanation| explanation.omitted() > 0);
        return Err(if is_cut {
            failure.with_hint("`--all` shows every difference")
        } else {
            failure
        });
    }
    if left.bytes.is_some() && left.bytes.as_deref() == right.bytes.as_deref() {
        shell.status("Identical", format_args!("{a} and {b} have the same bytes"));
        return Ok(report.with("verdict", "identical"));
    }
    for (path, side) in paths.iter().zip(&sides) {
        for change in &side.inexpressible {
            shell.warn(format_args!("in comparing `{}`, {change}", path.display()));
        }
    }
    if let [Some(top), None] | [None, Some(top)] = &tops {
        shell.note(format_args!("only one side has the top folder {top:?}"));
    }
    shell.status("Same", format_args!("{a} and {b} hold the same files"));
    Ok(report.with("verdict", "same-files"))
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
                tree: super::pack::scan(path, &[], &context.shell)?,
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
                    artifact.tree(&context.shell)?,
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
fn unwrap(sides: &mut [Side; 2]) -> Result<[Option<String>; 2]> {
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
    if changes.len() > 1 || fields.iter().any(counts) || is_only_packing {
        changes.retain(|change| change.path.as_str() != record::PATH);
    }
    Ok(fields)
}

/// The options of `pack` say how the files were packed, not what they are.
fn counts(change: &FieldChange) -> bool {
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

fn tally(changes: &[Change], fields: usize) -> String {
    let kinds = [
        (ChangeKind::Changed, "changed"),
        (ChangeKind::Added, "added"),
        (ChangeKind::Removed, "removed"),
        (ChangeKind::Mode, "with another mode"),
    ];
    let files = kinds.map(|(kind, words)| {
        (
            changes
                .iter()
                .filter(|change| change.change == kind)
                .count(),
            "file",
            words,
        )
    });
    let parts = files
        .into_iter()
        .chain([(fields, "field", "changed")])
        .filter(|(count, ..)| *count > 0);
    parts
        .map(|(count, noun, words)| format!("{} {words}", units::count(count, noun)))
        .collect::<Vec<_>>()
        .join(", ")
}
