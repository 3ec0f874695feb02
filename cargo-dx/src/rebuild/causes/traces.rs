//! Recognising this machine and this moment in what a build made.

use std::env;
use std::ops::RangeInclusive;
use std::path::Path;
use std::time::{SystemTime, UNIX_EPOCH};

use memchr::memmem;

use super::Files;
use crate::build::Cause;
use crate::build::observe::has_word;
use crate::project::Project;
use crate::system::units;

/// A value from this length on is recognised inside a longer text.
const DISTINCT: usize = 8;
const DAY: u64 = 86_400;

/// What was true of the rebuild alone.
pub(crate) struct Traces {
    /// The seconds since 1970 in which it ran.
    period: RangeInclusive<u64>,
    /// Each with its cause and its name in a sentence. The more particular come first.
    values: Vec<(String, Cause, String)>,
}

impl Traces {
    /// Of a rebuild of `project` in `scratch` that has run from `start` until now.
    pub fn new(project: &Project, scratch: &Path, start: SystemTime) -> Self {
        let seconds =
            |time: SystemTime| time.duration_since(UNIX_EPOCH).map_or(0, |it| it.as_secs());
        let path = |path: &Path| Some(path.to_string_lossy().into_owned());
        let kernel = |name| std::fs::read_to_string(Path::new("/proc/sys/kernel").join(name)).ok();
        let variable = |names: [&str; 2]| names.into_iter().find_map(|name| env::var(name).ok());
        let known = [
            (path(scratch), Cause::BuildPath, "the path of the build"),
            (
                path(&project.toolchain.sysroot),
                Cause::BuildPath,
                "the path of the toolchain",
            ),
            (
                project.cargo_home.as_deref().and_then(path),
                Cause::CargoHome,
                "the path of the cargo home",
            ),
            (
                env::home_dir().as_deref().and_then(path),
                Cause::User,
                "the user's home directory",
            ),
            (
                variable(["USER", "USERNAME"]),
                Cause::User,
                "the user's name",
            ),
            (
                kernel("hostname").or(variable(["HOSTNAME", "COMPUTERNAME"])),
                Cause::Host,
                "the machine's name",
            ),
            (kernel("osrelease"), Cause::Host, "the machine's kernel"),
        ];
        let known = known.into_iter().filter_map(|(value, cause, what)| {
            Some((value?.trim().to_owned(), cause, what.to_owned()))
        });
        let variables = env::vars_os().filter_map(|(name, value)| {
            let (name, value) = (name.into_string().ok()?, value.into_string().ok()?);
            let cause = match name.as_str() {
                "LOGNAME" => Cause::User,
                "HOSTNAME" => Cause::Host,
                _ => Cause::Environment,
            };
            Some((value, cause, format!("the value of the variable {name}")))
        });
        Self {
            period: seconds(start)..=seconds(SystemTime::now()),
            values: known
                .chain(variables)
                .filter(|(value, ..)| value.len() >= 3)
                .collect(),
        }
    }

    /// What `text`, which a crate made, has of this rebuild.
    pub(super) fn in_text(&self, text: &str) -> Option<(Cause, String)> {
        let has = |value: &str, cause| match cause {
            Cause::Environment if value.len() < DISTINCT => text == value,
            _ => has_word(text, value) || (value.len() >= DISTINCT && text.contains(value)),
        };
        let mut values = self
            .values
            .iter()
            .filter(|(value, cause, _)| has(value, *cause));
        match values.next() {
            Some((_, cause, what)) if *cause != Cause::Environment => Some((*cause, what.clone())),
            _ if self.times_in(text.as_bytes()).next().is_some() => Some(clock()),
            value => value.map(|(_, cause, what)| (*cause, what.clone())),
        }
    }

    /// A path or a time of this rebuild that our files have and the maker's do not.
    pub(super) fn in_files(&self, files: &Files<'_>) -> Option<(Cause, String)> {
        let has = |files: &[&[u8]], text: &[u8]| {
            files.iter().any(|file| memmem::find(file, text).is_some())
        };
        let mut paths = self
            .values
            .iter()
            .filter(|(_, cause, _)| [Cause::BuildPath, Cause::CargoHome].contains(cause));
        let is_ours = |text: &str| {
            text.len() >= DISTINCT
                && has(files.ours, text.as_bytes())
                && !has(files.theirs, text.as_bytes())
        };
        if let Some((_, cause, what)) = paths.find(|(path, ..)| is_ours(path)) {
            return Some((*cause, what.clone()));
        }
        let mut times = files.ours.iter().flat_map(|file| self.times_in(file));
        times.any(|time| !has(files.theirs, time)).then(clock)
    }

    /// The parts of `bytes` that spell a moment of the rebuild: as seconds or finer, as a time of
    /// day or as a date. The build's time zone is UTC.
    fn times_in<'a>(&self, bytes: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
        let (start, end) = (*self.period.start(), *self.period.end());
        let dates = [units::date(start), units::date(end)];
        let number = |digits: &[u8]| str::from_utf8(digits).ok()?.parse::<u64>().ok();
        let runs = bytes.split(|byte| !byte.is_ascii_digit() && !b":-".contains(byte));
        runs.filter(|run| run.len() >= 8).filter(move |run| {
            let is_time_of_day = |it: &[u8]| {
                let second = number(&it[..2])? * 3600 + number(&it[3..5])? * 60 + number(&it[6..])?;
                (it[2] == b':'
                    && it[5] == b':'
                    && (second + DAY - start % DAY) % DAY <= end - start)
                    .then_some(())
            };
            run.windows(10).any(|it| {
                number(it).is_some_and(|it| self.period.contains(&it))
                    || dates.iter().any(|date| date.as_bytes() == it)
            }) || run.windows(8).any(|it| is_time_of_day(it).is_some())
        })
    }
}

fn clock() -> (Cause, String) {
    (Cause::Clock, "the time of the build".to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_moments_of_the_rebuild_are_its_time() {
        // From 2023-11-14T23:59:50Z until after midnight.
        let traces = Traces {
            period: 1_700_006_390..=1_700_006_410,
            values: Vec::new(),
        };
        for text in [
            "at 1700006400",
            "1700006395123ms",
            "Tue 23:59:55",
            "T00:00:05Z",
            "v1 (2023-11-15)",
        ] {
            assert_eq!(traces.in_text(text), Some(clock()), "{text}");
        }
        for text in [
            "1700006389",
            "23:59:49",
            "00:00:11",
            "2023-11-13",
            "--------",
            "23-59-55",
        ] {
            assert_eq!(traces.in_text(text), None, "{text}");
        }
    }
}
