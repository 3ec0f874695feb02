//! Applying a delta.

use std::io;

use dx_core::{
    Bytes, Cursor, Limits, Metadata, Output, Refusal, Remedy, Result, Sha256, Sha256Hasher, Spool,
    Tree,
};

use crate::content::{self, Flat};
use crate::header::{FileId, Header};
use crate::packing::format_named;
use crate::plan::{Attachment, Plan, invalid};
use crate::predict::Predictor;
use crate::spill::Spill;
use crate::{Options, window};

/// A delta whose hash holds and whose plan is sound.
///
/// That does not say who made it. Check the signature of what it gives, as of any download.
#[derive(Debug)]
pub struct Delta<'a> {
    header: Header,
    plan: Plan,
    windows: Cursor<'a>,
    len: u64,
}

impl<'a> Delta<'a> {
    /// Reads a whole delta file.
    pub fn open(file: &'a [u8]) -> Result<Self> {
        let (header, body) = Header::parse(file)?;
        let mut windows = Cursor::new(body, "the delta", Refusal::InvalidOffsets);
        let plan = Plan::decode(&mut windows)?;
        if plan.packing.is_none() && header.new.size != u64::from(content::size_of(&plan.new_spans))
        {
            return Err(invalid("gives another size than it declares"));
        }
        Ok(Self {
            header,
            plan,
            windows,
            len: file.len() as u64,
        })
    }

    /// The digest of the one file that it applies to.
    pub fn old_sha256(&self) -> Sha256 {
        Sha256(self.header.old.sha256)
    }

    /// The digest of the file that it gives.
    pub fn new_sha256(&self) -> Sha256 {
        Sha256(self.header.new.sha256)
    }

    /// The files that it carries along.
    pub fn attachments(&self) -> &[Attachment] {
        &self.plan.attachments
    }

    /// Writes the new file to `out`, which is empty. On failure, discard what was written.
    pub fn apply(&self, old: &Bytes, options: &Options, out: &mut dyn Output) -> Result<()> {
        match &self.plan.packing {
            Some(packing) => {
                let format = format_named(&packing.format, options)?;
                let tree = self.tree(old, options)?;
                packing.pack(format, &tree, options.read.threads, out)?;
            }
            None => self.decode(old, options, |window| Ok(out.write_all(window)?))?,
        }
        let mut hasher = Sha256Hasher::default();
        out.rewind()?;
        let size = io::copy(&mut io::BufReader::with_capacity(1 << 18, out), &mut hasher)?;
        if (size, hasher.finish()) != (self.header.new.size.get(), self.new_sha256()) {
            return Err(Refusal::HashMismatch
                .because("the delta does not give the file that it was made for")
                .with_hint("get the whole artifact instead"));
        }
        Ok(())
    }

    /// The entries and the metadata that [`apply`](Self::apply) would pack, or `None` if it packs
    /// nothing. Only the packed file is held to [`new_sha256`](Self::new_sha256).
    pub fn unpacked(&self, old: &Bytes, options: &Options) -> Result<Option<(Tree, &Metadata)>> {
        let packing = self.plan.packing.as_ref();
        (packing.map(|it| Ok((self.tree(old, options)?, &it.metadata)))).transpose()
    }

    fn tree(&self, old: &Bytes, options: &Options) -> Result<Tree> {
        let mut spill = Spill::new();
        self.decode(old, options, |window| spill.append(window))?;
        content::tree_of(&spill.into_bytes()?, &options.read.limits)
    }

    /// Gives `each` the new content, a checked window at a time.
    fn decode(
        &self,
        old: &Bytes,
        options: &Options,
        mut each: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        self.check_base(old)?;
        self.check_growth(&options.read.limits)?;
        let old = match &self.plan.old_format {
            Some(name) => {
                let archive = format_named(name, options)?.open(old.clone(), &options.keyless())?;
                Flat::of_tree(&Spool::read(&*archive)?)?.bytes
            }
            None => old.clone(),
        };
        if old.len() != content::size_of(&self.plan.old_spans) as usize {
            return Err(invalid(
                "expects more or less of the old content than there is",
            ));
        }
        let mut predictor = Predictor::new(&self.plan, &old)?;
        let (mut body, mut content) = (self.windows.clone(), Vec::new());
        for window in window::windows(&self.plan) {
            window.decode(&mut body, &old, &mut predictor, &mut content)?;
            each(&content)?;
        }
        body.finish()
    }

    fn check_base(&self, old: &[u8]) -> Result<()> {
        let given = FileId::of(old);
        if given == self.header.old {
            return Ok(());
        }
        let hint = match given == self.header.new {
            true => "this file is already the one that the delta gives",
            false => "give the release that it was made from, exactly as it was published",
        };
        Err(Refusal::WrongBase
            .because(format!(
                "the delta was made from a file with the SHA-256 {}, and this one has {}",
                self.old_sha256(),
                Sha256(given.sha256)
            ))
            .with_hint(hint))
    }

    /// A few bytes can ask for the old content many times over, so this is tighter than the cap on
    /// an archive, unless the limits are a plain size.
    fn check_growth(&self, limits: &Limits) -> Result<()> {
        let [old, new] = [&self.plan.old_spans, &self.plan.new_spans]
            .map(|spans| u64::from(content::size_of(spans)));
        let mut most = limits.max_expanded(old + self.len);
        if limits.max_ratio != 0 {
            most = most.min((32 << 20) + 4 * old + 100 * self.len);
        }
        if new <= most {
            return Ok(());
        }
        Err(Refusal::LimitExceeded
            .because(format!(
                "the delta would make {new} bytes out of {old}, past the cap of {most}"
            ))
            .with_remedy(Remedy::RaiseMaxSize, "if you trust the file, raise the cap"))
    }
}
