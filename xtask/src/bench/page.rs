//! Putting sections into `benchmarks.md` between their markers.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result};

use super::section::{Section, Target};

pub struct Page {
    directory: PathBuf,
    machine: String,
    /// Each with the name of its section.
    targets: Vec<(String, Target)>,
}

impl Page {
    pub fn new(directory: PathBuf) -> Self {
        Self {
            directory,
            machine: machine(),
            targets: Vec::new(),
        }
    }

    /// Prints `section` and saves it at once, so that a later failure loses nothing.
    pub fn update(&mut self, section: Section) -> Result<()> {
        let markdown = section.markdown();
        println!("{markdown}\n");
        fs::create_dir_all(&self.directory)?;
        if let Some((name, svg)) = &section.plot {
            let path = self.directory.join(name);
            fs::create_dir_all(path.parent().unwrap_or(&self.directory))?;
            fs::write(path, svg)?;
        }
        let path = self.directory.join("benchmarks.md");
        let old = if path.exists() {
            fs::read_to_string(&path)?
        } else {
            String::new()
        };
        let body = format!("{markdown}\n\n<sub>{}</sub>", self.machine);
        fs::write(
            &path,
            spliced(&old.replace("\r\n", "\n"), &section.id, &body),
        )
        .with_context(|| format!("cannot write {}", path.display()))?;
        self.targets.extend(
            section
                .targets
                .into_iter()
                .map(|target| (section.id.clone(), target)),
        );
        Ok(())
    }

    /// Lists the missed targets, and says whether there were none.
    pub fn conclude(self) -> bool {
        let (met, missed): (Vec<_>, Vec<_>) =
            self.targets.iter().partition(|(_, target)| target.is_met());
        for (id, target) in &missed {
            println!("missed in {id}: {}", target.what);
        }
        println!("{} targets met, {} missed", met.len(), missed.len());
        missed.is_empty()
    }
}

/// A section replaces its earlier self. A new one goes before its group's end marker, or last.
fn spliced(page: &str, id: &str, body: &str) -> String {
    let (open, close) = (format!("<!-- bench {id} -->"), format!("<!-- end {id} -->"));
    let section = format!("{open}\n{body}\n{close}");
    let around = page
        .split_once(&open)
        .and_then(|(before, rest)| Some((before, rest.split_once(&close)?.1)));
    if let Some((before, after)) = around {
        return format!("{before}{section}{after}");
    }
    let group = id.split('-').next().unwrap_or(id);
    let (before, after) = page.split_at(
        page.find(&format!("<!-- more {group} -->"))
            .unwrap_or(page.len()),
    );
    format!("{before}{section}\n\n{after}")
}

/// Sections can come from different runs, so each says where it was measured.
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
        "Measured on {} cores of {}, {}, with {}.",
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
    fn a_section_is_added_to_its_group_and_then_replaced() {
        let page = spliced("intro\n<!-- more a -->\noutro\n", "a-x", "old");
        assert_eq!(
            spliced(&page, "a-x", "new"),
            "intro\n<!-- bench a-x -->\nnew\n<!-- end a-x -->\n\n<!-- more a -->\noutro\n"
        );
    }
}
