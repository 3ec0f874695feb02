//! Text cut into records. A record is a template with a field from some column in each gap.

use std::hash::{Hash, Hasher};
use std::ops::Range;

use foldhash::{HashMap, HashMapExt};

use crate::constraint::{Column, Values};
use crate::transform::wire::Writer;

/// Further names share the last column.
pub(super) const MAX_COLUMNS: usize = 1024;
/// How many fields back to look for a column that another depends on.
const MAX_NEIGHBOURS: usize = 8;
/// A longer record is split, which gives its parts a chance to recur.
const MAX_RECORD_FIELDS: usize = 256;
/// A name that occurs less often is data, not structure.
const MIN_NAME_USES: usize = 3;
/// The rarity at which a key is taken for data, such as the name of a package in a map.
pub(super) const RARE_KEY: usize = 16;

pub(super) struct Table<'a> {
    pub columns: Vec<Column<'a>>,
    /// The different templates, as they are stored.
    pub templates: Vec<u8>,
    /// Each record's index among the templates.
    pub records: Vec<i64>,
}

/// What a column is called: a context, such as the enclosing key or tag, a name within it,
/// and a position, counted from 1, or 0 for none.
#[derive(Clone, Copy, Eq)]
pub(super) struct Name<'a>(pub &'a [u8], pub &'a [u8], pub usize);

/// Not derived, because `memcmp` on the dangling pointer of an empty slice takes a slow path
/// on some CPUs, which halves the speed of a handler.
impl PartialEq for Name<'_> {
    fn eq(&self, other: &Self) -> bool {
        let same = |a: &[u8], b: &[u8]| a.len() == b.len() && (a.is_empty() || a == b);
        self.2 == other.2 && same(self.1, other.1) && same(self.0, other.0)
    }
}

impl Hash for Name<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write(self.0);
        state.write(self.1);
        state.write_usize(self.2);
    }
}

impl<'a> Name<'a> {
    pub const fn plain(name: &'a str) -> Self {
        Name(b"", name.as_bytes(), 0)
    }

    fn to_text(self) -> String {
        let position = if self.2 == 0 {
            String::new()
        } else {
            self.2.to_string()
        };
        let parts = [self.0, self.1, position.as_bytes()]
            .into_iter()
            .filter(|part| !part.is_empty());
        parts
            .map(String::from_utf8_lossy)
            .collect::<Vec<_>>()
            .join(".")
    }
}

/// Counts keys or words, to tell those that make up the structure from those that are data.
pub(super) struct Vocabulary<'a> {
    uses: HashMap<&'a [u8], usize>,
    enough: usize,
}

impl<'a> Vocabulary<'a> {
    /// A word that is over `rarity` times rarer than the commonest does not count as recurring.
    pub fn new(words: impl Iterator<Item = &'a [u8]>, rarity: usize) -> Self {
        let mut uses = HashMap::new();
        words.for_each(|word| *uses.entry(word).or_default() += 1);
        let enough = MIN_NAME_USES.max(uses.values().max().unwrap_or(&0) / rarity);
        Vocabulary { uses, enough }
    }

    pub fn recurs(&self, word: &[u8]) -> bool {
        self.uses.get(word).is_some_and(|&uses| uses >= self.enough)
    }
}

/// Builds a [`Table`] from fields that a parser marks in ascending order.
pub(super) struct Cutter<'a> {
    text: &'a [u8],
    /// The text before this offset is in fields or templates.
    done: usize,
    record_start: usize,
    record_fields: usize,
    template: Writer,
    template_ids: HashMap<Vec<u8>, i64>,
    column_ids: HashMap<Name<'a>, usize>,
    /// The column of every field so far.
    fields: Vec<u16>,
    cells: Vec<Vec<&'a [u8]>>,
    table: Table<'a>,
}

