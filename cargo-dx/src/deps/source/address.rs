//! The URL of a repository: from the user, or made safe from what a stranger wrote.

use dx_core::Sha256;

use crate::artifact::record::without_credentials;
use crate::system::git::{self, Chooser, Clones};

/// Hosts on which a repository is `/OWNER/NAME`, in any case, whatever follows.
const TWO_PART_HOSTS: [&str; 4] = ["github.com", "bitbucket.org", "codeberg.org", "git.sr.ht"];
/// What follows a repository in the address of one of its pages on other hosts.
const PAGES: [&str; 4] = ["-", "tree", "blob", "src"];

#[derive(Clone, Debug)]
pub(in crate::deps) struct Address {
    pub(super) url: String,
    pub(super) chooser: Chooser,
}

impl Address {
    /// Anything that git can fetch from.
    pub fn given(url: &str, chooser: Chooser) -> Self {
        Self {
            url: url.to_owned(),
            chooser,
        }
    }

    /// The repository that a crate names. `None` if it names none, and an error if it may not be used.
    pub fn claimed(
        repository: Option<&str>,
        homepage: Option<&str>,
        clones: &Clones,
    ) -> Option<Result<Self, String>> {
        let homepage = || {
            let homepage = Self::strangers(homepage?, clones).ok()?;
            is_forge(homepage.url.split('/').nth(2)?).then_some(Ok(homepage))
        };
        repository
            .map(|url| Self::strangers(url, clones))
            .or_else(homepage)
    }

    fn strangers(text: &str, clones: &Clones) -> Result<Self, String> {
        let is_plain = |c: char| c.is_ascii_graphic() && !"\\%".contains(c);
        let is_tame = text.chars().all(is_plain) && !text.split('/').any(|part| part == "..");
        let as_written = (is_tame && clones.rewritten(text).is_some()).then(|| text.to_owned());
        // A rewrite that the user made for another scheme would miss the https form.
        let is_preferred = |url: &String| {
            as_written.is_none() || text.starts_with("https:") || clones.rewritten(url).is_some()
        };
        let url = over_https(text).filter(is_preferred).or(as_written);
        let refusal = || format!("`{}` is not a plain https URL", without_credentials(text));
        let url = url.ok_or_else(refusal)?;
        if clones.mistakes_host_of(&url) {
            return Err(format!(
                "`{}` only begins like a host in your git's `insteadOf`",
                without_credentials(text)
            ));
        }
        Ok(Self::given(&url, Chooser::Stranger))
    }

    /// The address that `.gitmodules` gives as `text` in the repository at this address.
    pub(super) fn of_submodule(&self, text: &str, clones: &Clones) -> Result<Self, String> {
        let mut url = text.to_owned();
        if text.starts_with("./") || text.starts_with("../") {
            let mut parts: Vec<_> = self.url.trim_end_matches('/').split('/').collect();
            let mut is_on_same_host = true;
            for part in text.split('/') {
                match part {
                    "." | "" => {}
                    ".." => {
                        parts.pop();
                        is_on_same_host &= !self.url.contains("://") || parts.len() >= 3;
                        is_on_same_host &= !parts.is_empty();
                    }
                    part => parts.push(part),
                }
            }
            url = parts.join("/");
            if is_on_same_host && self.chooser != Chooser::Stranger {
                return Ok(Self::given(&url, Chooser::User));
            }
        }
        // Only the one commit is read there, by its id.
        if git::is_local(&self.url) && git::is_local(&url) {
            return Ok(Self::given(&url, Chooser::User));
        }
        Self::strangers(&url, clones)
    }

    /// Without any credentials.
    pub fn shown(&self) -> String {
        without_credentials(&self.url)
    }

    /// The same for addresses that are fetched alike: from one URL, and with the same trust.
    pub fn route(&self) -> (String, bool) {
        (self.url.clone(), self.chooser == Chooser::Stranger)
    }

