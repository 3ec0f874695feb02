//! `cargo dx info`.

use std::path::PathBuf;

use dx_core::{Dependency, Metadata, Sha256};

use crate::artifact::record::Record;
use crate::artifact::{Artifact, read_input};
use crate::cli::Invocation;
use crate::cli::report::Report;
use crate::cli::shell::Text;
use crate::error::Result;
use crate::system::units;

/// Show what an artifact says about itself; `verify` checks it
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:\n  cargo dx info app.dxp\n  cargo dx info app.dxp --json")]
pub(crate) struct Args {
    /// The artifact, or `-` for standard input
    file: PathBuf,
}

pub(crate) fn run(args: Args, context: &Invocation) -> Result<Report> {
    let bytes = read_input(&args.file)?;
    if dx_dxl::Lock::detect(&bytes) {
        return super::lock::info(&args.file, bytes, context);
    }
    let artifact = Artifact::from_bytes(&args.file, bytes, &context.read)?;
    let archive = &artifact.archive;
    let (metadata, entries, details) =
        (archive.metadata()?, archive.entries()?, archive.details()?);
    let unpacked_size: u64 = entries.iter().map(|entry| entry.size).sum();
    let (sha256, identity) = (Sha256::of(&artifact.bytes), archive.identity()?);
    let signer = match archive.signer()? {
        Some(signer) => Some(signer),
        None => or_warning(artifact.detached_signer(context.progress()), context),
    };
    let record = or_warning(Record::read(&artifact), context);
    artifact.warn_of_notices(context.progress());

    let mut text = Text::new();
    text.field("format", artifact.format.name());
    describe_package(&mut text, &metadata, context.shell.is_verbose());
    text.field(
        "entries",
        format_args!("{} ({})", entries.len(), units::size(unpacked_size)),
    );
    text.field("size", units::size(artifact.bytes.len() as u64));
    text.field(
        "time",
        archive
            .timestamp()
            .map(units::timestamp)
            .unwrap_or_default(),
    );
    text.field("sha256", sha256);
    if identity != sha256 {
        text.field("identity", identity);
    }
    text.field(
        "signer",
        signer.map_or_else(
            || "none".to_owned(),
            |signer| format!("{signer} (unchecked)"),
        ),
    );
    for (label, value) in &details {
        text.field(label, value);
    }
    if let Some(record) = &record {
        describe_build(&mut text, record, metadata.is_empty());
    }
    context.shell.print(&text)?;

    let view = (context.shell.is_json().then(|| archive.json_view()))
        .transpose()?
        .flatten()
        .and_then(|json| {
            // A number such as 1e999 is valid JSON that no float holds.
            serde_json::from_str::<serde_json::Value>(&json)
                .inspect_err(|error| {
                    context
                        .shell
                        .warn(format_args!("the view of its tables is left out: {error}"))
                })
                .ok()
        });
    Ok(Report::new()
        .with("format", artifact.format.name())
        .with("size", artifact.bytes.len())
        .with("sha256", sha256)
        .with("identity", identity)
        .with("timestamp", archive.timestamp())
        .with("entries", entries.len())
        .with("unpacked_size", unpacked_size)
        .with("signer", signer.map(|signer| signer.to_string()))
        .with("metadata", metadata)
        .with(
            "details",
            details
                .into_iter()
                .collect::<std::collections::BTreeMap<_, _>>(),
        )
        .with("record", record)
        .with("view", view))
}

/// One damaged part should not hide the rest.
fn or_warning<T>(part: Result<Option<T>>, context: &Invocation) -> Option<T> {
    part.inspect_err(|failure| context.shell.warn(failure.message()))
        .ok()
        .flatten()
}

fn describe_package(text: &mut Text, metadata: &Metadata, in_full: bool) {
    text.field("name", &metadata.name)
        .field("version", &metadata.version);
    text.field(
        "description",
        metadata
            .description
            .split_whitespace()
            .collect::<Vec<_>>()
            .join(" "),
    );
    text.field("authors", metadata.authors.join(", "))
        .field("licence", &metadata.license);
    let pairs = |pairs: &[(String, String)]| {
        pairs
            .iter()
            .map(|(name, value)| format!("{name}: {value}"))
            .collect()
    };
    let dependencies = metadata
        .dependencies
        .iter()
        .map(describe_dependency)
        .collect();
    let lists: [(&str, Vec<String>); 3] = [
        ("scripts", pairs(&metadata.scripts)),
        ("exports", pairs(&metadata.exports)),
        ("dependencies", dependencies),
    ];
    for (label, lines) in lists {
        if lines.len() > 8 && !in_full {
            text.field(label, format_args!("{} (-v lists them)", lines.len()));
            continue;
        }
        for (index, line) in lines.iter().enumerate() {
            text.field(if index == 0 { label } else { "" }, line);
        }
    }
}

fn describe_dependency(dependency: &Dependency) -> String {
    let marks = [
        (dependency.dev, " (dev)"),
        (dependency.optional, " (optional)"),
        (dependency.peer, " (peer)"),
    ];
    let marks: String = marks
        .into_iter()
        .filter_map(|(applies, mark)| applies.then_some(mark))
        .collect();
    format!("{} {}{marks}", dependency.name, dependency.requirement)
}

fn describe_build(text: &mut Text, record: &Record, name_packages: bool) {
    if name_packages || record.packages.len() > 1 {
        let packages: Vec<_> = record
            .packages
            .iter()
            .map(|package| format!("{} {}", package.name, package.version))
            .collect();
        text.field("packages", packages.join(", "));
    }
    let checkout = &record.source.checkout;
    text.field(
        "repository",
        record.source.repository.as_deref().unwrap_or_default(),
    );
    let changes = if checkout.dirty {
        " with uncommitted changes"
    } else {
        ""
    };
    text.field(
        "commit",
        format_args!("{}{changes}", checkout.commit.as_deref().unwrap_or("none")),
    );
    text.field(
        "workspace",
        checkout.workspace.as_deref().unwrap_or_default(),
    )
    .field(
        "directory",
        record.source.directory.as_deref().unwrap_or_default(),
    );
    let Some(build) = &record.build else { return };
    let options = &build.options;
    let switches = [
        (options.all_features, "--all-features"),
        (options.no_default_features, "--no-default-features"),
    ];
    let switches = switches
        .into_iter()
        .filter_map(|(is_on, flag)| is_on.then_some(flag));
    text.field("toolchain", &record.toolchain)
        .field("target", &options.target)
        .field("profile", &options.profile);
    text.field(
        "features",
        options
            .features
            .iter()
            .map(String::as_str)
            .chain(switches)
            .collect::<Vec<_>>()
            .join(" "),
    );
    text.field("rustflags", build.surroundings.rustflags.join(" "));
}