impl<'a> Cutter<'a> {
    pub fn new(text: &'a [u8]) -> Self {
        Cutter {
            text,
            done: 0,
            record_start: 0,
            record_fields: 0,
            template: Writer::default(),
            template_ids: HashMap::new(),
            column_ids: HashMap::new(),
            fields: Vec::new(),
            cells: Vec::new(),
            table: Table {
                columns: Vec::new(),
                templates: Vec::new(),
                records: Vec::new(),
            },
        }
    }

    pub fn field(&mut self, name: Name<'a>, span: Range<usize>) {
        let index = self.column(name);
        self.template.string(&self.text[self.done..span.start]);
        self.template.size(index + 1);
        self.done = span.end;
        self.cells[index].push(&self.text[span]);

        let column = &mut self.table.columns[index];
        // The second value has a whole record before it, which the first may lack.
        if column.places.len() < 2 {
            let earlier = self
                .fields
                .iter()
                .rev()
                .take(MAX_NEIGHBOURS)
                .map(|&other| usize::from(other));
            for other in earlier.take_while(|&other| other != index) {
                if !column.neighbours.contains(&other) {
                    column.neighbours.push(other);
                }
            }
        }
        column.places.push(self.fields.len() as u32);
        self.fields.push(index as u16);
        self.record_fields += 1;
        if self.record_fields >= MAX_RECORD_FIELDS {
            self.end_record(self.done);
        }
    }

    fn column(&mut self, name: Name<'a>) -> usize {
        let columns = &mut self.table.columns;
        *self.column_ids.entry(name).or_insert_with(|| {
            if columns.len() < MAX_COLUMNS {
                let (values, places, neighbours) = Default::default();
                columns.push(Column {
                    name: name.to_text(),
                    values,
                    places,
                    neighbours,
                });
                self.cells.push(Vec::new());
            }
            columns.len() - 1
        })
    }

    /// Ends the record at `end`, unless that would leave it without a byte.
    pub fn end_record(&mut self, end: usize) {
        if end == self.record_start {
            return;
        }
        self.template.string(&self.text[self.done..end]);
        self.template.size(0);
        let template = &mut self.template.bytes;
        let id = self.template_ids.get(template).copied().unwrap_or_else(|| {
            let id = self.template_ids.len() as i64;
            self.table.templates.extend_from_slice(template);
            self.template_ids.insert(template.clone(), id);
            id
        });
        self.table.records.push(id);
        template.clear();
        (self.done, self.record_start, self.record_fields) = (end, end, 0);
    }

    /// `None` if no field was marked, or more than a reader accepts.
    pub fn finish(mut self) -> Option<Table<'a>> {
        self.end_record(self.text.len());
        for (column, cells) in self.table.columns.iter_mut().zip(&self.cells) {
            column.values = Values::new(cells);
        }
        (1..=self.text.len())
            .contains(&self.fields.len())
            .then_some(self.table)
    }
}

/// One line of a text.
pub(super) struct Line {
    /// Without the line break, and without a carriage return before it.
    pub content: Range<usize>,
    pub next: usize,
}

pub(super) fn line_at(text: &[u8], start: usize) -> Line {
    let end = memchr::memchr(b'\n', &text[start..]).map_or(text.len(), |len| start + len);
    let content = start..end - usize::from(text[start..end].ends_with(b"\r"));
    Line {
        content,
        next: text.len().min(end + 1),
    }
}

pub(super) fn lines(text: &[u8]) -> impl Iterator<Item = Line> {
    let from = move |start: usize| (start < text.len()).then(|| line_at(text, start));
    std::iter::successors(from(0), move |line| from(line.next))
}

/// Whether more than half of the lines pass `test`, and at least two.
pub(super) fn most_lines(text: &[u8], test: impl Fn(&[u8]) -> bool) -> bool {
    let passing = lines(text)
        .filter(|line| test(&text[line.content.clone()]))
        .count();
    passing >= 2 && passing * 2 > lines(text).count()
}

/// The first offset from `start` on whose byte fails `test`, or the end of the text.
#[inline]
pub(super) fn skip_while(text: &[u8], start: usize, test: impl Fn(u8) -> bool) -> usize {
    start + text[start..].iter().take_while(|&&byte| test(byte)).count()
}
