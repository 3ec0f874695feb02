//! An audit, for a terminal, a web page and GitHub Actions.

mod github;
mod html;
mod terminal;
mod timeline;

use crate::audit::{Audit, Finding, Origin, Taken};

/// How many names of one kind a line lists for a crate. `-v`, the page and `--json` have them all.
const MOST_NAMES: usize = 6;

impl Audit {
    /// For each package, what it takes from outside.
    fn takes_in_words(&self, is_complete: bool) -> Vec<(&str, String)> {
        let most = if is_complete { usize::MAX } else { MOST_NAMES };
        let in_words =
            |all: &[Taken]| Vec::from_iter(all.iter().map(|it| it.in_words(most))).join("; ");
        let packages = self.takes.chunk_by(|a, b| a.package == b.package);
        packages
            .map(|all| (all[0].package.as_str(), in_words(all)))
            .collect()
    }
}

impl Taken {
    fn in_words(&self, most: usize) -> String {
        let mut names: Vec<_> = self
            .names
            .iter()
            .take(most)
            .map(|name| format!("`{name}`"))
            .collect();
        names.extend(
            (self.names.len() > most).then(|| format!("and {} more", self.names.len() - most)),
        );
        let names = names.join(", ");
        match self.from {
            Origin::Git => format!("from git, {names}"),
            Origin::Network => "something from the network".to_owned(),
            Origin::Program => format!("programs {names}"),
            Origin::Library => format!("system libraries {names}"),
            Origin::File => format!("files {names}"),
            Origin::Variable => format!("variables {names}"),
            Origin::Linker => format!("the linker {names}, with its C runtime"),
        }
    }
}

impl Finding {
    /// The package and its version, or what stands in their place.
    fn heading(&self) -> String {
        match self.package.as_ref().zip(self.version.as_ref()) {
            Some((package, version)) => format!("{package} {version}"),
            None => self.culprit(),
        }
    }

    /// What is said of it besides its summary, chain and excerpts.
    fn remarks(&self) -> Vec<(&'static str, String)> {
        let list = |names: &[String]| {
            names
                .iter()
                .map(|name| format!("`{name}`"))
                .collect::<Vec<_>>()
                .join(", ")
        };
        let mut remarks = Vec::new();
        if !self.candidates.is_empty() {
            remarks.push((
                "undecided",
                format!(
                    "the difference first shows in `{}`, and the evidence fits {}",
                    self.nearest_package(),
                    list(&self.candidates)
                ),
            ));
        }
        remarks.extend(
            self.evidence
                .iter()
                .map(|evidence| ("evidence", evidence.clone())),
        );
        if self.variables.len() > 1 {
            remarks.push(("variables", list(&self.variables)));
        }
        if !self.also.is_empty() {
            remarks.push((
                "also",
                format!(
                    "the same text changes with {}",
                    self.also
                        .iter()
                        .map(ToString::to_string)
                        .collect::<Vec<_>>()
                        .join(", ")
                ),
            ));
        }
        remarks.push(("fix", self.fix.clone()));
        remarks.push((
            "pack",
            if self.neutralised_by_pack {
                "`cargo dx pack` already neutralises this"
            } else {
                "`cargo dx pack` does not neutralise this"
            }
            .to_owned(),
        ));
        if !self.neutralised_by_pack {
            let verb = match self.neutralised_by_hermetic {
                true => "neutralises",
                false => "does not neutralise",
            };
            remarks.push(("hermetic", format!("`pack --hermetic` {verb} this")));
        }
        remarks
    }
}

const WITHHELD: &str = "text withheld: it may hold the value of a variable";
const ABSENT: &str = "(nothing)";
