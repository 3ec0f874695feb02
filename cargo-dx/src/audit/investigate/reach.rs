//! Following a suspect's change to the final files.

use memchr::memmem;

use super::{Final, Investigation, key};
use crate::audit::blame::Suspect;
use crate::audit::excerpt::Excerpt;
use crate::audit::factor::Lever;
use crate::audit::graph::Id;
use crate::audit::lab::{Depth, Replaced};
use crate::audit::output::{Footprint, Output, Part};
use crate::failure::Result;

/// What became of a suspect's change.
pub(super) enum Reach<'a> {
    Finals(Vec<&'a Final>, Box<Excerpt>),
    Nothing,
    Undecided,
}

impl<'a> Investigation<'a> {
    pub(super) fn reach(&mut self, suspect: &Suspect) -> Result<Reach<'a>> {
        let compiled = match suspect.depth {
            Depth::Whole => None,
            Depth::Expansion => match self.compile_differently(suspect)? {
                None => return Ok(Reach::Undecided),
                output => output,
            },
        };
        let mut replaced = Replaced::new();
        let is_built = self.lab.spread(
            suspect.unit,
            compiled.as_ref().unwrap_or(&suspect.output),
            &self.live,
            &mut replaced,
        )?;
        let reach = if is_built {
            self.judge(suspect, &replaced)?
        } else {
            Reach::Undecided
        };
        self.lab.undo(replaced)?;
        if suspect.lever == Lever::Unknown && matches!(reach, Reach::Finals(..)) {
            self.restless.insert(suspect.unit);
        }
        Ok(reach)
    }

    /// Compiles a unit as in a suspect's trial. Noise may happen to give the standing output once.
    fn compile_differently(&self, suspect: &Suspect) -> Result<Option<Output>> {
        let standing = self.lab.current(suspect.unit)?;
        let mut output = None;
        for _ in 0..if suspect.lever.factor().is_some() {
            1
        } else {
            4
        } {
            output = self
                .lab
                .run(suspect.unit, Depth::Whole, &suspect.trial)?
                .map(|run| run.output);
            if output.as_ref() != Some(&standing) {
                break;
            }
        }
        Ok(output)
    }

    /// Compares the final files as they stand with what they `replaced`.
    fn judge(&self, suspect: &Suspect, replaced: &Replaced) -> Result<Reach<'a>> {
        // Rebuilt noise changes a final file by itself. Then the suspect's own text must be seen there.
        let was_rebuilt = |id: &Id| {
            *id != suspect.unit
                || (suspect.depth == Depth::Expansion && suspect.lever != Lever::Unknown)
        };
        let is_in_doubt = replaced
            .iter()
            .any(|(id, _)| self.restless.contains(id) && was_rebuilt(id));
        let footprint =
            is_in_doubt.then(|| Footprint::new(&self.baselines[&key(suspect)], &suspect.output));
        let (mut files, mut excerpt) = (Vec::new(), None);
        for file in self.finals {
            let part = Part::File(file.file.clone());
            let Some(old) = replaced
                .iter()
                .find(|(id, _)| *id == file.unit)
                .and_then(|(_, old)| old.get(&part))
            else {
                continue;
            };
            let new = self
                .lab
                .current(file.unit)?
                .remove(&part)
                .unwrap_or_default();
            let count = |bytes: &[u8], word: &str| memmem::find_iter(bytes, word).count();
            let shows = |footprint: &Footprint| {
                footprint
                    .signature()
                    .is_some_and(|word| word.len() >= 4 && count(&new, word) > count(old, word))
            };
            if *old != new && footprint.as_ref().is_none_or(shows) {
                files.push(file);
                excerpt.get_or_insert_with(|| {
                    self.excerpter(file.unit, None)
                        .of_bytes(file.name.clone(), [old, &new])
                });
            }
        }
        Ok(match excerpt {
            Some(excerpt) => Reach::Finals(files, Box::new(excerpt)),
            None if is_in_doubt => Reach::Undecided,
            None => Reach::Nothing,
        })
    }
}
