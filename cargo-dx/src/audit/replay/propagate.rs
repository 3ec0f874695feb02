//! Putting another output in a unit's place, carrying it through the dependants, and taking it back.

use std::collections::BTreeSet;
use std::fs::{self, File, Metadata};
use std::io::{self, Write};
use std::path::Path;

use dx_core::{IoContext, pipeline};

use super::{Depth, Replayer};
use crate::audit::compare::output::{self, Output};
use crate::audit::compare::unit::Id;
use crate::error::Result;

/// The outputs that [`Replayer::install`] replaced, oldest first.
pub(crate) type Replaced = Vec<(Id, Output)>;

impl Replayer<'_> {
    /// Writes `output` in place of the unit's current one. Gives the one that it replaces, unless they are equal.
    pub fn install(&mut self, id: Id, output: &Output) -> Result<Option<Output>> {
        let old = self.current(id)?;
        if old == *output {
            return Ok(None);
        }
        for part in output::differing(&old, output) {
            let Some(file) = part.file() else {
                self.directives[id] =
                    String::from_utf8_lossy(output.get(part).map_or(&[], Vec::as_slice))
                        .into_owned();
                continue;
            };
            // Removed first, because cargo's copy of a final file is a hard link.
            let before = file.metadata().ok();
            let _ = fs::remove_file(file);
            if let Some(bytes) = output.get(part) {
                write_like(file, bytes, before).cannot("write", file)?;
            }
        }
        Ok(Some(old))
    }

    /// Installs `output` and rebuilds those of `among` that it changes, stopping wherever the change
    /// dies out. Notes all that it replaces in `replaced`, and says whether everything built.
    pub fn propagate(
        &mut self,
        id: Id,
        output: &Output,
        among: &BTreeSet<Id>,
        replaced: &mut Replaced,
    ) -> Result<bool> {
        replaced.extend(self.install(id, output)?.map(|old| (id, old)));
        let units = &self.graph.units;
        let mut waiting: BTreeSet<_> = among.range(id + 1..).copied().collect();
        while !waiting.is_empty() {
            let ready: Vec<_> = waiting
                .iter()
                .copied()
                .filter(|id| units[*id].differing_inputs.is_disjoint(&waiting))
                .collect();
            waiting.retain(|id| !ready.contains(id));
            let is_stale = |id: &Id| {
                replaced
                    .iter()
                    .any(|(changed, _)| units[*id].differing_inputs.contains(changed))
            };
            let stale: Vec<_> = ready.into_iter().filter(is_stale).collect();

            let mut runs = Vec::new();
            let rebuild = |(): &mut (), id: &Id| {
                Ok((
                    *id,
                    self.run(*id, Depth::Whole, &self.bases[*id].clone().into()),
                ))
            };
            pipeline::ordered(
                self.threads,
                &stale,
                || (),
                rebuild,
                |run| {
                    runs.push(run);
                    Ok(())
                },
            )?;
            for (id, run) in runs {
                let Some(run) = run? else { return Ok(false) };
                replaced.extend(self.install(id, &run.output)?.map(|old| (id, old)));
            }
        }
        Ok(true)
    }

    pub fn undo(&mut self, replaced: Replaced) -> Result<()> {
        replaced
            .iter()
            .rev()
            .try_for_each(|(id, old)| self.install(*id, old).map(drop))
    }
}

/// The file keeps its mode, and its time too: a macro may embed that.
fn write_like(path: &Path, bytes: &[u8], before: Option<Metadata>) -> io::Result<()> {
    fs::create_dir_all(path.parent().unwrap_or(path))?;
    let mut file = File::create(path)?;
    file.write_all(bytes)?;
    before.map_or(Ok(()), |before| {
        file.set_permissions(before.permissions())?;
        file.set_modified(before.modified()?)
    })
}
