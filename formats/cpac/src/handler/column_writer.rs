//! Encodes one column. Values pass through up to four stages, and each takes those it can:
//! prediction, dictionary, numbers, text. The column's constraints say which forms of a stage
//! are worth a try, and the estimated size picks among them.

use std::rc::Rc;

use super::column_text::{FreeText, TextStage};
use crate::constraint::{Column, Notation, Predictor, Values};
use crate::transform::integers;
use crate::transform::wire::Writer;

/// The forms of the dictionary stage.
pub(super) mod dictionary {
    pub const NONE: u8 = 0;
    /// Every value has an index, and the next unused index brings in a new entry.
    pub const ENUM: u8 = 1;
    /// A flag marks the new entries, and only the other values have an index.
    pub const FLAGGED: u8 = 2;
}

/// A dictionary this small has indices of one byte.
const SMALL_DICTIONARY: usize = 256;

/// An encoding with its estimated size, so that no stage is measured twice.
#[derive(Default)]
struct Coded {
    out: Writer,
    /// The last stage, which `out` does not hold yet. The cost includes it.
    text: Option<Rc<TextStage>>,
    cost: usize,
}

impl Coded {
    fn new(write: impl FnOnce(&mut Writer)) -> Coded {
        let out = Writer::with(write);
        Coded {
            cost: out.cost(),
            out,
            text: None,
        }
    }

    fn then(mut self, next: &Coded) -> Coded {
        self.out.append(&next.out);
        self.text.clone_from(&next.text);
        self.cost += next.cost;
        self
    }

    fn finish(mut self, free_text: FreeText) -> Writer {
        if let Some(text) = self.text {
            text.write(free_text, &mut self.out);
        }
        self.out
    }

    fn or_cheaper(self, other: Coded) -> Coded {
        if other.cost < self.cost { other } else { self }
    }
}

pub(super) fn encode(index: usize, columns: &[Column], free_text: FreeText) -> Writer {
    let column = &columns[index];
    let all = &column.values;
    // Whatever is predicted, the values that are new to the column are usually the same ones.
    let entries = encode_list(&all.distinct);
    let unpredicted = Coded::new(|out| out.byte(0)).then(&encode_values(all, &entries));
    if all.distinct.len() == 1 {
        return unpredicted.finish(free_text);
    }
    let predicted = Predictor::promising(index, columns).map(|predictor| {
        let outcomes: Vec<Option<bool>> = predictor.outcomes(column, columns).collect();
        let missed = all.filtered(outcomes.iter().map(|&outcome| outcome != Some(true)));
        let rest = if missed.distinct == all.distinct {
            encode_values(&missed, &entries)
        } else {
            encode_values(&missed, &encode_list(&missed.distinct))
        };
        let hits = Coded::new(|out| {
            out.byte(predictor.relation as u8);
            out.size(predictor.source);
            integers::write_flags(&outcomes.into_iter().flatten().collect::<Vec<_>>(), out);
        });
        hits.then(&rest)
    });
    predicted
        .fold(unpredicted, Coded::or_cheaper)
        .finish(free_text)
}

/// `entries` is the encoding of `values.distinct`.
fn encode_values(values: &Values, entries: &Coded) -> Coded {
    let without_dictionary = |list: &Coded| Coded::new(|out| out.byte(dictionary::NONE)).then(list);
    if values.distinct.len() == values.ids.len() {
        return without_dictionary(entries);
    }
    let is_small = values.distinct.len() <= SMALL_DICTIONARY;
    let indices = Coded::new(|out| {
        let ids = values.ids.iter().map(|&id| i64::from(id));
        if is_small && values.distinct.len() * 4 <= values.ids.len() {
            out.byte(dictionary::ENUM);
            return integers::write(&ids.collect::<Vec<_>>(), out);
        }
        let (mut is_new, mut known) = (Vec::new(), Vec::new());
        for id in ids {
            let entries_so_far = (is_new.len() - known.len()) as i64;
            is_new.push(id == entries_so_far);
            known.extend((id != entries_so_far).then_some(id));
        }
        out.byte(dictionary::FLAGGED);
        integers::write_flags(&is_new, out);
        integers::write(&known, out);
    });
    let with_dictionary = indices.then(entries);
    let list = values.list();
    if values.distinct.len() == 1 || (is_small && Notation::infer(&list).is_empty()) {
        return with_dictionary;
    }
    with_dictionary.or_cheaper(without_dictionary(&encode_list(&list)))
}

fn encode_list(list: &[&[u8]]) -> Coded {
    let as_text = || Coded::new(|out| out.size(0)).then(&encode_text(list));
    let notations = Notation::infer(list);
    if notations.is_empty() {
        return as_text();
    }
    let (mut kinds, mut numbers, mut others) = (Vec::new(), Vec::new(), Vec::new());
    for &value in list {
        let parsed = Notation::parse_any(&notations, value);
        kinds.push(parsed.map_or(0, |(notation, _)| notation as i64 + 1));
        match parsed {
            Some((_, number)) => numbers.push(number),
            None => others.push(value),
        }
    }
    let as_numbers = Coded::new(|out| {
        out.size(notations.len());
        notations.iter().for_each(|notation| notation.write(out));
        integers::write(&kinds, out);
        integers::write(&numbers, out);
    });
    let as_numbers = as_numbers.then(&encode_text(&others));
    // A long column that is all in one notation is never better off as text.
    let is_clear = notations.len() == 1 && others.is_empty() && list.len() > SMALL_DICTIONARY;
    if is_clear {
        as_numbers
    } else {
        as_numbers.or_cheaper(as_text())
    }
}

fn encode_text(list: &[&[u8]]) -> Coded {
    let text = TextStage::new(list);
    Coded {
        out: Writer::default(),
        cost: text.cost(),
        text: Some(Rc::new(text)),
    }
}
