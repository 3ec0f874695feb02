//! What a unit gave, and where two such outputs differ.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use memchr::memmem;
use similar::{Algorithm, DiffTag};

/// A piece of the output of a unit. The variants that say most to a reader sort first.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Part {
    /// A crate's source with its macros expanded.
    Expansion,
    /// What a build script told cargo.
    Directives,
    /// By its path in the first build.
    File(PathBuf),
}

impl Part {
    pub fn file(&self) -> Option<&Path> {
        match self {
            Self::File(file) => Some(file),
            _ => None,
        }
    }
}

pub(crate) type Output = BTreeMap<Part, Vec<u8>>;

pub(crate) fn same_files(a: &Path, b: &Path) -> bool {
    let size = |path: &Path| path.metadata().map(|metadata| metadata.len()).ok();
    a == b || (size(a) == size(b) && fs::read(a).ok() == fs::read(b).ok())
}

pub(crate) fn contains(output: &Output, text: &str) -> bool {
    output
        .values()
        .any(|bytes| memmem::find(bytes, text.as_bytes()).is_some())
}

/// The parts that differ, or that only one of the two has.
pub(crate) fn differing<'a>(a: &'a Output, b: &'a Output) -> BTreeSet<&'a Part> {
    a.keys()
        .chain(b.keys())
        .filter(|part| a.get(part) != b.get(part))
        .collect()
}

pub(crate) fn as_text(bytes: &[u8]) -> Option<&str> {
    str::from_utf8(bytes)
        .ok()
        .filter(|text| !text.contains('\0'))
}

/// Runs of letters and digits, and each other character by itself.
pub(crate) fn words(text: &str) -> Vec<&str> {
    let mut words = Vec::new();
    let mut rest = text;
    while let Some(first) = rest.chars().next() {
        let length = rest
            .find(|c: char| !c.is_alphanumeric())
            .unwrap_or(rest.len())
            .max(first.len_utf8());
        let (word, after) = rest.split_at(length);
        words.push(word);
        rest = after;
    }
    words
}

/// The ranges of two lists that stand in place of each other.
pub(crate) fn edits(old: &[&str], new: &[&str]) -> Vec<[std::ops::Range<usize>; 2]> {
    let operations = similar::capture_diff_slices_deadline(
        Algorithm::Myers,
        old,
        new,
        Some(Instant::now() + Duration::from_secs(2)),
    );
    operations
        .iter()
        .filter(|operation| operation.tag() != DiffTag::Equal)
        .map(|operation| [operation.old_range(), operation.new_range()])
        .collect()
}

/// The lines and words of an output that a change touches.
#[derive(Debug, Default)]
pub(crate) struct Footprint {
    /// Line numbers. A binary part is one line.
    lines: BTreeSet<(Part, usize)>,
    /// Line numbers and word numbers, in text alone.
    words: BTreeSet<(Part, usize, usize)>,
    is_all_text: bool,
    /// The lines as they were.
    pub old_text: String,
    /// The lines as they are now.
    pub new_text: String,
    /// The words that went out.
    old_words: Vec<String>,
    /// The words that came in.
    pub new_words: Vec<String>,
}

impl Footprint {
    pub fn new(old: &Output, new: &Output) -> Self {
        let mut footprint = Self {
            is_all_text: true,
            ..Self::default()
        };
        for part in differing(old, new) {
            let [Some(old), Some(new)] =
                [old, new].map(|output| as_text(output.get(part).map_or(&[], Vec::as_slice)))
            else {
                footprint.lines.insert((part.clone(), 0));
                footprint.is_all_text = false;
                continue;
            };
            let [old, new] = [old, new].map(|text| text.split_inclusive('\n').collect::<Vec<_>>());
            for [old_lines, new_lines] in edits(&old, &new) {
                footprint.add(
                    part,
                    old_lines.start,
                    &old[old_lines].concat(),
                    &new[new_lines].concat(),
                );
            }
        }
        footprint
    }

    fn add(&mut self, part: &Part, first_line: usize, old: &str, new: &str) {
        self.old_text.push_str(old);
        self.new_text.push_str(new);
        let (old, new) = (words(old), words(new));
        let mut places = vec![(first_line, 0)];
        for word in &old {
            let (line, column) = places[places.len() - 1];
            places.push(if *word == "\n" {
                (line + 1, 0)
            } else {
                (line, column + 1)
            });
        }
        for [old_words, new_words] in edits(&old, &new) {
            for (line, column) in &places[old_words.start..old_words.end.max(old_words.start + 1)] {
                self.lines.insert((part.clone(), *line));
                self.words.insert((part.clone(), *line, *column));
            }
            for (list, words) in [
                (&mut self.old_words, &old[old_words]),
                (&mut self.new_words, &new[new_words]),
            ] {
                let words = words
                    .iter()
                    .filter(|word| word.starts_with(char::is_alphanumeric));
                list.extend(words.map(|word| (*word).to_owned()));
            }
        }
    }

    pub fn is_on_the_lines_of(&self, other: &Self) -> bool {
        self.lines.is_subset(&other.lines)
    }

    pub fn is_on_the_words_of(&self, other: &Self) -> bool {
        self.is_all_text && self.words.is_subset(&other.words)
    }

    /// The new word that is least likely to turn up by chance.
    pub fn signature(&self) -> Option<&str> {
        longest(&self.new_words)
    }

    /// As [`signature`](Self::signature), of the words that went out.
    pub fn old_signature(&self) -> Option<&str> {
        longest(&self.old_words)
    }
}

fn longest(words: &[String]) -> Option<&str> {
    words
        .iter()
        .map(String::as_str)
        .max_by_key(|word| word.len())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn footprint(new: &str) -> Footprint {
        let output = |text: &str| Output::from([(Part::Directives, text.into())]);
        Footprint::new(&output("same\nby ann at 12:30\nend\n"), &output(new))
    }

    #[test]
    fn footprints_tell_one_value_from_two_on_a_line() {
        let (clock, zone, user) = (
            footprint("same\nby ann at 19:43\nend\n"),
            footprint("same\nby ann at 14:30\nend\n"),
            footprint("same\nby robert at 12:30\nend\n"),
        );
        assert!(zone.is_on_the_words_of(&clock) && !clock.is_on_the_words_of(&zone));
        assert!(user.is_on_the_lines_of(&clock) && !user.is_on_the_words_of(&clock));
        assert!(!footprint("same\nby ann at 12:30\nend\nmore\n").is_on_the_lines_of(&clock));
        assert_eq!(user.signature(), Some("robert"));
    }
}
