//! The one table of archive formats.

use std::path::Path;

use dx_core::{Format, Refusal};

use crate::error::{Code, Failure, Result};
use crate::system::progress::Progress;

/// The formats that this build writes and reads. The first is the default.
static FORMATS: &[&dyn Format] = &[
    &dx_dxp::Dxp,
    &dx_classic::TarGz,
    &dx_classic::TarZst,
    &dx_classic::TarXz,
    &dx_classic::Zip,
    &dx_arcx::Arcx,
    #[cfg(feature = "dompkg")]
    &dx_dompkg::Dompkg,
    #[cfg(feature = "cpac")]
    &dx_cpac::Cpar,
];

/// Formats behind a cargo feature. They are recognised without it, to say how to turn it on.
static OPTIONAL: &[Optional] = &[
    Optional {
        name: "dompkg",
        magic: b"DOMPKG10",
        feature: "dompkg",
    },
    Optional {
        name: "cpar",
        magic: b"CPAR",
        feature: "cpac",
    },
];

/// The CPAC frames that are no archives, with the command that opens each.
static CPAC_FRAMES: &[(&[u8], &str)] = &[
    (b"CP\x01", "decompress"),
    (b"CPBL\x01", "decompress"),
    (b"CS\x01", "decompress"),
    (b"TP\x01", "decompress"),
    (b"CPHE\x01", "decrypt"),
];

struct Optional {
    name: &'static str,
    magic: &'static [u8],
    feature: &'static str,
}

/// How many bytes tell a format that has a magic number.
pub(crate) const HEAD_LEN: usize = 8;

/// Every format that is read. Plain tar comes first: it starts with the name of a file, which may
/// spell another format's magic.
fn readable() -> impl Iterator<Item = &'static dyn Format> {
    let only_read: [&dyn Format; 2] = [&dx_classic::Tar, &dx_classic::TarBz2];
    only_read.into_iter().chain(FORMATS.iter().copied())
}

pub(crate) fn all() -> &'static [&'static dyn Format] {
    FORMATS
}

pub(crate) fn default_format() -> &'static dyn Format {
    FORMATS[0]
}

pub(crate) fn names() -> impl Iterator<Item = &'static str> {
    let left_out = OPTIONAL
        .iter()
        .map(|optional| optional.name)
        .filter(|name| built_in(name).is_none());
    FORMATS.iter().map(|format| format.name()).chain(left_out)
}

pub(crate) fn name_list() -> String {
    names().collect::<Vec<_>>().join(", ")
}

fn built_in(name: &str) -> Option<&'static dyn Format> {
    FORMATS.iter().copied().find(|format| format.name() == name)
}

pub(crate) fn by_name(name: &str) -> Result<&'static dyn Format> {
    built_in(name).ok_or_else(
        || match OPTIONAL.iter().find(|optional| optional.name == name) {
            Some(optional) => feature_is_off(name, optional.feature),
            None => Failure::usage(format!("there is no format {name:?}"))
                .with_hint(format!("the formats are {}", name_list())),
        },
    )
}

/// As [`by_name`], for the artifact of a build, which can also be a bare executable.
pub(crate) fn for_release(name: &str) -> Result<&'static dyn Format> {
    match name {
        super::bare::NAME => Ok(&super::bare::Bare),
        _ => by_name(name),
    }
}

/// The name of the format whose extension `path` has.
pub(crate) fn name_for_path(path: &Path) -> Option<&'static str> {
    let file = path.file_name()?.to_string_lossy().to_ascii_lowercase();
    let has = |extension: &&str| {
        file.strip_suffix(extension)
            .is_some_and(|stem| stem.ends_with('.'))
    };
    names().find(|name| {
        built_in(name).map_or_else(|| has(name), |format| format.extensions().iter().any(has))
    })
}

/// The format to write: the one asked for, else the one that the output's name suggests.
pub(crate) fn for_output(
    asked: Option<&str>,
    output: Option<&Path>,
) -> Result<Option<&'static dyn Format>> {
    asked
        .or_else(|| output.and_then(name_for_path))
        .map(by_name)
        .transpose()
}

/// Whether a file that starts with `head` is an archive, if only for a build with other features.
pub(crate) fn is_archive(head: &[u8]) -> bool {
    readable().any(|format| format.recognizes(head))
        || OPTIONAL
            .iter()
            .any(|optional| head.starts_with(optional.magic))
}

/// The format of a file that starts with `head`. Its name plays no part.
pub(crate) fn recognize(head: &[u8]) -> Result<&'static dyn Format> {
    if let Some(format) = readable().find(|format| format.recognizes(head)) {
        return Ok(format);
    }
    if let Some(optional) = OPTIONAL
        .iter()
        .find(|optional| head.starts_with(optional.magic))
    {
        return by_name(optional.name);
    }
    if dx_delta::recognizes(head) {
        return Err(Failure::usage("this is a delta, not an archive")
            .with_hint("`cargo dx patch` applies it to the artifact that it was made from"));
    }
    if dx_dxl::Lock::detect(head) {
        return Err(Failure::usage("this is a DXL lock file, not an archive")
            .with_hint("`cargo dx lock` reads it"));
    }
    if let Some((_, command)) = CPAC_FRAMES
        .iter()
        .find(|(magic, _)| head.starts_with(magic))
    {
        if !cfg!(feature = "cpac") {
            return Err(feature_is_off("CPAC", "cpac"));
        }
        return Err(Refusal::InvalidHeader
            .because("this is one file in a CPAC frame, not an archive")
            .with_hint(format!("open it with `cargo dx {command}`"))
            .into());
    }
    if dx_classic::Zip::has_prefix(head) {
        return Ok(&dx_classic::Zip);
    }
    if let Some(refusal) = super::unread::refusal(head) {
        return Err(refusal.into());
    }
    let fault = if head.is_empty() {
        "the file is empty"
    } else {
        "this is not an archive in a known format"
    };
    Err(Refusal::InvalidHeader
        .because(fault)
        .with_hint(format!("the formats are {}", name_list()))
        .into())
}

/// The answer of a build without `feature` when it meets `what`.
pub(crate) fn feature_is_off(what: &str, feature: &str) -> Failure {
    Failure::new(Code::FeatureOff, format!("{what} is not in this build, because its specification has restrictive terms"))
        .with_hint(format!("if the terms suit you, run `cargo install --locked --path cargo-dx --features {feature}` in a checkout of cargo-dx"))
}

/// Catches an output whose name promises a format that it will not have.
pub(crate) fn check_output_name(
    output: Option<&Path>,
    format: Option<&str>,
    progress: &dyn Progress,
) -> Result<()> {
    let Some(output) = output else { return Ok(()) };
    if output.is_dir() {
        return Err(
            Failure::usage(format!("`{}` is a directory", output.display()))
                .with_hint("give the name of a file"),
        );
    }
    let is_other_archive = output.extension().is_some_and(|ending| {
        ["tar", "xz", "tbz2", "tbz", "bz2", "gz", "zst", "7z", "rar"]
            .iter()
            .any(|it| ending == *it)
    });
    match (name_for_path(output), format) {
        (Some(by_name), Some(format)) if by_name != format => {
            progress.warn(format_args!(
                "`{}` is named like {by_name} but will be {format}",
                output.display()
            ));
        }
        (None, None) if is_other_archive => {
            return Err(Failure::usage(format!(
                "no format has the extension of `{}`",
                output.display()
            ))
            .with_hint(format!("choose one with `--format`: {}", name_list())));
        }
        _ => {}
    }
    Ok(())
}
