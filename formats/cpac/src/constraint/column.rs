//! A column of text values.

use foldhash::{HashMap, HashMapExt};

use super::{ColumnReport, Constraint, Notation, Numbers, dependency, is_enum};

/// A list of values, with each different one stored once.
#[derive(Default)]
pub(crate) struct Values<'a> {
    /// The different values, in order of first appearance.
    pub distinct: Vec<&'a [u8]>,
    /// The list, as indices into `distinct`.
    pub ids: Vec<u32>,
}

impl<'a> Values<'a> {
    pub fn new(list: &[&'a [u8]]) -> Self {
        let mut known = HashMap::new();
        let mut values = Values::default();
        for &value in list {
            let id = *known.entry(value).or_insert_with(|| {
                values.distinct.push(value);
                values.distinct.len() as u32 - 1
            });
            values.ids.push(id);
        }
        values
    }

    /// The values at the places where `keep` is true.
    pub fn filtered(&self, keep: impl Iterator<Item = bool>) -> Self {
        let mut new_ids = vec![None; self.distinct.len()];
        let mut values = Values::default();
        for (&id, _) in self.ids.iter().zip(keep).filter(|(_, keep)| *keep) {
            let id = *new_ids[id as usize].get_or_insert_with(|| {
                values.distinct.push(self.distinct[id as usize]);
                values.distinct.len() as u32 - 1
            });
            values.ids.push(id);
        }
        values
    }

    pub fn get(&self, index: usize) -> &'a [u8] {
        self.distinct[self.ids[index] as usize]
    }

    pub fn list(&self) -> Vec<&'a [u8]> {
        self.ids
            .iter()
            .map(|&id| self.distinct[id as usize])
            .collect()
    }
}

pub(crate) struct Column<'a> {
    pub name: String,
    pub values: Values<'a>,
    /// For each value, how many fields of any column come before it in the text.
    pub places: Vec<u32>,
    /// Columns that tend to come shortly before this one, nearest first.
    pub neighbours: Vec<usize>,
}

impl Column<'_> {
    /// The constraints that hold without exception. Encoding also profits from near misses.
    pub fn report(&self, columns: &[Column]) -> ColumnReport {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        let (count, distinct) = (self.values.ids.len(), self.values.distinct.len());
        let mut constraints = Vec::new();
        if distinct == 1 {
            constraints.push(Constraint::Constant {
                value: text(self.values.get(0)),
            });
        } else {
            constraints.extend(is_enum(distinct, count).then_some(Constraint::Enum { distinct }));
            constraints.extend(self.order_and_range().into_iter().flatten());
            let source = dependency::exact_source(self, columns);
            constraints.extend(source.map(|source| Constraint::Dependency {
                on: source.name.clone(),
            }));
        }
        ColumnReport {
            name: self.name.clone(),
            values: count,
            constraints,
        }
    }

    /// Empty values count as missing, and break no rule.
    fn order_and_range(&self) -> Option<Vec<Constraint>> {
        let mut list = self.values.list();
        list.retain(|value| !value.is_empty());
        let mut notations = Notation::infer(&list);
        // Numbers in different notations are only comparable if all are plain decimals.
        if !notations
            .iter()
            .all(|notation| notation.decimals().is_some())
        {
            notations.truncate(1);
        }
        let numbers = list
            .iter()
            .map(|value| Some(Notation::parse_any(&notations, value)?.1));
        let Some(numbers) = numbers.collect::<Option<Vec<i64>>>() else {
            return (list.len() > 2 && list.is_sorted())
                .then(|| vec![Constraint::Monotonic { rising: true }]);
        };
        let written = |number| {
            let found = numbers
                .iter()
                .zip(&list)
                .find(|(other, _)| **other == number);
            found
                .map(|(_, text)| String::from_utf8_lossy(text).into_owned())
                .unwrap_or_default()
        };
        let facts = Numbers::of(&numbers);
        (facts.span() > 0).then(|| facts.constraints(written))
    }
}
