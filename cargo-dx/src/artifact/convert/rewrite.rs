//! Writing an archive again in another format, with a warning for all that is lost on the way.

use std::path::Path;

use dx_core::{Level, Metadata, Output};

use super::{Package, TopFolder};
use crate::artifact::keys::KeySource;
use crate::artifact::sections::{self, Sections};
use crate::artifact::{self, Artifact, Recipe, Written, encryption, formats};
use crate::error::{Failure, Result};
use crate::system::context::Context;
use crate::system::epoch;

/// What to convert, and how.
pub(crate) struct Conversion<'a> {
    pub input: &'a Path,
    pub output: &'a Path,
    /// By default, the one that the output's name suggests.
    pub format: Option<&'a str>,
    pub level: Option<Level>,
    pub top_folder: TopFolder,
    /// Takes only the section for this target.
    pub target: Option<&'a str>,
    /// If there are any, one of these keys must have signed the input.
    pub trusted: &'a [KeySource],
    pub sign: Option<&'a KeySource>,
    /// If there are any, the output is encrypted to these keys.
    pub recipients: &'a [KeySource],
}

/// The result of a conversion.
#[derive(Debug, serde::Serialize)]
pub(crate) struct Converted {
    /// The input's format.
    pub from: &'static str,
    pub artifact: Written,
    pub entries: usize,
    pub metadata: Metadata,
}

impl Conversion<'_> {
    pub fn run(&self, context: &Context) -> Result<Converted> {
        let progress = context.progress();
        formats::check_output_name(Some(self.output), self.format, progress)?;
        let format = formats::for_output(self.format, Some(self.output))?;
        let format =
            encryption::format_for(self.recipients, format, Recipe::LATEST)?.ok_or_else(|| {
                Failure::usage(format!(
                    "the name `{}` does not say which format to write",
                    self.output.display()
                ))
                .with_hint(format!(
                    "give it an extension, or choose one with `--format`: {}",
                    formats::name_list()
                ))
            })?;
        let key = self.sign.map(KeySource::signing_key).transpose()?;
        let input = Artifact::open(self.input, &context.as_installers_read())?;
        let signer = input.verify(&KeySource::public_keys(self.trusted)?, progress)?;
        let (whole, stored) = (input.tree(progress)?, input.archive.metadata()?);
        let (content, stored) = match self.target {
            Some(target) => (
                Sections::section_of(&whole, target)?,
                sections::metadata_of(&input, target)?,
            ),
            None => (whole, stored),
        };
        let package = Package::new(
            content,
            stored.clone(),
            input.format.capabilities(),
            progress,
        )?;
        let tree = package.tree_for(format.capabilities(), self.top_folder, progress)?;
        // A new top folder can take a path past what readers accept.
        let mut paths = tree.items().iter().map(|item| item.path());
        paths.try_for_each(|path| context.read.limits.check_path(path))?;

        input
            .archive
            .inexpressible()?
            .into_iter()
            .for_each(|change| progress.warn(change));
        if input.format.name() != format.name() && input.archive.has_unknown_fields()? {
            progress.warn("fields that this version does not know are dropped");
        }
        if input.is_encrypted() && self.recipients.is_empty() {
            progress.warn("the result is not encrypted; `--encrypt-to` names its recipients");
        }
        let new_signer = key.as_ref().map(|key| key.public_key());
        if let Some(signer) = signer.filter(|signer| Some(*signer) != new_signer) {
            let remedy = if key.is_none() {
                "; `--sign` makes a new one"
            } else {
                ""
            };
            progress.warn(format_args!("the signature by {signer} is dropped, since it covers the bytes of the original{remedy}"));
        }
        let metadata = if format.capabilities().metadata {
            package.metadata
        } else {
            Metadata::default()
        };
        if metadata.is_empty() && !stored.is_empty() {
            progress.warn(format_args!("{} has no room for the package's metadata: its name, version, dependencies and the like", format.name()));
        }

        // With the record's recipe, level and time, a release comes out as `pack` would have written it.
        let (recipe, level, epoch) = match &package.record {
            Some(record) => (record.recipe, record.pack.level, record.epoch),
            None => (
                Recipe::LATEST,
                Level::Default,
                epoch::choose(input.archive.timestamp())?,
            ),
        };
        let level = self.level.unwrap_or(level);
        let options =
            recipe.write_options(level, epoch, context.read.optional_codec, context.threads());
        let (from, entries) = (input.format.name(), tree.items().len());
        // The input goes with the closure, since Windows cannot replace a file that is still mapped.
        let original =
            (from == format.name() && self.target.is_none()).then(|| input.bytes.clone());
        drop(input);
        let write = |out: &mut dyn Output| match original {
            Some(bytes) => format.rewrite(&{ bytes }, &tree, &metadata, &options, out),
            None => format.write(&tree, &metadata, &options, out),
        };
        let artifact = artifact::publish_with(self.output, format, write, key.as_ref(), progress)?;
        Ok(Converted {
            from,
            artifact,
            entries,
            metadata,
        })
    }
}
