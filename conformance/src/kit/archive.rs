//! The suite that any [`Format`] gets for free.

use std::io::Cursor;

use anyhow::{Context, Result, bail, ensure};
use arbitrary::Unstructured;
use dx_core::{
    Discard, EntryDigest, EntryKind, Format, Item, Level, Limits, Metadata, ReadOptions, Sha256,
    Spool, Threads, Tree, digest_entries,
    keys::{PublicKey, SigningKey},
};
use serde_json::{Value, json};

use super::{Sample, every_flip, every_truncation, same_bytes, samples, trees};
use crate::runner::first_difference;
use crate::{Params, Suite, Vector};

/// The parameter of a vector that may use a codec which its format leaves off by default.
pub const ALLOW_ZSTD: &str = "allow_zstd";

/// The parameter of a vector that must be signed by this Ed25519 key, given in hex.
pub const TRUSTED_KEY: &str = "trusted_key";

/// The parameter of an encrypted vector: the seed, in hex, of the Ed25519 key to open it with.
pub const IDENTITY: &str = "identity";

/// What a format promises about a file with one flipped bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Damage {
    /// Every byte is checked, so the file is refused.
    Refused,
    /// Some bytes are unchecked, but a file that is accepted has the same entries.
    Harmless,
    /// Names or kinds are unchecked too, but a file that is accepted has the same contents.
    ContentKept,
}

/// Limits under which a fuzzer's input is quick to read.
pub fn fuzz_limits() -> Limits {
    let mut limits = Limits::default();
    (limits.max_size, limits.max_ratio) = (8 << 20, 1);
    (limits.max_entries, limits.max_table_size) = (10_000, 8 << 20);
    limits
}

/// An archive format under test.
#[derive(Clone, Copy)]
pub struct Archiver {
    format: &'static dyn Format,
    damage: Damage,
    fit_metadata: fn(Metadata) -> Metadata,
}

impl Archiver {
    /// Tests `format`, which makes this promise about damage.
    pub const fn new(format: &'static dyn Format, damage: Damage) -> Self {
        Self {
            format,
            damage,
            fit_metadata: std::convert::identity,
        }
    }

    /// For a format that keeps only some metadata, or needs some: `fit` is applied to each sample.
    #[must_use]
    pub const fn with_metadata(self, fit: fn(Metadata) -> Metadata) -> Self {
        Self {
            fit_metadata: fit,
            ..self
        }
    }

    /// A suite with the shared valid vectors, determinism checks and properties. The format adds
    /// its invalid vectors, its interop steps and a fuzz target that calls [`fuzz`](Self::fuzz).
    pub fn suite(self) -> Suite {
        let read = move |file: &[u8], params: &_| Ok(self.read_with(file, params)?);
        let mut suite = Suite::new(self.format.name(), self.format.extensions()[0], read);

        self.valid(&mut suite, "no-entries", Sample::default);
        self.valid(&mut suite, "one-file", samples::one_file);
        self.valid(&mut suite, "empty-files", samples::empty_files);
        self.valid(&mut suite, "kinds", samples::kinds);
        self.valid(&mut suite, "names", samples::names);
        for level in Level::ALL {
            self.valid(&mut suite, format!("package-{}", level.name()), move || {
                samples::package().at(level)
            });
        }
        if self.format.capabilities().signature {
            self.valid(&mut suite, "signed", || samples::kinds().signed());
            suite.determinism("signing", move || self.check_signing());
        }

        for level in [Level::Fast, Level::Default] {
            suite.determinism(format!("threads-{}", level.name()), move || {
                self.check_threads(samples::large().at(level))
            });
        }
        suite.determinism("repack", move || self.check_repack(&samples::package()));

        suite.property(
            "round-trip",
            32,
            || trees::samples(6000),
            move |sample| self.round_trip(&sample),
        );
        suite.exhaustive("damage", move || {
            self.check_damage(&self.write(&samples::kinds())?)
        });
        suite
    }

    /// Adds a valid vector that is written from `sample`.
    pub fn valid(
        self,
        suite: &mut Suite,
        name: impl Into<String>,
        sample: impl Fn() -> Sample + Clone + Send + Sync + 'static,
    ) -> &mut Vector {
        let again = sample.clone();
        suite.valid(
            name,
            move || self.write(&sample()),
            move || self.expect(&again()),
        )
    }

