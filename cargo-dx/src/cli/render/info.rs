//! What a file says about itself, for people.

use dx_core::{Dependency, Metadata};

use crate::artifact::description::{ArchiveDescription, Description};
use crate::artifact::record::{Record, Tool};
use crate::cli::shell::Text;
use crate::system::units;

/// Adds the description to `text`. Long lists are only counted unless `in_full`.
pub(crate) fn describe(text: &mut Text, description: &Description, in_full: bool) {
    match description {
        Description::Archive(archive) => describe_archive(text, archive, in_full),
        Description::Lock {
            format,
            sha256,
            summary,
        } => {
            let holds = format!("{} version {}", summary.file_name, summary.lockfile_version);
            text.field("format", format)
                .field("holds", holds)
                .field("packages", summary.package_count)
                .field("edges", summary.edge_count)
                .field("revision", summary.revision)
                .field("size", units::size(summary.size))
                .field("sha256", sha256);
            if summary.compressed {
                text.field("compression", "zstd");
            }
            if summary.signer.is_some() {
                text.field("identity", summary.identity);
            }
            describe_signer(text, summary.signer.as_deref());
        }
    }
}

fn describe_archive(text: &mut Text, archive: &ArchiveDescription, in_full: bool) {
    text.field("format", archive.format);
    describe_package(text, &archive.metadata, in_full);
    let unpacked = units::size(archive.unpacked_size);
    let time = archive.timestamp.map(units::timestamp).unwrap_or_default();
    text.field("entries", format_args!("{} ({unpacked})", archive.entries))
        .field("size", units::size(archive.size))
        .field("time", time)
        .field("sha256", archive.sha256);
    if archive.identity != archive.sha256 {
        text.field("identity", archive.identity);
    }
    describe_signer(text, archive.signer.as_deref());
    for (label, value) in &archive.details {
        text.field(label, value);
    }
    if let Some(claim) = &archive.provenance {
        let changes = if claim.dirty {
            " with uncommitted changes"
        } else {
            ""
        };
        let commit = claim.commit.as_deref().unwrap_or("none");
        text.field("repository", claim.repository.as_deref().unwrap_or("none"))
            .field("commit", format_args!("{commit}{changes}"))
            .field("directory", claim.directory.as_deref().unwrap_or_default());
    }
    if let Some(record) = &archive.record {
        describe_build(text, record, archive.metadata.is_empty());
    }
    for binary in &archive.binaries {
        super::foreign::describe(text, binary, in_full);
    }
}

fn describe_signer(text: &mut Text, signer: Option<&str>) {
    match signer {
        Some(signer) => text.field("signer", format_args!("{signer} (unchecked)")),
        None => text.field("signer", "none"),
    };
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
        .field("profile", &options.profile)
        .field("contents", &record.pack.shape);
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
    let surroundings = &build.surroundings;
    if options.hermetic {
        let pinned = surroundings.tools.iter();
        let pinned = pinned.map(|(name, version)| format!(", {name} {version}"));
        text.field("hermetic", format_args!("yes{}", String::from_iter(pinned)));
    }
    for (label, tool) in [("linker", Tool::Linker), ("system", Tool::System)] {
        text.field(label, surroundings.tool(tool).unwrap_or_default());
    }
    let libraries = surroundings
        .crates
        .values()
        .flat_map(|it| it.libraries.values());
    for (index, library) in libraries.enumerate() {
        text.field(if index == 0 { "libraries" } else { "" }, library);
    }
}
