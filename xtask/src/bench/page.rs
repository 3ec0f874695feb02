//! Putting sections into `benchmarks.md` between their markers.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result};

use super::section::Section;

pub struct Page {
    directory: PathBuf,
    machine: String,
}

impl Page {
    pub fn new(directory: PathBuf) -> Self {
        let machine = machine();
        Self { directory, machine }
    }

    /// Prints the `section` of a `group` and saves it at once, so that a later failure loses nothing.
    pub fn update(&self, group: &str, section: &Section) -> Result<()> {
        let markdown = section.markdown();
        println!("{markdown}\n");
        fs::create_dir_all(&self.directory)?;
        if let Some((name, svg)) = &section.plot {
            let path = self.directory.join(name);
            fs::create_dir_all(path.parent().unwrap_or(&self.directory))?;
            fs::write(path, svg)?;
        }
        let path = self.directory.join("benchmarks.md");
        let old = match path.exists() {
            true => fs::read_to_string(&path)?.replace("\r\n", "\n"),
            false => String::new(),
        };
        fs::write(&path, spliced(&old, group, &markdown, &self.machine))
            .with_context(|| format!("cannot write {}", path.display()))
    }
}

/// A section replaces its earlier self, or else goes last. It names its `machine` unless that is
/// the one in the page's introduction.
fn spliced(page: &str, group: &str, body: &str, machine: &str) -> String {
    let open = format!("<!-- bench {group} -->\n");
    let close = format!("<!-- end {group} -->\n");
    let (before, after) = page
        .split_once(&open)
        .and_then(|(before, rest)| Some((before, rest.split_once(&close)?.1)))
        .unwrap_or((page, ""));
    let introduction = before.split("<!-- bench ").next().unwrap_or_default();
    let note = match introduction.contains(machine) {
        true => String::new(),
        false => format!("\n\nThis was measured on {machine}."),
    };
    format!("{before}{open}{body}{note}\n{close}{after}")
}

fn machine() -> String {
    let processors = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = processors
        .lines()
        .find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    let rustc = Command::new("rustc")
        .arg("--version")
        .output()
        .map(|output| output.stdout)
        .unwrap_or_default();
    let rustc = String::from_utf8_lossy(&rustc);
    format!(
        "{} cores of {}, {}, with {}",
        std::thread::available_parallelism().map_or(1, usize::from),
        model.map_or(std::env::consts::ARCH, |(_, model)| model),
        std::env::consts::OS,
        rustc.split(" (").next().unwrap_or_default().trim(),
    )
}

#[cfg(test)]
mod tests {
    use super::spliced;

    #[test]
    fn a_section_is_replaced_and_names_a_machine_that_is_not_the_pages() {
        let page = spliced("On 2 cores.\n", "a", "old", "2 cores") + "The end.\n";
        assert_eq!(
            page,
            "On 2 cores.\n<!-- bench a -->\nold\n<!-- end a -->\nThe end.\n"
        );
        assert_eq!(
            spliced(&page, "a", "new", "8 cores"),
            page.replace("old", "new\n\nThis was measured on 8 cores.")
        );
    }
}