    /// The part of `sample` that the format can hold.
    pub fn fit(self, sample: &Sample) -> Result<Sample> {
        let can = self.format.capabilities();
        let items = sample
            .tree
            .items()
            .iter()
            .cloned()
            .filter_map(|item| match item.kind() {
                EntryKind::Executable if !can.executables => Some(item.with_kind(EntryKind::File)),
                EntryKind::Symlink if !can.symlinks => None,
                EntryKind::Directory if !can.directories => None,
                _ => Some(item),
            });
        let metadata = if can.metadata {
            sample.metadata.clone()
        } else {
            Metadata::default()
        };
        let (tree, metadata) = (Tree::new(items.collect())?, (self.fit_metadata)(metadata));
        Ok(Sample {
            tree,
            metadata,
            ..*sample
        })
    }

    /// Writes the part of `sample` that the format can hold.
    pub fn write(self, sample: &Sample) -> Result<Vec<u8>> {
        let Sample {
            tree,
            metadata,
            options,
            signed,
        } = self.fit(sample)?;
        let mut file = Cursor::new(Vec::new());
        self.format.write(&tree, &metadata, &options, &mut file)?;
        if signed {
            self.sign(file.get_ref())
        } else {
            Ok(file.into_inner())
        }
    }

    fn sign(self, file: &[u8]) -> Result<Vec<u8>> {
        let mut signed = Cursor::new(Vec::new());
        self.format.sign(file, &samples::key(), &mut signed)?;
        Ok(signed.into_inner())
    }

    /// What a reader must find in an archive of `sample`, worked out without the format.
    pub fn expect(self, sample: &Sample) -> Result<Value> {
        let Sample {
            tree,
            metadata,
            signed,
            ..
        } = self.fit(sample)?;
        Ok(describe(
            &digests(&tree)?,
            &metadata,
            signed.then(|| samples::key().public_key()),
        ))
    }

    /// Verifies an archive and describes it.
    pub fn read(self, file: &[u8]) -> dx_core::Result<Value> {
        self.read_with(file, &Params::new())
    }

    fn read_with(self, file: &[u8], params: &Params) -> dx_core::Result<Value> {
        let mut options = ReadOptions::default();
        options.optional_codec = params.contains_key(ALLOW_ZSTD);
        let key = |name: &str| {
            let mut key = [0; 32];
            let decoded = hex::decode_to_slice(params.get(name)?, &mut key).map(|()| key);
            Some(decoded.map_err(|error| dx_core::Error::unusable(format!("{name}: {error}"))))
        };
        if let Some(seed) = key(IDENTITY) {
            options.identities = vec![SigningKey::from_seed(seed?)].leak();
        }
        let archive = self.format.open(file.to_vec().into(), &options)?;
        let signer = archive.verify()?.signer;
        if let Some(trusted) = key(TRUSTED_KEY) {
            PublicKey::require(signer, &[PublicKey::from_bytes(trusted?)])?;
        }
        Ok(describe(
            &digest_entries(&*archive)?,
            &archive.metadata()?,
            signer,
        ))
    }

    /// Checks that every way of reading an archive of `sample` gives `sample` back.
    pub fn round_trip(self, sample: &Sample) -> Result<()> {
        let file = self.write(sample).context("writing")?;
        ensure!(
            self.format.recognizes(&file[..file.len().min(8)]),
            "the format does not recognise its file"
        );
        if let Some(difference) = first_difference(&self.expect(sample)?, &self.read(&file)?) {
            bail!("read wrongly at ${difference}");
        }
        let (tree, options) = (self.fit(sample)?.tree, ReadOptions::default());

        let spool = Spool::new()?;
        self.format
            .stream(&mut &file[..], &options, &spool)
            .context("streaming")?;
        ensure!(
            digests(&spool.into_tree()?)? == digests(&tree)?,
            "streaming gives another tree"
        );

        let archive = self.format.open(file.into(), &options)?;
        let listed = archive.entries()?;
        ensure!(
            listed.iter().eq(tree.items().iter().map(Item::entry)),
            "the listing is {listed:?}"
        );
        for item in tree.items() {
            let mut content = Vec::new();
            let found = archive.read(item.path(), &mut content)?;
            ensure!(
                found.as_ref() == Some(item.entry()),
                "looking up {:?} gives {found:?}",
                item.path()
            );
            same_bytes(&item.content().to_vec()?, &content)
                .with_context(|| format!("in {:?}", item.path()))?;
        }
        Ok(())
    }

    /// Checks that one thread and several give the same bytes, and that those read back.
    pub fn check_threads(self, mut sample: Sample) -> Result<()> {
        sample.options.threads = Threads::ONE;
        let alone = self.write(&sample)?;
        sample.options.threads = Threads::new(5);
        same_bytes(&alone, &self.write(&sample)?).context("with five threads")?;
        ensure!(
            self.read(&alone)? == self.expect(&sample)?,
            "the archive does not read back"
        );
        Ok(())
    }

