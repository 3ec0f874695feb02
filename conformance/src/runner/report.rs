//! The results of a run, as a table and as JSON.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Mutex;
use std::time::Instant;

use serde::Serialize;
use serde_json::{Value, json};

use super::{Case, Kind, Outcome};

#[derive(Serialize)]
pub(super) struct Record {
    pub format: &'static str,
    pub kind: Kind,
    pub name: String,
    #[serde(flatten)]
    pub outcome: Outcome,
    pub seconds: f64,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    pub passed: usize,
    pub failed: usize,
    pub skipped: usize,
}

impl Tally {
    pub fn of<'a>(records: impl IntoIterator<Item = &'a Record>) -> Self {
        let mut tally = Self::default();
        for record in records {
            match record.outcome {
                Outcome::Passed => tally.passed += 1,
                Outcome::Failed(_) => tally.failed += 1,
                Outcome::Skipped(_) => tally.skipped += 1,
            }
        }
        tally
    }

    fn cell(self) -> String {
        let counts = [
            (self.passed, ""),
            (self.failed, " FAILED"),
            (self.skipped, " skipped"),
        ];
        let parts = counts.iter().filter(|(count, _)| *count > 0);
        let parts: Vec<_> = parts
            .map(|(count, word)| format!("{count}{word}"))
            .collect();
        if parts.is_empty() {
            "-".to_owned()
        } else {
            parts.join(", ")
        }
    }
}

/// Results in the order of the cases, so that those of one format are together.
pub(super) struct Report(pub Vec<Record>);

impl Report {
    /// Runs the cases on all cores.
    pub fn run(cases: &[Case]) -> Self {
        let queue = Mutex::new(cases.iter().enumerate());
        let done = Mutex::new(BTreeMap::new());
        let next = || queue.lock().expect("cases do not panic").next();
        std::thread::scope(|scope| {
            for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
                scope.spawn(|| {
                    while let Some((index, case)) = next() {
                        let start = Instant::now();
                        let outcome = case.run();
                        let (format, kind, name) = (case.format, case.kind, case.name.clone());
                        let seconds = start.elapsed().as_secs_f64();
                        let record = Record {
                            format,
                            kind,
                            name,
                            outcome,
                            seconds,
                        };
                        done.lock()
                            .expect("cases do not panic")
                            .insert(index, record);
                    }
                });
            }
        });
        Self(
            done.into_inner()
                .expect("cases do not panic")
                .into_values()
                .collect(),
        )
    }

    pub fn fail_skipped(&mut self) {
        for record in &mut self.0 {
            if let Outcome::Skipped(reason) = &record.outcome
                && record.kind != Kind::Optional
            {
                record.outcome = Outcome::Failed(format!("required, but skipped: {reason}"));
            }
        }
    }

    pub fn by_format(&self) -> impl Iterator<Item = (&'static str, &[Record])> {
        self.0
            .chunk_by(|a, b| a.format == b.format)
            .map(|records| (records[0].format, records))
    }

    /// A run in which nothing passed proves nothing, so it is no success.
    pub fn is_ok(&self) -> bool {
        let tally = Tally::of(&self.0);
        tally.failed == 0 && tally.passed > 0
    }

    pub fn to_json(&self) -> Value {
        let Tally {
            passed,
            failed,
            skipped,
        } = Tally::of(&self.0);
        json!({ "ok": self.is_ok(), "passed": passed, "failed": failed, "skipped": skipped, "cases": self.0 })
    }

    fn write_details(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut skips = BTreeMap::<_, Vec<_>>::new();
        for Record {
            format,
            kind,
            name,
            outcome,
            ..
        } in &self.0
        {
            match outcome {
                Outcome::Passed => {}
                Outcome::Skipped(reason) => skips.entry((format, reason)).or_default().push(name),
                Outcome::Failed(reason) => {
                    writeln!(f, "FAILED {format}/{}/{name}", kind.name())?;
                    for line in reason.lines() {
                        writeln!(f, "    {}", line.replace(char::is_control, "\u{fffd}"))?;
                    }
                }
            }
        }
        for ((format, reason), names) in skips {
            match names[..] {
                [name] => writeln!(f, "skipped {format}, {name}: {reason}")?,
                _ => writeln!(f, "skipped {format}, {} cases: {reason}", names.len())?,
            }
        }
        Ok(())
    }

    fn write_table(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kinds: BTreeSet<_> = self.0.iter().map(|record| record.kind).collect();
        let header = ["format"]
            .into_iter()
            .chain(kinds.iter().map(|kind| kind.name()));
        let mut rows: Vec<Vec<_>> = vec![header.map(str::to_owned).collect()];
        for (format, records) in self.by_format() {
            let cell = |kind: &Kind| Tally::of(records.iter().filter(|r| r.kind == *kind)).cell();
            rows.push(
                [format.to_owned()]
                    .into_iter()
                    .chain(kinds.iter().map(cell))
                    .collect(),
            );
        }
        let width = |column: usize| rows.iter().map(|row| row[column].len()).max().unwrap_or(0);
        for row in &rows {
            write!(f, "{:<1$}", row[0], width(0))?;
            for (column, cell) in row.iter().enumerate().skip(1) {
                write!(f, "  {cell:>0$}", width(column))?;
            }
            writeln!(f)?;
        }
        Ok(())
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Tally {
            passed,
            failed,
            skipped,
        } = Tally::of(&self.0);
        self.write_details(f)?;
        if failed + skipped > 0 {
            writeln!(f)?;
        }
        self.write_table(f)?;
        write!(f, "\n{passed} passed, {failed} failed")?;
        if skipped > 0 {
            write!(f, ", {skipped} skipped")?;
        }
        Ok(())
    }
}
