//! Following a suspect's change to the final files.

use memchr::memmem;

use super::{Investigation, key};
use crate::audit::blame::Suspect;
use crate::audit::compare::graph::DifferingFile;
use crate::audit::compare::output::{Footprint, Output, Part};
use crate::audit::compare::unit::Id;
use crate::audit::replay::{Depth, Replaced};
use crate::audit::report::excerpt::Excerpt;
use crate::audit::surroundings::factor::Influence;
use crate::error::Result;

/// What became of a suspect's change.
pub(super) enum Reach<'a> {
    Finals(Vec<&'a DifferingFile>, Box<Excerpt>),
    Nothing,
    Undecided,
}

/// A change in one unit's output.
struct Change {
    unit: Id,
    footprint: Footprint,
    /// The unit was compiled again to bring it out, so any noise of its own has changed too.
    has_fresh_noise: bool,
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
        let change = Change {
            unit: suspect.unit,
            footprint: Footprint::new(&self.baselines[&key(suspect)], &suspect.output),
            has_fresh_noise: suspect.depth == Depth::Expansion
                && suspect.influence != Influence::Unknown,
        };
        let reach = self.follow(&change, compiled.as_ref().unwrap_or(&suspect.output))?;
        if suspect.influence == Influence::Unknown && matches!(reach, Reach::Finals(..)) {
            self.unsteady.insert(suspect.unit);
        }
        Ok(reach)
    }

    /// Follows what a unit gave in the second build, where no replay could bring that out.
    pub(super) fn reach_of_second_build(&mut self, id: Id) -> Result<Reach<'a>> {
        let (unit, current) = (&self.replayer.graph.units[id], self.replayer.current(id)?);
        let mut output = current.clone();
        output.retain(|part, _| !unit.differences.contains_key(part));
        output.extend(unit.second_output());
        let change = Change {
            unit: id,
            footprint: Footprint::new(&current, &output),
            has_fresh_noise: false,
        };
        self.follow(&change, &output)
    }

    /// Carries `output` through the dependants, and leaves the build as it was.
    fn follow(&mut self, change: &Change, output: &Output) -> Result<Reach<'a>> {
        let mut replaced = Replaced::new();
        let reach =
            match self
                .replayer
                .propagate(change.unit, output, &self.on_the_way, &mut replaced)?
            {
                true => self.judge(change, &replaced)?,
                false => Reach::Undecided,
            };
        self.replayer.undo(replaced)?;
        Ok(reach)
    }

    /// Compiles a unit as in a suspect's experiment. Noise may happen to give the current output once.
    fn compile_differently(&self, suspect: &Suspect) -> Result<Option<Output>> {
        let current = self.replayer.current(suspect.unit)?;
        let mut output = None;
        for _ in 0..if suspect.influence.factor().is_some() {
            1
        } else {
            4
        } {
            output = self
                .replayer
                .run(suspect.unit, Depth::Whole, &suspect.experiment)?
                .map(|run| run.output);
            if output.as_ref() != Some(&current) {
                break;
            }
        }
        Ok(output)
    }

    /// Compares the current final files with what they `replaced`.
    fn judge(&self, change: &Change, replaced: &Replaced) -> Result<Reach<'a>> {
        // Rebuilt noise changes a final file by itself. Then the suspect's own text must be seen there.
        let was_rebuilt = |id: &Id| *id != change.unit || change.has_fresh_noise;
        let is_in_doubt = replaced
            .iter()
            .any(|(id, _)| self.unsteady.contains(id) && was_rebuilt(id));
        let signature = change.footprint.signature();
        let (mut files, mut excerpt) = (Vec::new(), None);
        for file in self.differing_files {
            let part = Part::File(file.file.clone());
            let Some(old) = replaced
                .iter()
                .find(|(id, _)| *id == file.unit)
                .and_then(|(_, old)| old.get(&part))
            else {
                continue;
            };
            let new = self
                .replayer
                .current(file.unit)?
                .remove(&part)
                .unwrap_or_default();
            let count = |bytes: &[u8], word: &str| memmem::find_iter(bytes, word).count();
            let shows = |word: &str| word.len() >= 4 && count(&new, word) > count(old, word);
            if *old != new && (!is_in_doubt || signature.is_some_and(shows)) {
                files.push(file);
                excerpt.get_or_insert_with(|| {
                    self.excerpter(file.unit, None).of_bytes(
                        file.name.clone(),
                        [old, &new],
                        Some(&change.footprint),
                    )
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