    fn check_repack(self, sample: &Sample) -> Result<()> {
        let file = self.write(sample)?;
        let archive = self
            .format
            .open(file.clone().into(), &ReadOptions::default())?;
        let again = Sample {
            tree: Spool::read(&*archive)?,
            metadata: archive.metadata()?,
            ..*sample
        };
        same_bytes(&file, &self.write(&again)?)
    }

    fn check_signing(self) -> Result<()> {
        let plain = self.write(&samples::package())?;
        let signed = self.sign(&plain)?;
        same_bytes(&signed, &self.sign(&signed)?).context("after signing again")?;
        let identity = |file: Vec<u8>| {
            self.format
                .open(file.into(), &ReadOptions::default())?
                .identity()
        };
        ensure!(
            identity(plain)? == identity(signed)?,
            "signing changed the identity"
        );
        Ok(())
    }

    /// Checks the format's promise on every flip of `file`, and that every truncation is refused.
    pub fn check_damage(self, file: &[u8]) -> Result<()> {
        let contents = |found: &Value| {
            let entries = found["entries"].as_array().into_iter().flatten();
            let mut digests: Vec<_> = entries.map(|entry| entry["sha256"].to_string()).collect();
            digests.sort();
            digests
        };
        let intact = self.read(file)?;
        let check = |copy: &[u8], promise| match (self.read(copy), promise) {
            (Err(error), _) if error.refusal().is_some() => Ok(()),
            (Err(error), _) => bail!("failed without a refusal code: {error}"),
            (Ok(found), Damage::Harmless) if found["entries"] == intact["entries"] => Ok(()),
            (Ok(found), Damage::ContentKept) if contents(&found) == contents(&intact) => Ok(()),
            (Ok(found), _) => bail!("accepted, as {found}"),
        };
        every_flip(file, |copy| check(copy, self.damage))?;
        every_truncation(file, |copy| check(copy, Damage::Refused))
    }

    /// A fuzz body: reads input that has the format's magic, and round-trips a tree made from any other.
    pub fn fuzz(self, input: &[u8]) {
        self.fuzz_read(input);
        if !self.format.recognizes(input)
            && let Ok(mut sample) = trees::arbitrary_sample(&mut Unstructured::new(input))
        {
            sample.options.threads = Threads::ONE;
            self.round_trip(&sample)
                .expect("a tree comes back as it went in");
        }
    }

    /// A fuzz body: no way of reading `file` panics, and all of them work if it verifies.
    ///
    /// To get the fuzzer past a checksum, call this again on a copy with the checksum mended.
    pub fn fuzz_read(self, file: &[u8]) {
        let mut options = ReadOptions::default();
        (options.limits, options.threads) = (fuzz_limits(), Threads::ONE);
        let _ = self.format.stream(&mut &file[..], &options, &Discard);
        let Ok(archive) = self.format.open(file.to_vec().into(), &options) else {
            return;
        };
        let _ = (
            archive.metadata(),
            archive.details(),
            archive.signer(),
            archive.identity(),
        );
        let (listed, unpacked) = (archive.entries(), digest_entries(&*archive));
        let look_up = |entry: &dx_core::Entry| {
            let mut content = Vec::new();
            archive
                .read(&entry.path, &mut content)
                .map(|found| (found, Sha256::of(&content)))
        };
        let looked_up: Vec<_> = listed.iter().flatten().take(8).map(look_up).collect();
        if archive.verify().is_ok() && !archive.is_locked() {
            let unpacked = unpacked.expect("a verified archive unpacks");
            let listed = listed.expect("a verified archive lists");
            assert!(
                listed
                    .iter()
                    .eq(unpacked.iter().map(|digest| &digest.entry)),
                "listing and unpacking differ"
            );
            for (found, digest) in looked_up.into_iter().zip(unpacked) {
                assert_eq!(
                    found.expect("a verified entry reads"),
                    (Some(digest.entry), digest.sha256)
                );
            }
        }
    }
}

fn digests(tree: &Tree) -> Result<Vec<EntryDigest>> {
    let digest = |item: &Item| {
        Ok(EntryDigest {
            entry: item.entry().clone(),
            sha256: Sha256::of(&item.content().to_vec()?),
        })
    };
    tree.items().iter().map(digest).collect()
}

fn describe(entries: &[EntryDigest], metadata: &Metadata, signer: Option<PublicKey>) -> Value {
    let mut description = json!({ "entries": entries });
    if !metadata.is_empty() {
        description["metadata"] = json!(metadata);
    }
    if let Some(signer) = signer {
        description["signer"] = hex::encode(signer.to_bytes()).into();
    }
    description
}
