//! The little that lock files need to know of URLs.

/// A package source without what could be a secret: the user name and password, and every query
/// parameter but git's `branch`, `tag` and `rev`. The user `git` of an SSH URL stays.
///
/// ```
/// let source = "git+https://me:secret@example.org/a.git?token=x&branch=main#0a1b";
/// assert_eq!(dx_dxl::without_credentials(source), "git+https://example.org/a.git?branch=main#0a1b");
/// ```
pub fn without_credentials(source: &str) -> String {
    let Some((scheme, rest)) = source.split_once("://") else {
        return source.to_owned();
    };
    let (rest, fragment) = rest.split_at(rest.find('#').unwrap_or(rest.len()));
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    let host = match authority.rsplit_once('@') {
        Some(("git", _)) if scheme.ends_with("ssh") => authority,
        Some((_, host)) => host,
        None => authority,
    };
    let kept: Vec<_> = query
        .split('&')
        .filter(|pair| matches!(pair.split_once('='), Some(("branch" | "tag" | "rev", _))))
        .collect();
    let mark = if kept.is_empty() { "" } else { "?" };
    format!("{scheme}://{host}{path}{mark}{}{fragment}", kept.join("&"))
}

/// What comes before the `#` that names a git commit.
pub(crate) fn without_fragment(source: &str) -> &str {
    source.split('#').next().unwrap_or(source)
}
