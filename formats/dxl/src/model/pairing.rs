//! Which package of one lock file became which of another.

use std::collections::{HashMap, VecDeque};
use std::hash::Hash;

use super::contents::Contents;
use super::ecosystem::Ecosystem;
use super::package::Package;

/// Pairs packages in rounds, each with a looser key than the one before.
pub struct Pairing<'a> {
    old: &'a [Package],
    new: &'a [Package],
    /// For each new package, the old one that it came from.
    pub predecessors: Vec<Option<usize>>,
    /// For each old package, whether a new one came from it.
    pub taken: Vec<bool>,
}

impl<'a> Pairing<'a> {
    pub fn new(old: &'a Contents, new: &'a Contents) -> Self {
        Self {
            old: &old.packages,
            new: &new.packages,
            predecessors: vec![None; new.packages.len()],
            taken: vec![false; old.packages.len()],
        }
    }

    /// Pairs, in order, those that are still single and have the same key.
    pub fn by<K: Hash + Eq>(mut self, key: impl Fn(&'a Package) -> K) -> Self {
        let mut single: HashMap<K, VecDeque<usize>> = HashMap::new();
        for (index, package) in self.old.iter().enumerate() {
            if !self.taken[index] {
                single.entry(key(package)).or_default().push_back(index);
            }
        }
        for (package, predecessor) in self.new.iter().zip(&mut self.predecessors) {
            if predecessor.is_none()
                && let Some(index) = single.get_mut(&key(package)).and_then(VecDeque::pop_front)
            {
                *predecessor = Some(index);
                self.taken[index] = true;
            }
        }
        self
    }
}

/// Predecessors for the log, which can insert, remove and replace but not reorder.
pub fn in_order(old: &Contents, new: &Contents) -> Vec<Option<usize>> {
    let pairing = Pairing::new(old, new);
    let pairing = match old.ecosystem {
        Ecosystem::Npm => pairing.by(Package::location),
        Ecosystem::Cargo => pairing
            .by(|package| (package.name(), package.version(), package.source()))
            .by(|package| (package.name(), package.version()))
            .by(Package::name),
    };
    longest_rising_run(&pairing.predecessors)
}

/// Keeps as many values as can stay while rising from left to right.
fn longest_rising_run(values: &[Option<usize>]) -> Vec<Option<usize>> {
    // `ends[n]` is where the run of n + 1 values with the lowest last value ends.
    let mut ends: Vec<usize> = Vec::new();
    let mut before = vec![None; values.len()];
    for (at, value) in values
        .iter()
        .enumerate()
        .filter(|(_, value)| value.is_some())
    {
        let len = ends.partition_point(|end| values[*end] < *value);
        before[at] = ends[..len].last().copied();
        match ends.get_mut(len) {
            Some(end) => *end = at,
            None => ends.push(at),
        }
    }
    let mut kept = vec![None; values.len()];
    for at in std::iter::successors(ends.last().copied(), |at| before[*at]) {
        kept[at] = values[at];
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_moved_package_does_not_unseat_the_rest() {
        let moved_first = [Some(3), Some(0), None, Some(1), Some(2)];
        assert_eq!(
            longest_rising_run(&moved_first),
            [None, Some(0), None, Some(1), Some(2)]
        );
    }
}
