//! Functional dependencies: telling a value from the latest value of another column.

use super::Column;

/// Candidates are ranked on this many values of a column.
const SAMPLE: usize = 4096;
/// A dependency that held fewer times than this may be chance, and is not reported.
const MIN_EVIDENCE: usize = 16;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Relation {
    /// The value equals the source's latest value.
    Copy = 1,
    /// The value is what it was the last time that the source had its latest value.
    Keyed = 2,
}

#[derive(Clone, Copy)]
pub(crate) struct Predictor {
    pub relation: Relation,
    /// The index of a column. It may be the predicted column itself.
    pub source: usize,
}

impl Predictor {
    /// For each value of `column`, whether the prediction is right, or `None` if there is none.
    pub fn outcomes(
        self,
        column: &Column,
        columns: &[Column],
    ) -> impl Iterator<Item = Option<bool>> {
        let source = &columns[self.source];
        let keys = if self.relation == Relation::Keyed {
            source.values.distinct.len()
        } else {
            0
        };
        let mut last_by_key = vec![None; keys];
        let mut passed = 0usize;
        column
            .places
            .iter()
            .enumerate()
            .map(move |(index, &place)| {
                passed += source.places[passed..]
                    .iter()
                    .take_while(|&&other| other < place)
                    .count();
                let latest = passed.checked_sub(1)?;
                match self.relation {
                    Relation::Copy => Some(source.values.get(latest) == column.values.get(index)),
                    Relation::Keyed => {
                        let id = column.values.ids[index];
                        Some(last_by_key[source.values.ids[latest] as usize].replace(id)? == id)
                    }
                }
            })
    }

    /// The best predictor of each relation for `columns[index]`, if it is right often enough.
    pub fn promising(index: usize, columns: &[Column]) -> impl Iterator<Item = Predictor> {
        let column = &columns[index];
        let count = column.places.len().min(SAMPLE);
        let best = move |relation| {
            let scored = column.neighbours.iter().chain([&index]).map(|&source| {
                let predictor = Predictor { relation, source };
                let outcomes = predictor.outcomes(column, columns).take(SAMPLE);
                let (right, wrong) = tally(outcomes);
                (predictor, right, wrong)
            });
            let useful = scored.filter(|&(_, right, _)| right * 8 >= count);
            useful
                .min_by_key(|&(_, right, wrong)| 8 * (count - right) + wrong)
                .map(|best| best.0)
        };
        [Relation::Copy, Relation::Keyed]
            .into_iter()
            .filter_map(best)
    }
}

fn tally(outcomes: impl Iterator<Item = Option<bool>>) -> (usize, usize) {
    outcomes.flatten().fold((0, 0), |(right, wrong), hit| {
        (right + usize::from(hit), wrong + usize::from(!hit))
    })
}

/// A column that determines `column` without fail. It must have been put to the test by at
/// least a quarter of the values: a column of unique keys determines everything.
pub(super) fn exact_source<'c, 'a>(
    column: &Column,
    columns: &'c [Column<'a>],
) -> Option<&'c Column<'a>> {
    let holds = |&source: &usize| {
        [Relation::Copy, Relation::Keyed]
            .into_iter()
            .any(|relation| {
                let (right, wrong) =
                    tally(Predictor { relation, source }.outcomes(column, columns));
                wrong == 0 && right >= (column.places.len() / 4).max(MIN_EVIDENCE)
            })
    };
    column
        .neighbours
        .iter()
        .copied()
        .find(holds)
        .map(|source| &columns[source])
}
