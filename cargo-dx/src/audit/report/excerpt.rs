//! A short piece of both sides of a difference, without the values of the user's variables.

use std::path::Path;

use serde::Serialize;

use crate::audit::compare::output::{self, Footprint, Output, Part};
use crate::audit::surroundings::inherited;
use crate::diff;

const MOST_LINES: usize = 3;
const LINE_WIDTH: usize = 140;
const LEAD_IN: usize = 50;

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Excerpt {
    pub file: String,
    /// The line, or the section and symbol.
    pub place: String,
    /// `None` if this side lacks it, or if it is withheld.
    pub first: Option<String>,
    pub second: Option<String>,
    /// The text may hold something made from a variable's value, so less of it is shown, or none.
    pub withheld: bool,
}

/// Cuts excerpts from the output of one unit.
pub(crate) struct Excerpter<'a> {
    pub scratch: &'a Path,
    /// Whether a variable's value may be in the output, in a form that masking would miss.
    pub is_exposed: bool,
}

impl Excerpter<'_> {
    /// The most telling difference. `name` says what to call a part.
    pub fn of_outputs(
        &self,
        sides: [&Output; 2],
        name: impl Fn(&Part) -> String,
    ) -> Option<Excerpt> {
        let bytes = |part| sides.map(|side| side.get(part).map_or(&[][..], Vec::as_slice));
        let is_binary = |part| {
            bytes(part)
                .iter()
                .any(|bytes| output::as_text(bytes).is_none())
        };
        let part = output::differing(sides[0], sides[1])
            .into_iter()
            .min_by_key(|part| is_binary(*part))?;
        Some(self.of_bytes(name(part), bytes(part), None))
    }

    /// In a binary, where one change moves many strings, the string with the words of the `origin` is
    /// shown, if there is one.
    pub fn of_bytes(&self, file: String, sides: [&[u8]; 2], origin: Option<&Footprint>) -> Excerpt {
        let scratch = self.scratch.display().to_string();
        let shorten = |text: &str| text.replace(&scratch, "<tmp>");
        let file = inherited::masked_path(&file);
        let sides = sides.map(|bytes| {
            let mut bytes = output::as_text(bytes)
                .map_or_else(|| bytes.to_vec(), |text| shorten(text).into_bytes());
            inherited::mask(&mut bytes, inherited::passed_on());
            bytes
        });
        let (place, shown) = match sides.each_ref().map(|bytes| output::as_text(bytes)) {
            [Some(first), Some(second)] => self.of_text([first, second]),
            _ => match diff::explain(&sides[0], &sides[1], usize::MAX).and_then(|explanation| {
                origin
                    .and_then(|it| explanation.replacing(it.old_signature(), it.signature()?))
                    .or_else(|| explanation.excerpt())
            }) {
                Some(difference) => (
                    difference.place(),
                    [difference.left, difference.right]
                        .map(|side| side.filter(|_| !self.is_exposed)),
                ),
                None => (String::new(), [None, None]),
            },
        };
        let [first, second] = shown.map(|side| side.map(|text| shorten(&text)));
        Excerpt {
            file,
            place,
            first,
            second,
            withheld: self.is_exposed,
        }
    }

    fn of_text(&self, sides: [&str; 2]) -> (String, [Option<String>; 2]) {
        let lines = sides.map(|text| text.lines().collect::<Vec<_>>());
        let start = lines[0]
            .iter()
            .zip(&lines[1])
            .take_while(|(a, b)| a == b)
            .count();
        // Lines that replace others, or else those that stand in the same places.
        let edit = output::edits(&lines[0][start..], &lines[1][start..])
            .into_iter()
            .next();
        let replacement = edit
            .map(|edit| edit.map(|range| range.len()))
            .filter(|counts| !counts.contains(&0));
        let unlike = (start..start + MOST_LINES)
            .take_while(|at| lines[0].get(*at) != lines[1].get(*at))
            .count();
        let counts = replacement.unwrap_or([unlike; 2]);
        let shown = [0, 1].map(|side| {
            lines[side][start..]
                .iter()
                .take(counts[side].min(MOST_LINES))
                .map(|line| without_long_masks(line.trim()))
                .collect::<Vec<_>>()
        });
        let pairs = (0..MOST_LINES).map(|at| {
            let pair = shown
                .each_ref()
                .map(|lines| lines.get(at).map(String::as_str));
            if self.is_exposed {
                changed_words(pair)
            } else {
                around_the_change(pair)
            }
        });
        let pairs: Vec<_> = pairs.collect();
        let side = |side: usize| {
            pairs
                .iter()
                .filter_map(|pair| pair[side].clone())
                .reduce(|above, line| format!("{above}\n{line}"))
        };
        (format!("line {}", start + 1), [0, 1].map(side))
    }
}