    /// A file name that is the same for all spellings of one repository.
    pub fn key(&self) -> String {
        let shown = self.shown();
        let mut url = shown.trim_end_matches('/').to_owned();
        if !git::is_local(&url) {
            url.truncate(url.strip_suffix(".git").unwrap_or(&url).len());
        }
        if url.split('/').nth(2).is_some_and(is_forge) {
            url.make_ascii_lowercase();
        }
        let last = url.rsplit('/').next().unwrap_or_default().chars();
        let name = last.filter(|c| c.is_ascii_alphanumeric() || "-_".contains(*c));
        let digest = Sha256::of(url.as_bytes()).to_string();
        format!("{}-{}", String::from_iter(name.take(40)), &digest[..32])
    }
}

fn is_forge(host: &str) -> bool {
    TWO_PART_HOSTS.contains(&host) || host == "gitlab.com"
}

/// The https URL of the repository that `text`, perhaps one of its web pages, stands for.
fn over_https(text: &str) -> Option<String> {
    let text = text.split(['#', '?']).next()?;
    let text = text.strip_prefix("git+").unwrap_or(text);
    let (scheme, rest) = match text.split_once("://") {
        Some((scheme, rest)) => (scheme.to_ascii_lowercase(), rest.to_owned()),
        None => (String::new(), text.replacen(':', "/", 1)),
    };
    let is_web = matches!(&*scheme, "https" | "http");
    let rest = rest
        .strip_prefix("git@")
        .filter(|_| !is_web)
        .unwrap_or(&rest);
    let (host, path) = rest.split_once('/')?;
    let host = host.to_ascii_lowercase();
    let short = host.strip_prefix("www.").filter(|host| is_forge(host));
    let host = short.unwrap_or(&host);
    // The forges serve over https whatever they serve over other transports.
    if !(is_web || (is_forge(host) && matches!(&*scheme, "" | "git" | "ssh"))) {
        return None;
    }
    let mut parts: Vec<_> = path.split('/').filter(|part| !part.is_empty()).collect();
    let page = match TWO_PART_HOSTS.contains(&host) {
        true => Some(0),
        false => parts.iter().skip(2).position(|part| PAGES.contains(part)),
    };
    parts.truncate(page.map_or(usize::MAX, |page| page + 2));
    let is_made_of = |text: &str, marks: &str| {
        text.chars()
            .all(|c| c.is_ascii_alphanumeric() || marks.contains(c))
    };
    let is_plain = |part: &&str| is_made_of(part, "-_.~+") && !matches!(*part, "." | "..");
    (host.starts_with(|c: char| c.is_ascii_alphanumeric())
        && is_made_of(host, "-.:")
        && !parts.is_empty()
        && parts.iter().all(is_plain))
    .then(|| format!("https://{host}/{}", parts.join("/")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_page_of_a_repository_stands_for_the_repository() {
        for (text, expected) in [
            ("https://github.com/a/b/tree/main/c", "github.com/a/b"),
            ("http://www.GitHub.com/a/b.git/", "github.com/a/b.git"),
            ("https://github.com/a/b/c#readme", "github.com/a/b"),
            ("git@github.com:a/b.git", "github.com/a/b.git"),
            ("git://github.com/a/b", "github.com/a/b"),
            ("git+https://gitlab.com/a/b/c/-/tree/x", "gitlab.com/a/b/c"),
            ("https://example.org:8443/a/b/src/x", "example.org:8443/a/b"),
            ("https://example.org/a/tree", "example.org/a/tree"),
        ] {
            assert_eq!(over_https(text), Some(format!("https://{expected}")));
        }
    }

    #[test]
    fn only_plain_https_is_taken() {
        for text in [
            "file:///srv/a/b",
            "/srv/a/b",
            "ext::sh -c x/y",
            "ssh://example.org/a/b",
            "git@example.org:a/b",
            "--upload-pack=x/y",
            "https://me:secret@example.org/a",
            "https://example.org/../a",
            "https://example.org/%2e%2e/a",
            "https://example.org/a b",
            "https://-x/a",
            "https://example.org/",
        ] {
            assert_eq!(over_https(text), None, "{text}");
        }
    }

    #[test]
    fn spellings_share_a_clone() {
        let key = |url| Address::given(url, Chooser::User).key();
        let plain = key("https://github.com/a/b");
        assert_eq!(key("https://github.com/A/B.git"), plain);
        assert_ne!(key("https://github.com/c/b"), plain);
        assert_ne!(key("https://github.com/a/b.git.git"), plain);
    }
}
