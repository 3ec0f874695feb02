//! How two byte strings differ, in the terms of what they hold.

mod container;
mod executable;
mod raw;
mod strings;
#[cfg(test)]
mod tests;
mod text;

use std::collections::{HashMap, VecDeque};
use std::hash::Hash;
use std::time::{Duration, Instant};

use dx_dxl::Lock;
use serde::Serialize;

pub(crate) use text::{Hunk, Side};

/// How long the search for the shortest edit may take. After that, edits are right but coarse.
const PATIENCE: Duration = Duration::from_secs(2);

/// How two contents differ. Its text is not escaped.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "type", rename_all = "lowercase")]
pub(crate) enum Explanation {
    Text {
        /// The encoding or the line endings of each side, where they differ.
        form: Option<[String; 2]>,
        hunks: Vec<Hunk>,
        /// Changed lines that are not in `hunks`.
        omitted: usize,
    },
    Binary {
        /// `ELF`, `Mach-O`, `PE`, `COFF`, `ar` or `data`.
        format: &'static str,
        /// The most telling first. Never empty.
        differences: Vec<Difference>,
        omitted: usize,
    },
}

/// One place where two contents differ, with both sides. A side that lacks it is `None`.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct Difference {
    pub kind: Kind,
    /// The member of an ar archive, or the architecture in a universal binary.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub member: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub section: Option<String>,
    /// Demangled.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub symbol: Option<String>,
    /// The name of a header field.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub field: Option<&'static str>,
    /// From 1, on the left side.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub line: Option<usize>,
    /// From the start of the section, or else of the file.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub offset: Option<usize>,
    pub left: Option<String>,
    pub right: Option<String>,
    #[serde(skip)]
    weight: Weight,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Kind {
    Line,
    String,
    Field,
    Member,
    Symbol,
    Bytes,
    Section,
}

/// How likely a difference is to be the cause rather than an effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Weight {
    /// Text that changed.
    Cause,
    /// Something that one side lacks, or has in another size.
    Likely,
    /// Other bytes in the same place.
    Possible,
    /// What any other change brings with it: addresses, tables and identifiers.
    Effect,
}

impl Difference {
    fn new(kind: Kind, weight: Weight, [left, right]: [Option<String>; 2]) -> Self {
        let (member, section, symbol, field, line, offset) = Default::default();
        Self {
            kind,
            member,
            section,
            symbol,
            field,
            line,
            offset,
            left,
            right,
            weight,
        }
    }

    /// A difference in a header field, unless the two `values` are equal.
    fn of_field(field: &'static str, weight: Weight, values: [Option<String>; 2]) -> Option<Self> {
        (values[0] != values[1]).then(|| Self {
            field: Some(field),
            ..Self::new(Kind::Field, weight, values)
        })
    }

    /// Where it is, in words: `main.o, .rodata+0x1c, app::STAMP`.
    pub fn place(&self) -> String {
        let at = match (&self.section, self.offset) {
            (Some(section), Some(offset)) => Some(format!("{section}+{offset:#x}")),
            (None, Some(offset)) => Some(format!("offset {offset:#x}")),
            (section, None) => section.clone(),
        };
        let line = self.line.map(|line| format!("line {line}"));
        let parts = [
            self.member.clone(),
            at,
            self.symbol.clone(),
            self.field.map(str::to_owned),
            line,
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
    }
}

impl Explanation {
    /// How many lines or differences are not spelled out.
    pub fn omitted(&self) -> usize {
        let (Self::Text { omitted, .. } | Self::Binary { omitted, .. }) = self;
        *omitted
    }

    /// The string of a binary in which the word `new` takes the place of `old`. Linkers order strings by
    /// their hashes, so the two sides may be far apart.
    pub fn replacing(&self, old: Option<&str>, new: &str) -> Option<Difference> {
        let Self::Binary { differences, .. } = self else {
            return None;
        };
        let has = |side: &Option<String>, word| {
            side.as_ref()
                .is_some_and(|text| text.contains::<&str>(word))
        };
        let strings = || differences.iter().filter(|it| it.kind == Kind::String);
        let mut found = strings()
            .find(|it| has(&it.right, new) && !has(&it.left, new))?
            .clone();
        if let Some(old) = old.filter(|old| !has(&found.left, old))
            && let Some(gone) = strings().find(|it| has(&it.left, old) && !has(&it.right, old))
        {
            found.left.clone_from(&gone.left);
        }
        Some(found)
    }

