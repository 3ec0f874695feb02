//! Writing DXP encrypted, and seeing through the encryption to the package that was packed.

use dx_core::keys::PublicKey;
use dx_core::{
    Archive, Bytes, Capabilities, Edition, Format, IoContext, Metadata, Output, ReadOptions,
    Sha256, Tree, WriteOptions,
};
use dx_dxp::{Dxp, Package};

use super::keys::KeySource;
use super::{Artifact, Recipe};
use crate::error::{Failure, Result};

/// DXP whose writer encrypts, so that whatever writes a format can write this one.
struct Encrypted(Vec<PublicKey>);

/// The format that encrypts to `recipients`, in place of the `chosen` one. Without recipients, the
/// choice stands.
pub(crate) fn format_for(
    recipients: &[KeySource],
    chosen: Option<&'static dyn Format>,
    recipe: Recipe,
) -> Result<Option<&'static dyn Format>> {
    if recipients.is_empty() {
        return Ok(chosen);
    }
    if let Some(name) = chosen.map(Format::name).filter(|name| *name != Dxp.name()) {
        return Err(Failure::usage(format!("{name} cannot be encrypted"))
            .with_hint("write DXP, or leave out `--encrypt-to`"));
    }
    if recipe.rules().edition == Edition::First {
        let message = format!("recipe {} has no encryption", u64::from(recipe));
        return Err(Failure::usage(message).with_hint("leave out `--recipe`"));
    }
    let mut keys = KeySource::public_keys(recipients)?;
    keys.sort_by_key(|key| key.to_bytes());
    keys.dedup();
    let format = Encrypted(keys);
    // A key that will not do is found now, and not after a long build.
    let mut nowhere = std::io::Cursor::new(Vec::new());
    let (tree, metadata, options) = Default::default();
    format.write(&tree, &metadata, &options, &mut nowhere)?;
    Ok(Some(Box::leak(Box::new(format))))
}

fn temporary_file() -> dx_core::Result<std::fs::File> {
    tempfile::tempfile().cannot("create a file in", std::env::temp_dir())
}

impl Format for Encrypted {
    fn name(&self) -> &'static str {
        Dxp.name()
    }

    fn extensions(&self) -> &'static [&'static str] {
        Dxp.extensions()
    }

    fn capabilities(&self) -> Capabilities {
        Dxp.capabilities()
    }

    fn recognizes(&self, head: &[u8]) -> bool {
        Dxp.recognizes(head)
    }

    fn write(
        &self,
        tree: &Tree,
        metadata: &Metadata,
        options: &WriteOptions,
        out: &mut dyn Output,
    ) -> dx_core::Result<()> {
        // `convert` follows an old record's recipe, whose version cannot be encrypted.
        let options = options.with_edition(options.edition.max(Edition::Second));
        let mut plain = temporary_file()?;
        Dxp.write(tree, metadata, &options, &mut plain)?;
        dx_dxp::encrypt(&Bytes::map(&plain)?, &self.0, out)
    }

    fn open(&self, bytes: Bytes, options: &ReadOptions) -> dx_core::Result<Box<dyn Archive>> {
        Dxp.open(bytes, options)
    }

    fn sign(
        &self,
        archive: &[u8],
        key: &dx_core::keys::SigningKey,
        out: &mut dyn Output,
    ) -> dx_core::Result<()> {
        Dxp.sign(archive, key, out)
    }
}

impl Artifact {
    fn encrypted_package(&self) -> Option<Package> {
        let package = Package::from_bytes(self.bytes.clone(), &ReadOptions::default());
        package.ok().filter(Package::is_encrypted)
    }

    pub fn is_encrypted(&self) -> bool {
        self.encrypted_package().is_some()
    }

    /// The identity that it had before any encryption, which alone a rebuild can repeat.
    pub fn identity_in_the_clear(&self, options: &ReadOptions) -> Result<Sha256> {
        if !self.is_encrypted() {
            return Ok(self.archive.identity()?);
        }
        let mut plain = temporary_file()?;
        Package::from_bytes(self.bytes.clone(), options)?.decrypt(&mut plain)?;
        Ok(Sha256::of(&Bytes::map(&plain)?))
    }
}
