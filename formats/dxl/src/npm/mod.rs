//! `package-lock.json` and `npm-shrinkwrap.json`.

mod export;
mod fields;
pub mod hints;
mod import;
mod workspaces;

use std::borrow::Cow;
use std::cmp::Ordering;

pub use export::export;
pub use fields::{Form, complete};
pub use import::import;
pub use workspaces::Workspaces;

use crate::DependencyKind;
use crate::layout::Traits;

const NODE_MODULES: &str = "node_modules/";

pub fn location<'a>(traits: Traits, place: &'a str, name: &str) -> Cow<'a, str> {
    match place {
        _ if !traits.has(Traits::NESTED) => place.into(),
        "" => format!("{NODE_MODULES}{name}").into(),
        _ => format!("{place}/{NODE_MODULES}{name}").into(),
    }
}

/// The folder that holds the `node_modules` in which `location` is installed, and the package's name.
pub fn split_location(location: &str) -> Option<(&str, &str)> {
    let name = folder_name(location);
    let before = location.strip_suffix(name)?.strip_suffix(NODE_MODULES)?;
    match before.strip_suffix('/') {
        _ if name.is_empty() => None,
        None if before.is_empty() => Some(("", name)),
        Some(place) if !place.is_empty() => Some((place, name)),
        _ => None,
    }
}

/// The last component of `location`, with the scope before it if there is one.
pub fn folder_name(location: &str) -> &str {
    let mut components = location.rsplit('/');
    let mut len = components.next().map_or(0, str::len);
    if let Some(scope) = components.next().filter(|scope| scope.starts_with('@')) {
        len += scope.len() + 1;
    }
    &location[location.len() - len..]
}

/// `location` and the folders above it, in whose `node_modules` Node looks. The root is not above `..`.
pub fn search_path(location: &str) -> impl Iterator<Item = &str> {
    std::iter::successors(Some(location), |folder| {
        let (above, last) = folder.rsplit_once('/').unwrap_or(("", folder));
        (!folder.is_empty() && last != "..").then_some(above)
    })
}

/// What follows the registry's address in the URL of a package's archive.
pub fn archive_path(name: &str, version: &str) -> String {
    let unscoped = name.rsplit('/').next().unwrap_or(name);
    format!("{name}/-/{unscoped}-{version}.tgz")
}

pub fn requirements_key(kind: DependencyKind) -> &'static str {
    match kind {
        DependencyKind::Production => "dependencies",
        DependencyKind::Development => "devDependencies",
        DependencyKind::Optional => "optionalDependencies",
        DependencyKind::Peer => "peerDependencies",
    }
}

/// The order in which npm writes locations: English collation. A tree has a folder's own packages
/// before its siblings, so there `/` sorts first.
pub fn collate(form: Form, left: &str, right: &str) -> Ordering {
    let rank = |c: char| match "_-,;:!?.'\"()[]{}@*/".find(c) {
        _ if c == '/' && form == Form::Tree => 0,
        Some(punctuation) => punctuation as u32 + 1,
        None => u32::from(c.to_ascii_lowercase()) + 32,
    };
    let primary = left.chars().map(rank).cmp(right.chars().map(rank));
    primary.then_with(|| right.cmp(left))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_direct_child_of_node_modules_is_nested() {
        assert_eq!(split_location("node_modules/a"), Some(("", "a")));
        assert_eq!(split_location("x/node_modules/@s/a"), Some(("x", "@s/a")));
        for folder in [
            "",
            "a",
            "my_node_modules/a",
            "node_modules/a/lib",
            "/node_modules/a",
        ] {
            assert_eq!(split_location(folder), None, "{folder}");
        }
    }

    #[test]
    fn a_folder_outside_the_project_does_not_see_its_node_modules() {
        assert!(search_path("a/b").eq(["a/b", "a", ""]));
        assert!(search_path("../lib").eq(["../lib", ".."]));
    }
}