    /// The one difference that says the most.
    pub fn excerpt(&self) -> Option<Difference> {
        match self {
            Self::Text { form, hunks, .. } => hunks.first().map(Hunk::first_change).or_else(|| {
                Difference::of_field(
                    "encoding and line endings",
                    Weight::Cause,
                    form.clone()?.map(Some),
                )
            }),
            Self::Binary { differences, .. } => differences.first().cloned(),
        }
    }
}

/// Explains how `left` and `right` differ; `None` if they do not. At most `limit` differences of
/// each kind are spelled out, or ten times as many changed lines.
pub(crate) fn explain(left: &[u8], right: &[u8], limit: usize) -> Option<Explanation> {
    if left == right {
        return None;
    }
    let (sides, limit, deadline) = ([left, right], limit.max(1), Instant::now() + PATIENCE);
    let locks = lock_text(left).zip(lock_text(right));
    let texts = locks
        .as_ref()
        .map_or(sides, |(left, right)| [left.as_bytes(), right.as_bytes()]);
    if !container::is_ar(left)
        && let Some(text) = text::explain(texts, limit.saturating_mul(10), deadline)
    {
        return Some(text);
    }
    let (format, mut differences) = binary(sides, 0, deadline);
    differences.sort_by_key(|difference| (difference.weight, difference.kind));
    let (total, mut counts) = (differences.len(), HashMap::<Kind, usize>::new());
    let has_cause = differences[0].weight == Weight::Cause;
    differences.retain(|difference| {
        // Next to a cause, a few of its effects are enough.
        let is_aside = has_cause && difference.weight == Weight::Effect;
        let count = counts.entry(difference.kind).or_default();
        *count += 1;
        *count <= if is_aside { limit.div_ceil(5) } else { limit }
    });
    Some(Explanation::Binary {
        format,
        omitted: total - differences.len(),
        differences,
    })
}

/// A DXL lock as the `Cargo.lock` or `package-lock.json` that it stands for.
fn lock_text(bytes: &[u8]) -> Option<String> {
    let lock = Lock::detect(bytes).then(|| Lock::from_bytes(bytes.to_vec()))?;
    lock.and_then(|lock| lock.contents()?.to_text()).ok()
}

/// The format of two unequal contents, `depth` containers down, and at least one difference.
fn binary(sides: [&[u8]; 2], depth: usize, deadline: Instant) -> (&'static str, Vec<Difference>) {
    let known =
        container::compare(sides, depth, deadline).or_else(|| executable::compare(sides, deadline));
    let (format, mut differences) = known.unwrap_or(("data", Vec::new()));
    if differences
        .iter()
        .all(|difference| difference.weight == Weight::Effect)
    {
        differences.extend(strings::compare(sides, deadline));
        differences.push(raw::first_difference(sides));
    }
    (format, differences)
}

/// Matches the items of two lists that have the same key, the n-th with the n-th.
fn pair_up<T, K: Eq + Hash>(
    [left, right]: [Vec<T>; 2],
    key: impl Fn(&T) -> K,
) -> Vec<[Option<T>; 2]> {
    let mut waiting = HashMap::<K, VecDeque<usize>>::new();
    for (index, item) in left.iter().enumerate() {
        waiting.entry(key(item)).or_default().push_back(index);
    }
    let mut pairs: Vec<_> = left.into_iter().map(|item| [Some(item), None]).collect();
    for item in right {
        match waiting.get_mut(&key(&item)).and_then(VecDeque::pop_front) {
            Some(index) => pairs[index][1] = Some(item),
            None => pairs.push([None, Some(item)]),
        }
    }
    pairs
}

fn common_prefix<T: PartialEq>(
    left: impl IntoIterator<Item = T>,
    right: impl IntoIterator<Item = T>,
) -> usize {
    left.into_iter()
        .zip(right)
        .take_while(|(left, right)| left == right)
        .count()
}

/// At most `len` characters of `text`, from the `skip`-th, with `…` for what is left out.
pub(crate) fn clip(text: &str, skip: usize, len: usize) -> String {
    let mut rest = text.chars().skip(skip);
    let shown: String = rest.by_ref().take(len).collect();
    let mark = |is_cut| if is_cut { "…" } else { "" };
    format!("{}{shown}{}", mark(skip > 0), mark(rest.next().is_some()))
}

fn byte_count(len: usize) -> String {
    crate::system::units::count(len, "byte")
}
