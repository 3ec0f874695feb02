//! Checksum files, as `sha256sum`, BSD, OpenSSL and Windows write them.

use sha2::Digest as _;

use crate::{Sha256, text};

/// A digest that a checksum file states.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Checksum {
    /// The function that made it.
    pub algorithm: Algorithm,
    /// The digest, in lower-case hexadecimal.
    pub digest: String,
    /// The path as written, unless the digest stands alone.
    pub path: Option<String>,
}

/// A hash function that identifies a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Algorithm {
    /// SHA-256.
    Sha256,
    /// SHA-512.
    Sha512,
}

impl Algorithm {
    /// The digest of `bytes`, in lower-case hexadecimal.
    pub fn digest(self, bytes: &[u8]) -> String {
        match self {
            Self::Sha256 => Sha256::of(bytes).to_string(),
            Self::Sha512 => hex::encode(sha2::Sha512::digest(bytes)),
        }
    }

    fn hex_len(self) -> usize {
        match self {
            Self::Sha256 => 64,
            Self::Sha512 => 128,
        }
    }

    /// Whether `tag` is how BSD, OpenSSL or PowerShell names this function.
    fn is_called(self, tag: &str) -> bool {
        let names = match self {
            Self::Sha256 => ["SHA256", "SHA2-256", "SHA-256"],
            Self::Sha512 => ["SHA512", "SHA2-512", "SHA-512"],
        };
        names.iter().any(|name| tag.eq_ignore_ascii_case(name))
    }
}

/// The checksums of `algorithm` in `file`. Other lines, such as comments, are passed over.
///
/// The caller names the algorithm because most lines do not, and other functions have digests of
/// the same length.
pub fn parse(file: &[u8], algorithm: Algorithm) -> Vec<Checksum> {
    // One name in a legacy code page must not hide the other lines.
    let text = text::decode(file).unwrap_or_else(|_| String::from_utf8_lossy(file));
    let lines = text.lines().map(str::trim);
    lines
        .filter_map(|line| parse_line(line, algorithm))
        .collect()
}

/// The line that `sha256sum` writes for the file `name`, with its line end.
pub fn line(digest: Sha256, name: &str) -> String {
    let escaped = name
        .replace('\\', "\\\\")
        .replace('\n', "\\n")
        .replace('\r', "\\r");
    let mark = if escaped == name { "" } else { "\\" };
    format!("{mark}{digest}  {escaped}\n")
}

fn parse_line(line: &str, algorithm: Algorithm) -> Option<Checksum> {
    // GNU marks a line whose name needed escapes with a leading backslash.
    let (is_escaped, line) = line
        .strip_prefix('\\')
        .map_or((false, line), |rest| (true, rest));
    let is_digest = |text: &str| {
        text.len() == algorithm.hex_len() && text.bytes().all(|byte| byte.is_ascii_hexdigit())
    };
    let (first, rest) = first_word(line);
    let (digest, path) = if is_digest(first) {
        // `DIGEST  path`, where `*` before the path stands for binary mode.
        (first.to_owned(), rest.strip_prefix('*').unwrap_or(rest))
    } else if let (digest, path) = first_word(rest)
        && algorithm.is_called(first)
        && is_digest(digest)
    {
        // A row of PowerShell's `Get-FileHash`, which cuts long paths short.
        (digest.to_owned(), path)
    } else if let Some((tag, rest)) = line.split_once('(') {
        // `SHA256 (path) = DIGEST`, or without the spaces.
        let (path, digest) = rest.rsplit_once(')')?;
        let digest = digest.trim_start().strip_prefix('=')?.trim_start();
        algorithm.is_called(tag.trim_end()).then_some(())?;
        (digest.to_owned(), path)
    } else if let Some((label, digest)) = line.split_once(':') {
        // `sha256:DIGEST` as GitHub shows it, or `Hash : DIGEST` from PowerShell's `Format-List`.
        (algorithm.is_called(label) || label.trim_end() == "Hash").then_some(())?;
        (digest.trim_start().to_owned(), "")
    } else {
        // Old versions of `certutil` put a space between the bytes.
        line.split(' ').all(|pair| pair.len() == 2).then_some(())?;
        (line.replace(' ', ""), "")
    };
    is_digest(&digest).then(|| Checksum {
        algorithm,
        digest: digest.to_ascii_lowercase(),
        path: match path {
            "" | "-" | "stdin" => None,
            _ if is_escaped => Some(unescape(path)),
            _ => Some(path.to_owned()),
        },
    })
}

fn first_word(text: &str) -> (&str, &str) {
    let (word, rest) = text.split_once([' ', '\t']).unwrap_or((text, ""));
    (word, rest.trim_start())
}

fn unescape(path: &str) -> String {
    let parts = path.split("\\\\");
    let parts = parts.map(|part| part.replace("\\n", "\n").replace("\\r", "\r"));
    parts.collect::<Vec<_>>().join("\\")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Vec<(String, Option<String>)> {
        let found = parse(text.as_bytes(), Algorithm::Sha256).into_iter();
        found.map(|sum| (sum.digest, sum.path)).collect()
    }

    #[test]
    fn every_common_form_is_read() {
        let digest = Sha256::of(b"x").to_string();
        let upper = digest.to_uppercase();
        let pairs: Vec<_> = (0..32).map(|at| &digest[2 * at..][..2]).collect();
        let name = "a (1).zip";
        for (text, path) in [
            (format!("{digest}  {name}\n"), Some(name)),
            (format!("\u{feff}{upper} *{name}\r\n"), Some(name)),
            (format!("# sums\n{digest}\t{name}"), Some(name)),
            (format!("SHA256 ({name}) = {digest}"), Some(name)),
            (format!("SHA2-256({name})= {digest}"), Some(name)),
            (
                format!("Algorithm Hash Path\nSHA256   {upper}   {name}"),
                Some(name),
            ),
            (format!("{digest}  -"), None),
            (format!("sha256:{digest}"), None),
            (format!("Algorithm : SHA256\nHash      : {upper}"), None),
            (format!("SHA256 hash of a:\n{digest}\nCertUtil: done"), None),
            (pairs.join(" "), None),
        ] {
            let expected = [(digest.clone(), path.map(str::to_owned))];
            assert_eq!(read(&text), expected, "{text}");
        }
    }

    #[test]
    fn other_functions_and_short_digests_are_passed_over() {
        let digest = Sha256::of(b"x").to_string();
        for text in [
            format!("BLAKE2b-256 (a) = {digest}"),
            format!("{}  a", &digest[1..]),
            format!("{digest}{digest}  a"),
            format!("# {digest}  a"),
        ] {
            assert_eq!(read(&text), [], "{text}");
        }
    }

    #[test]
    fn a_line_with_escapes_comes_back() {
        let digest = Sha256::of(b"x");
        for name in ["plain", "a\\nb", "a\nb\\", "\\\r\\\\n"] {
            let expected = [(digest.to_string(), Some(name.to_owned()))];
            assert_eq!(read(&line(digest, name)), expected);
        }
    }
}
