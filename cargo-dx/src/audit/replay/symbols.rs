//! The functions of a build script or macro, which tell whose code is on the stack of a traced call.

use std::path::Path;

use object::{Object, ObjectSegment};

use super::trace::Event;

const STANDARD_CRATES: [&str; 4] = ["std", "core", "alloc", "proc_macro"];

/// The methods by which the order of a hash map or set can get out.
const WALKING_METHODS: [&str; 16] = [
    "iter",
    "iter_mut",
    "into_iter",
    "keys",
    "values",
    "values_mut",
    "into_keys",
    "into_values",
    "drain",
    "retain",
    "extract_if",
    "difference",
    "symmetric_difference",
    "intersection",
    "union",
    "fmt",
];

/// Mangled names, by their offset in the file's image.
pub(crate) struct Symbols(Vec<(u64, String)>);

impl Symbols {
    pub fn read(file: &Path) -> Self {
        let bytes = std::fs::read(file).unwrap_or_default();
        let Ok(object) = object::File::parse(&*bytes) else {
            return Self(Vec::new());
        };
        let base = object
            .segments()
            .next()
            .map_or(0, |segment| segment.address());
        let map = object.symbol_map();
        let symbols = map.symbols().iter();
        Self(
            symbols
                .map(|it| (it.address().saturating_sub(base), it.name().to_owned()))
                .collect(),
        )
    }

    /// The functions on the stack of `event`, innermost first.
    pub fn stack(&self, event: &Event<'_>) -> Vec<String> {
        let name = |offset: &str| {
            let offset = u64::from_str_radix(offset, 16).ok()?;
            let after = self.0.partition_point(|(address, _)| *address < offset);
            Some(demangle(&self.0.get(after.checked_sub(1)?)?.1))
        };
        event.stack.split_whitespace().filter_map(name).collect()
    }

    /// The functions from the last one of `own_crate` to the call into the standard library.
    pub fn path_to(&self, event: &Event<'_>, own_crate: &str) -> Vec<String> {
        let mut stack = self.stack(event);
        let Some(own) = stack
            .iter()
            .position(|function| crate_of(function) == own_crate)
        else {
            return Vec::new();
        };
        stack.truncate(own + 1);
        let standard = stack
            .iter()
            .take_while(|function| is_standard(function))
            .count();
        stack.drain(..standard.saturating_sub(1));
        stack.reverse();
        stack
    }

    /// The offsets of the function that gives std's hash maps their keys. Optimised code has none.
    pub fn map_makers(&self) -> Vec<u64> {
        self.find("RandomState", |name| {
            let name = name.replace(['<', '>'], "");
            name.strip_prefix("std::hash::random::RandomState::new::")
                .is_some_and(|rest| ["{{closure}}", "{closure#0}"].contains(&rest))
        })
    }

    /// The offsets of the functions that start to iterate over a hash map or set.
    pub fn map_walkers(&self) -> Vec<u64> {
        self.find("Hash", |name| {
            let owner = name
                .trim_start_matches(['<', '&'])
                .trim_start_matches("mut ");
            let path = owner
                .strip_prefix("std::collections::hash::")
                .or(owner.strip_prefix("hashbrown::"));
            path.is_some_and(|path| {
                path.starts_with("map::HashMap") || path.starts_with("set::HashSet")
            }) && walks(name)
        })
    }

    /// Only names that have `word` are demangled, which is slow.
    fn find(&self, word: &str, wanted: impl Fn(&str) -> bool) -> Vec<u64> {
        let found = self
            .0
            .iter()
            .filter(|(_, name)| name.contains(word) && wanted(&demangle(name)));
        let mut offsets: Vec<_> = found.map(|(offset, _)| *offset).collect();
        offsets.dedup();
        offsets
    }
}

fn demangle(name: &str) -> String {
    format!("{:#}", rustc_demangle::demangle(name))
}

/// The name of a function as its definition spells it. A closure goes by the function that has it.
pub(crate) fn own_name(function: &str) -> &str {
    let path = function.split("::{").next().unwrap_or(function);
    let is_name = |part: &&str| part.chars().all(|c| c.is_alphanumeric() || c == '_');
    path.rsplit("::").find(is_name).unwrap_or(path)
}

/// Whether the name of `function` says that it hands out the entries of a collection.
pub(crate) fn walks(function: &str) -> bool {
    WALKING_METHODS.contains(&function.rsplit("::").next().unwrap_or(function))
}

pub(crate) fn crate_of(function: &str) -> &str {
    function
        .trim_start_matches(['<', '&'])
        .split("::")
        .next()
        .unwrap_or_default()
}

/// Leaves out the standard library's functions, but for the last.
pub(crate) fn without_detours(mut path: Vec<String>) -> Vec<String> {
    let last = path.pop();
    path.retain(|function| !is_standard(function));
    path.extend(last);
    path
}

/// Whether `function` is one of std's own workings, which tell the reader nothing.
pub(crate) fn is_inside_std(function: &str) -> bool {
    function.trim_start_matches('<').starts_with("std::sys::")
}

fn is_standard(function: &str) -> bool {
    STANDARD_CRATES.contains(&crate_of(function)) || !function.contains("::")
}
