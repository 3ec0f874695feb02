//! One part of the page: its tables, its targets, and how its numbers are written.

/// What a measured ratio or figure should be.
#[derive(Clone, Copy, Debug)]
pub enum Bound {
    AtLeast(f64),
    AtMost(f64),
}

#[derive(Debug)]
pub struct Target {
    pub what: String,
    pub measured: f64,
    pub bound: Bound,
}

impl Target {
    pub fn is_met(&self) -> bool {
        match self.bound {
            Bound::AtLeast(least) => self.measured >= least,
            Bound::AtMost(most) => self.measured <= most,
        }
    }

    fn row(&self) -> Vec<String> {
        let bound = match self.bound {
            Bound::AtLeast(least) => format!("≥ {least}"),
            Bound::AtMost(most) => format!("≤ {most}"),
        };
        let verdict = if self.is_met() { "met" } else { "**missed**" };
        vec![
            self.what.clone(),
            bound,
            number(self.measured),
            verdict.to_owned(),
        ]
    }
}

#[derive(Debug, Default)]
pub struct Section {
    /// The name in its markers. What precedes a `-` is its group.
    pub id: String,
    pub targets: Vec<Target>,
    /// The file name and text of a plot.
    pub plot: Option<(String, String)>,
    paragraphs: Vec<String>,
}

impl Section {
    pub fn new(id: String, title: &str) -> Self {
        Self {
            id: id.to_lowercase(),
            paragraphs: vec![format!("### {title}")],
            ..Self::default()
        }
    }

    pub fn paragraph(&mut self, text: impl Into<String>) {
        self.paragraphs.push(text.into());
    }

    pub fn table(&mut self, head: &[&str], rows: impl IntoIterator<Item = Vec<String>>) {
        self.paragraphs.extend(table(head, rows));
    }

    /// Adds a target, unless a tool that it compares with did not run.
    pub fn target(&mut self, what: impl Into<String>, measured: Option<f64>, bound: Bound) {
        self.targets.extend(measured.map(|measured| Target {
            what: what.into(),
            measured,
            bound,
        }));
    }

    pub fn markdown(&self) -> String {
        let targets = table(
            &["Target", "Bound", "Measured", "Verdict"],
            self.targets.iter().map(Target::row),
        );
        let paragraphs: Vec<_> = self.paragraphs.iter().cloned().chain(targets).collect();
        paragraphs.join("\n\n")
    }
}

/// Leaves out the columns that are empty in every row.
fn table(head: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> Option<String> {
    let rows: Vec<_> = rows.into_iter().collect();
    let is_used = |column: &usize| rows.iter().any(|row| !row[*column].is_empty());
    let columns: Vec<_> = (0..head.len()).filter(is_used).collect();
    let line = |cell: &dyn Fn(usize) -> String| {
        let cells: Vec<_> = columns
            .iter()
            .map(|&column| cell(column).replace('|', "\\|"))
            .collect();
        format!("| {} |", cells.join(" | "))
    };
    let is_figure =
        |column: usize| !rows[0][column].starts_with(|c: char| c.is_alphabetic() || c == '*');
    let mut lines = vec![
        line(&|column| head[column].to_owned()),
        line(&|column| {
            if column > 0 && is_figure(column) {
                "--:"
            } else {
                "---"
            }
            .to_owned()
        }),
    ];
    lines.extend(rows.iter().map(|row| line(&|column| row[column].clone())));
    (!rows.is_empty()).then(|| lines.join("\n"))
}

/// Three significant digits, or the whole number with separators.
pub fn number(value: f64) -> String {
    let decimals = match value {
        ..0.9995 => 3,
        ..9.995 => 2,
        ..99.95 => 1,
        _ => return whole(value.round() as u64),
    };
    format!("{value:.decimals$}")
}

pub fn whole(value: u64) -> String {
    match value {
        ..1000 => value.to_string(),
        _ => format!("{},{:03}", whole(value / 1000), value % 1000),
    }
}

pub fn time(seconds: f64) -> String {
    let units = [(1.0, "s"), (1e-3, "ms"), (1e-6, "µs")];
    let (scale, unit) = units
        .into_iter()
        .find(|(scale, _)| seconds >= *scale)
        .unwrap_or((1e-9, "ns"));
    format!("{} {unit}", number(seconds / scale))
}

pub fn megabytes(bytes: u64) -> f64 {
    bytes as f64 / 1e6
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_three_digits() {
        assert_eq!(
            [0.25, 1.234, 9.999, 99.96, 1_234_567.0].map(number),
            ["0.250", "1.23", "10.0", "100", "1,234,567"]
        );
        assert_eq!(
            [2.5, 0.0123, 4.56e-8].map(time),
            ["2.50 s", "12.3 ms", "45.6 ns"]
        );
    }

    #[test]
    fn a_target_is_met_missed_or_absent() {
        let mut section = Section::new("a".to_owned(), "A");
        section.target("size", Some(1.25), Bound::AtMost(1.2));
        section.target("speed", Some(4.0), Bound::AtLeast(4.0));
        section.target("no peer", None, Bound::AtLeast(1.0));
        assert!(
            section
                .markdown()
                .ends_with("| size | ≤ 1.2 | 1.25 | **missed** |\n| speed | ≥ 4 | 4.00 | met |")
        );
    }
}
