//! An audit as one page that needs no other file and runs no script.

use super::{ABSENT, Audit, WITHHELD};
use crate::audit::Excerpt;
use crate::audit::Finding;
use crate::audit::{Phase, Step};
use crate::system::{text, units};

const STYLE: &str = include_str!("style.css");
const ROW_HEIGHT: usize = 14;

/// `text` as it must stand in HTML to be read as text.
pub(super) fn escape(text: &str) -> String {
    let lines: Vec<_> = text.split('\n').map(text::escape).collect();
    lines
        .join("\n")
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

/// As [`escape`], with text between backticks set as code.
pub(super) fn prose(text: &str) -> String {
    text.split('`')
        .enumerate()
        .map(|(at, piece)| {
            if at % 2 == 1 {
                format!("<code>{}</code>", escape(piece))
            } else {
                escape(piece)
            }
        })
        .collect()
}

fn each<T>(items: impl IntoIterator<Item = T>, show: impl FnMut(T) -> String) -> String {
    items.into_iter().map(show).collect()
}

fn table(headings: &[&str], rows: String) -> String {
    format!(
        "<div class=scroll><table><tr>{}</tr>\n{rows}</table></div>\n",
        each(headings, |heading| format!("<th>{heading}</th>"))
    )
}

impl Audit {
    pub fn to_html(&self) -> String {
        let names = escape(&self.packages.join(", "));
        let (class, title) = if self.reproducible {
            ("good", "Reproducible")
        } else {
            ("bad", "Not reproducible")
        };
        let verdict = self.verdict();
        let verdict = prose(
            verdict
                .split_once(": ")
                .map_or(&verdict, |(_, detail)| detail),
        );
        let facts = escape(&format!(
            "{} · profile {} · {} · {:.1} s",
            self.target, self.profile, self.toolchain, self.seconds
        ));
        let sections = [
            self.overview(),
            each(self.findings.iter().enumerate(), finding),
            self.time_line(),
            self.final_files(),
            self.surroundings(),
        ]
        .concat();
        format!(
            "<!doctype html>\n<html lang=en>\n<meta charset=utf-8>\n<meta name=viewport content=\"width=device-width, initial-scale=1\">\n\
             <meta http-equiv=Content-Security-Policy content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
             <title>{title}: {names}</title>\n<style>\n{STYLE}</style>\n<main>\n\
             <header class={class}><p class=quiet>cargo dx audit · {names}</p><h1>{title}</h1><p>{verdict}.</p><p class=quiet>{facts}</p></header>\n\
             {sections}</main>\n</html>\n"
        )
    }

    fn overview(&self) -> String {
        if self.findings.len() < 2 {
            return String::new();
        }
        let row = |(number, finding): (usize, &Finding)| {
            format!(
                "<tr><td><a href=#finding-{number}>{}</a></td><td>{}</td><td>{}</td></tr>\n",
                escape(&finding.package),
                badge(finding),
                prose(&finding.summary)
            )
        };
        table(
            &["Crate", "Cause", "Fault"],
            each(self.findings.iter().enumerate(), row),
        )
    }

    fn time_line(&self) -> String {
        let lane = |(phase, name): (Phase, &str)| {
            let steps: Vec<_> = self
                .timeline
                .iter()
                .filter(|step| step.phase == phase)
                .collect();
            let Some(start) = steps.iter().map(|step| step.start).reduce(f64::min) else {
                return String::new();
            };
            let end = steps
                .iter()
                .map(|step| step.start + step.seconds)
                .fold(start, f64::max);
            // Each step takes the first row that is free.
            let mut rows: Vec<f64> = Vec::new();
            let bars = each(&steps, |step| {
                let row = rows
                    .iter()
                    .position(|free| *free <= step.start + 0.002)
                    .unwrap_or(rows.len());
                rows.resize(rows.len().max(row + 1), 0.0);
                rows[row] = step.start + step.seconds;
                self.bar(step, row)
            });
            let (count, height) = (units::count(steps.len(), "step"), rows.len() * ROW_HEIGHT);
            format!(
                "<div><b>{name}</b><br><span class=quiet>{count}, {:.1} s</span></div><div class=lane style=\"height:{height}px\">{bars}</div>\n",
                end - start
            )
        };
        let lanes = each(
            [
                (Phase::FirstBuild, "First build"),
                (Phase::SecondBuild, "Second build"),
                (Phase::Experiment, "Experiments"),
            ],
            lane,
        );
        let ticks = each(0..=4, |quarter| {
            format!(
                "<span>{:.1} s</span>",
                self.seconds * f64::from(quarter) / 4.0
            )
        });
        let legend = if self.reproducible {
            ""
        } else {
            " Red bars belong to a crate at fault or to its caller."
        };
        format!(
            "<h2>Time line</h2>\n<p class=quiet>Each bar is a run of rustc or of a build script; point at one for its name.{legend}</p>\n\
             <div class=\"card timeline\">{lanes}<div></div><div class=\"axis quiet\">{ticks}</div></div>\n"
        )
    }

    fn bar(&self, step: &Step, row: usize) -> String {
        let is_involved = self.findings.iter().any(|finding| {
            finding.package == step.package || finding.caller.as_ref() == Some(&step.package)
        });
        let [left, width] =
            [step.start, step.seconds].map(|seconds| 100.0 * seconds / self.seconds.max(0.001));
        let title = escape(&format!(
            "{}: {} ({:.2} s)",
            step.package, step.action, step.seconds
        ));
        format!(
            "<i{} style=\"left:{left:.2}%;width:{width:.2}%;top:{}px\" title=\"{title}\"></i>",
            if is_involved { " class=bad" } else { "" },
            row * ROW_HEIGHT
        )
    }

    fn final_files(&self) -> String {
        let rows = each(&self.files, |file| {
            let (state, digests) = if file.identical {
                ("good>identical", &file.sha256[..1])
            } else {
                ("bad>differs", &file.sha256[..])
            };
            let digests = each(digests, |digest| {
                format!("<div><code>{digest}</code></div>")
            });
            format!(
                "<tr><td>{}</td><td><span class=badge-{state}</span></td><td>{}</td><td>{digests}</td></tr>\n",
                escape(&file.name),
                units::size(file.size as u64)
            )
        });
        let harmless = self
            .harmless
            .iter()
            .map(|it| format!("`{}` ({})", it.package, it.cause))
            .collect::<Vec<_>>()
            .join(", ");
        let harmless = if harmless.is_empty() {
            harmless
        } else {
            format!(
                "<p>These vary too, but reach no final file: {}.</p>\n",
                prose(&harmless)
            )
        };
        format!(
            "<h2>Final files</h2>\n{}{harmless}",
            table(&["File", "Result", "Size", "SHA-256"], rows)
        )
    }

    fn surroundings(&self) -> String {
        let varied = each(&self.varied, |it| {
            format!(
                "<tr><td>{}</td><td>{}</td><td>{}</td><td>{}</td></tr>\n",
                it.cause,
                it.what,
                escape(&it.first),
                escape(&it.second)
            )
        });
        let gaps = each(&self.not_tried, |gap| {
            format!(
                "<tr><td>{}</td><td>{}</td></tr>\n",
                gap.cause,
                prose(&gap.reason)
            )
        });
        let gaps = if gaps.is_empty() {
            gaps
        } else {
            format!(
                "<h2>Not tried</h2>\n{}",
                table(&["Cause", "What, and why not"], gaps)
            )
        };
        format!(
            "<h2>What was varied</h2>\n{}{gaps}",
            table(&["Cause", "What", "First build", "Second build"], varied)
        )
    }
}

fn badge(finding: &Finding) -> String {
    format!(
        "<span class=badge-{}>{}</span>",
        if finding.neutralised_by_pack {
            "mild"
        } else {
            "bad"
        },
        finding.cause
    )
}

fn finding((number, finding): (usize, &Finding)) -> String {
    let (name, version) = (escape(&finding.package), escape(&finding.version));
    let chain = each(&finding.chain, |package| {
        format!("<li>{}</li>", escape(package))
    });
    let source = each(&finding.source, |source| {
        format!(
            "<dt>source</dt><dd><code>{}</code></dd>",
            escape(&source.to_string())
        )
    });
    let mut previous = "";
    let remarks = each(finding.remarks(), |(label, remark)| {
        let label = if std::mem::replace(&mut previous, label) == label {
            String::new()
        } else {
            format!("<dt>{label}</dt>")
        };
        format!("{label}<dd>{}</dd>", prose(&remark))
    });
    let excerpts = each(
        [
            ("First differs in", &finding.excerpt),
            ("Ends up in", &finding.in_artifact),
        ],
        |(lead, it)| each(it, |it| excerpt(lead, it)),
    );
    format!(
        "<section class=card id=finding-{number}>\n<h2>{name} <span class=quiet>{version}</span> {}</h2>\n<p>{}</p>\n\
         <ol class=chain aria-label=\"dependency chain\">{chain}</ol>\n{excerpts}<dl>{source}{remarks}</dl>\n</section>\n",
        badge(finding),
        prose(&finding.summary),
    )
}

fn excerpt(lead: &str, excerpt: &Excerpt) -> String {
    let side = |(pieces, (class, name)): (Vec<(bool, String)>, (&str, &str))| {
        let absent = if pieces.is_empty() { ABSENT } else { "" };
        let text = each(pieces, |(differs, piece)| {
            if differs {
                format!("<mark>{}</mark>", escape(&piece))
            } else {
                escape(&piece)
            }
        });
        format!("<div class={class}><small>{name}</small><pre>{absent}{text}</pre></div>")
    };
    let body = match excerpt.has_text() {
        true => format!(
            "<div class=sides>{}</div>",
            each(
                excerpt.pieces().into_iter().zip([
                    ("first", "as in the first build"),
                    ("second", "with this cause varied")
                ]),
                side
            )
        ),
        false if excerpt.withheld => format!("<p class=quiet>({WITHHELD})</p>"),
        false => String::new(),
    };
    format!(
        "<figure><figcaption>{lead} <b>{}</b></figcaption>{body}</figure>\n",
        escape(&excerpt.heading())
    )
}
