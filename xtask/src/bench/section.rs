//! One group's part of the page: its tables, and how their numbers are written.

use super::measure::Cost;

#[derive(Debug, Default)]
pub struct Section {
    /// The path of a plot, from the page's directory, and its text.
    pub plot: Option<(&'static str, String)>,
    paragraphs: Vec<String>,
}

impl Section {
    pub fn paragraph(&mut self, text: String) {
        self.paragraphs.push(text);
    }

    /// Says what did not run.
    pub fn skipped(&mut self, why: &str) {
        self.paragraph(format!("Skipped: {why}."));
    }

    /// A column whose first cell starts with a digit is set flush right.
    pub fn table(&mut self, head: &[impl AsRef<str>], rows: impl IntoIterator<Item = Vec<String>>) {
        let line = |cells: Vec<&str>| {
            let cells: Vec<_> = cells.iter().map(|it| it.replace('|', "\\|")).collect();
            format!("| {} |", cells.join(" | "))
        };
        let rows: Vec<_> = rows.into_iter().collect();
        let Some(first) = rows.first() else { return };
        let rule = |cell: &String| match cell.starts_with(|c: char| c.is_ascii_digit()) {
            true => "--:",
            false => "---",
        };
        let mut lines = vec![
            line(head.iter().map(AsRef::as_ref).collect()),
            line(first.iter().map(rule).collect()),
        ];
        lines.extend((rows.iter()).map(|row| line(row.iter().map(String::as_str).collect())));
        self.paragraph(lines.join("\n"));
    }

    pub fn markdown(&self) -> String {
        self.paragraphs.join("\n\n")
    }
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

pub fn kilobytes(bytes: u64) -> String {
    number(bytes as f64 / 1e3)
}

pub fn ratio(ours: u64, peers: u64) -> String {
    number(ours as f64 / peers as f64)
}

/// The wall time, and in brackets the processor time.
pub fn seconds(cost: Cost) -> String {
    format!("{} ({})", number(cost.wall), number(cost.processor))
}

/// As [`seconds`].
pub fn milliseconds(cost: Cost) -> String {
    let (wall, processor) = (cost.wall * 1e3, cost.processor * 1e3);
    format!("{} ({})", number(wall), number(processor))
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
    fn a_table_sets_its_figures_flush_right() {
        let mut section = Section::default();
        section.table(&["", "kB"], [vec!["a|b".to_owned(), kilobytes(1_234_567)]]);
        assert_eq!(
            section.markdown(),
            "|  | kB |\n| --- | --: |\n| a\\|b | 1,235 |"
        );
    }
}
