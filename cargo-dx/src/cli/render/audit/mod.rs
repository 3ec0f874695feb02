//! An audit, for a terminal, a web page and GitHub Actions.

mod github;
mod html;
mod terminal;
mod timeline;

use crate::audit::Finding;

impl Finding {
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
                    "the difference first shows here, but the fault is likely in one of {}",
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
        remarks
    }
}

const WITHHELD: &str = "text withheld: it may hold the value of a variable";
const ABSENT: &str = "(nothing)";
