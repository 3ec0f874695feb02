//! The text of a lock file, held to what its tables say.
//!
//! Literals are written out as they are, so a forged file could add a package, or give one another
//! source, that no listing shows. Reading the text back is what finds that.

use dx_core::Result;

use super::heap::Heap;
use super::lock::Lock;
use crate::error::malformed;
use crate::model::{Contents, Package};

/// Parsed, text can take seventy times its size, so shared items get less room here, in MiB.
const SLACK: usize = 4;

impl Lock {
    /// The text of the original lock file in `revision`.
    ///
    /// Unlike [`Contents::to_text`], it refuses a text that would install other packages than this
    /// file lists. Use it for a file from someone else.
    pub fn export(&self, revision: usize) -> Result<String> {
        let heap = Heap::with_slack(self.strings(), self.digests(), self.weight(), SLACK);
        let listed = self.contents_of(self.state_at(revision)?, &heap)?;
        let text = listed.to_text()?;
        let listed = installed(&listed);
        // An empty list of packages may have been stored as nothing, which no parser recognises.
        let says_nothing = |line: &str| line.trim().is_empty() || line.starts_with('#');
        if listed.is_empty() && text.split(['\n', '\r']).all(says_nothing) {
            return Ok(text);
        }
        let exported = Contents::parse(text.as_bytes())
            .map_err(|error| error.context("in the text that it exports"))?;
        let exported = installed(&exported);
        let agreeing = listed.iter().zip(&exported);
        let agreeing = agreeing
            .take_while(|(a, b)| identity(a) == identity(b))
            .count();
        let sides = [listed.get(agreeing), exported.get(agreeing)];
        match sides.into_iter().flatten().min_by_key(|odd| identity(odd)) {
            None => Ok(text),
            Some(odd) => Err(malformed(format!(
                "its tables and the text that it exports disagree on {odd}"
            ))
            .with_hint("do not trust it; import the original lock file again")),
        }
    }
}

/// Sorted, and without a root that is only the project itself.
fn installed(contents: &Contents) -> Vec<&Package> {
    let fetched_root = contents.root().filter(|root| root.source().is_some());
    let mut packages: Vec<_> = contents.packages().chain(fetched_root).collect();
    packages.sort_by_cached_key(|package| identity(package));
    packages
}

/// What decides which code goes where.
fn identity(package: &Package) -> impl Ord + '_ {
    (
        package.location(),
        package.real_name(),
        package.version(),
        package.source(),
        package.link(),
        package.checksums(),
    )
}
