//! Getting the call and the directories ready for a replay, and putting the directories back.

use std::fs;
use std::path::{Path, PathBuf};

use dx_core::IoContext;

use super::Replayer;
use crate::audit::builds::call::Call;
use crate::audit::builds::directives;
use crate::audit::compare::unit::{Id, Unit};
use crate::audit::surroundings::factor::{Factor, Surroundings};
use crate::error::Result;

impl Replayer<'_> {
    /// The call that cargo would make from the current outputs, in the directories of `surroundings`.
    pub(super) fn call(&self, id: Id, surroundings: &Surroundings) -> Call {
        let unit = &self.graph.units[id];
        let mut call = unit.call().clone();
        let mut inputs = Vec::new();
        for script_id in unit
            .inputs
            .union(&unit.differing_inputs)
            .filter(|input| self.graph.units[**input].call().is_script)
        {
            let (script, current) = (&self.graph.units[*script_id], &self.directives[*script_id]);
            directives::apply(&mut call, script.call(), &script.directives[0], current);
            inputs.extend(directives::variables(current).map(|(name, _)| name.to_owned()));
        }
        // Cargo's job server is gone.
        call.env
            .extend(["CARGO_MAKEFLAGS", "MAKEFLAGS", "MFLAGS"].map(|name| (name.to_owned(), None)));

        // An input may name a file by its path in either build, and each build would have remapped that.
        let (first, second) = (
            self.directories(&Surroundings::default()),
            self.directories(&Surroundings::default().varying(&self.setup.factors)),
        );
        let (rules, args): (Vec<_>, Vec<_>) = call
            .args
            .iter()
            .cloned()
            .partition(|arg| arg.starts_with("--remap-path-prefix="));
        let mut call = Call { args, ..call }.relocated(
            &first.relocation_to(&self.directories(surroundings)),
            &inputs,
        );
        let to_second = first.relocation_to(&second);
        call.args.extend(
            rules
                .into_iter()
                .flat_map(|rule| [to_second.text(&rule), rule]),
        );
        call
    }

    /// Moves a unit's output into `temporary`, so that a replay cannot destroy it. Gives each path
    /// that was moved, and where to.
    pub(super) fn put_aside(
        &self,
        unit: &Unit,
        temporary: &Path,
    ) -> Result<Vec<(PathBuf, PathBuf)>> {
        let out_dir = unit.call().out_dir().filter(|_| unit.call().is_script);
        let checkout = self.directories(&Surroundings::default()).checkout;
        let places = unit
            .first
            .outputs
            .iter()
            .chain(&out_dir)
            .chain(&unit.written_elsewhere)
            .filter(|place| place.exists());
        let mut put_aside = Vec::new();
        for (number, place) in places.enumerate() {
            let kept = temporary.join(number.to_string());
            fs::rename(place, &kept).cannot("move", place)?;
            let was_checked_out = place
                .strip_prefix(&checkout)
                .map_or(unit.written_elsewhere.contains(place), |inside| {
                    self.sources.contains(inside)
                });
            if Some(place) == out_dir.as_ref() {
                fs::create_dir(place).cannot("create", place)?;
            } else if was_checked_out {
                fs::copy(&kept, place).cannot("copy", place)?;
            }
            put_aside.push((place.clone(), kept));
        }
        Ok(put_aside)
    }

    /// Runs `work` while the directories are where, and the sources as, `surroundings` says.
    pub(super) fn on_disk<T>(
        &self,
        surroundings: &Surroundings,
        work: impl FnOnce() -> T,
    ) -> Result<T> {
        let (home, away) = (
            self.directories(&Surroundings::default()),
            self.directories(surroundings),
        );
        let restamps =
            surroundings.has(&Factor::SourceTimes) || surroundings.has(&Factor::SourceModes);
        if restamps {
            self.sources.stamp(&home.checkout, self.setup, surroundings);
        }
        home.move_to(&away)?;
        home.forward_to(&away);
        let outcome = work();
        away.move_to(&home)?;
        away.forward_to(&home);
        if restamps {
            self.sources
                .stamp(&home.checkout, self.setup, &Surroundings::default());
        }
        Ok(outcome)
    }
}
