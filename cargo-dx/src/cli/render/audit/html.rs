//! An audit, arranged for the templates `page.html` and `summary.html`.

use serde::Serialize;

use super::timeline::Timeline;
use super::{ABSENT, WITHHELD};
use crate::audit::{Audit, Excerpt, Finding};
use crate::cli::render::page::{self, Header, Tone};
use crate::error::Result;
use crate::system::units;

#[derive(Serialize)]
pub(super) struct View<'a> {
    header: Header,
    audit: &'a Audit,
    verdict: String,
    findings: Vec<FindingView<'a>>,
    takes: Vec<(&'a str, String)>,
    /// Of each final file.
    sizes: Vec<String>,
    timeline: Timeline,
}

#[derive(Serialize)]
struct FindingView<'a> {
    #[serde(flatten)]
    finding: &'a Finding,
    heading: String,
    tone: Tone,
    excerpts: Vec<ExcerptView>,
    remarks: Vec<(&'static str, String)>,
}

#[derive(Serialize)]
struct ExcerptView {
    lead: &'static str,
    heading: String,
    /// `None` if there is no text to show.
    sides: Option<[Side; 2]>,
    withheld: Option<&'static str>,
}

#[derive(Serialize)]
struct Side {
    /// Each with whether it differs from the other side.
    pieces: Vec<(bool, String)>,
    lines: Vec<String>,
}

impl Audit {
    pub fn to_html(&self) -> Result<String> {
        page::render(include_str!("page.html"), &self.view())
    }

    pub(super) fn view(&self) -> View<'_> {
        let verdict = self.verdict();
        let (tone, title) = match self.reproducible {
            true => (Tone::Good, "Reproducible on this machine"),
            false => (Tone::Bad, "Not reproducible"),
        };
        let detail = verdict.split_once(": ").map_or(&*verdict, |(_, it)| it);
        View {
            header: Header {
                command: "audit",
                subject: self.packages.join(", "),
                title,
                tone,
                summary: detail.to_owned(),
                facts: format!(
                    "{} · profile {} · {} · {:.1} s",
                    self.target, self.profile, self.toolchain, self.seconds
                ),
            },
            audit: self,
            verdict,
            findings: self.findings.iter().map(FindingView::new).collect(),
            sizes: self
                .files
                .iter()
                .map(|file| units::size(file.size as u64))
                .collect(),
            takes: self.takes_in_words(true),
            timeline: Timeline::new(self),
        }
    }
}

impl<'a> FindingView<'a> {
    fn new(finding: &'a Finding) -> Self {
        let excerpts = [
            ("First differs in", &finding.excerpt),
            ("Ends up in", &finding.in_artifact),
        ];
        let source = finding
            .source
            .iter()
            .map(|it| ("source", format!("`{it}`")));
        Self {
            finding,
            heading: finding.heading(),
            tone: if finding.neutralised_by_pack {
                Tone::Mild
            } else {
                Tone::Bad
            },
            excerpts: excerpts
                .into_iter()
                .filter_map(|(lead, it)| Some(ExcerptView::new(lead, it.as_ref()?)))
                .collect(),
            remarks: source.chain(finding.remarks()).collect(),
        }
    }
}

impl ExcerptView {
    fn new(lead: &'static str, excerpt: &Excerpt) -> Self {
        let side = |mut pieces: Vec<(bool, String)>| {
            pieces.extend(pieces.is_empty().then(|| (false, ABSENT.to_owned())));
            let text: String = pieces.iter().map(|(_, piece)| piece.as_str()).collect();
            let lines = text.lines().map(str::to_owned).collect();
            Side { pieces, lines }
        };
        Self {
            lead,
            heading: excerpt.heading(),
            sides: excerpt.has_text().then(|| excerpt.pieces().map(side)),
            withheld: excerpt.withheld.then_some(WITHHELD),
        }
    }
}