/// The length of a mask would tell that of the value.
fn without_long_masks(line: &str) -> String {
    let mut short = String::with_capacity(line.len());
    for c in line.chars() {
        if c != '*' || !short.ends_with("***") {
            short.push(c);
        }
    }
    short
}

fn around_the_change(pair: [Option<&str>; 2]) -> [Option<String>; 2] {
    let [a, b] = pair.map(Option::unwrap_or_default);
    let alike = a.chars().zip(b.chars()).take_while(|(a, b)| a == b).count();
    let skip = if alike + LEAD_IN > LINE_WIDTH {
        alike - LEAD_IN
    } else {
        0
    };
    pair.map(|line| line.map(|line| diff::clip(line, skip, LINE_WIDTH)))
}

fn changed_words(pair: [Option<&str>; 2]) -> [Option<String>; 2] {
    let [Some(a), Some(b)] = pair else {
        return [None, None];
    };
    let words = [a, b].map(output::words);
    let edits = output::edits(&words[0], &words[1]);
    [0, 1].map(|side| {
        let pieces: Vec<_> = edits
            .iter()
            .map(|edit| words[side][edit[side].clone()].concat())
            .collect();
        Some(diff::clip(
            &format!("… {} …", pieces.join(" … ")),
            0,
            LINE_WIDTH,
        ))
    })
}

impl Excerpt {
    /// Each side in pieces, with whether the piece differs from the other side.
    pub fn pieces(&self) -> [Vec<(bool, String)>; 2] {
        let words = [&self.first, &self.second]
            .map(|side| output::words(side.as_deref().unwrap_or_default()));
        let edits = output::edits(&words[0], &words[1]);
        [0, 1].map(|side| {
            let mut pieces: Vec<(bool, String)> = Vec::new();
            for (at, word) in words[side].iter().enumerate() {
                let differs = edits.iter().any(|edit| edit[side].contains(&at));
                match pieces.last_mut() {
                    Some((last, text)) if *last == differs => text.push_str(word),
                    _ => pieces.push((differs, (*word).to_owned())),
                }
            }
            pieces
        })
    }

    /// The file and the place in it.
    pub fn heading(&self) -> String {
        if self.place.is_empty() {
            self.file.clone()
        } else {
            format!("{}, {}", self.file, self.place)
        }
    }

    pub fn has_text(&self) -> bool {
        self.first.is_some() || self.second.is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn excerpt(is_exposed: bool, first: &str, second: &str) -> Excerpt {
        Excerpter {
            scratch: Path::new("/tmp/x"),
            is_exposed,
        }
        .of_bytes("f".into(), [first.as_bytes(), second.as_bytes()], None)
    }

    #[test]
    fn a_long_line_is_cut_around_its_change() {
        let long = "é".repeat(500);
        let excerpt = excerpt(
            false,
            &format!("same\n{long} /tmp/x/a {long}"),
            &format!("same\n{long} /tmp/x/b {long}"),
        );
        assert_eq!(excerpt.place, "line 2");
        assert!(
            excerpt
                .second
                .as_ref()
                .is_some_and(|text| text.contains("é <tmp>/b é") && text.chars().count() < 150)
        );
        assert_eq!(excerpt.pieces()[0][1], (true, "a".to_owned()));
    }

    #[test]
    fn a_binary_is_shown_where_the_changed_word_went() {
        let excerpter = Excerpter {
            scratch: Path::new("/tmp/x"),
            is_exposed: false,
        };
        let sides = [
            "\0neighbour one\0annabelle\0",
            "\0robertson\0\0neighbour two\0",
        ];
        let shown = |words: [&str; 2]| {
            let [old, new] = words.map(|word| Output::from([(Part::Directives, word.into())]));
            let origin = Footprint::new(&old, &new);
            let excerpt = excerpter.of_bytes("f".into(), sides.map(str::as_bytes), Some(&origin));
            [excerpt.first.unwrap(), excerpt.second.unwrap()]
        };
        assert_eq!(
            shown(["annabelle", "robertson"]),
            ["annabelle", "robertson"]
        );
        assert_eq!(shown(["not", "there"]), ["neighbour one", "neighbour two"]);
    }

    #[test]
    fn beside_a_secret_only_the_change_is_shown() {
        let excerpt = excerpt(true, "key TERCES at 1", "key TERCES at 2");
        assert_eq!(
            [excerpt.first.unwrap(), excerpt.second.unwrap()],
            ["… 1 …", "… 2 …"]
        );
    }
}
