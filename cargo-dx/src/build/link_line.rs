//! The command with which rustc linked a product, kept so that the same objects can be linked again.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

use dx_core::{AtomicFile, Bytes};

use super::arguments::{codegen, values_of};
use super::wrapper::notes_in;
use crate::error::Result;

const EXTENSION: &str = "dx-link";
const MARKER: &str = "keep-links";

/// A call of the C compiler that drives the linker.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct LinkLine {
    pub variables: Vec<(String, String)>,
    pub program: String,
    /// Without the output.
    pub args: Vec<String>,
    output: PathBuf,
}

impl LinkLine {
    /// Has the builds in `target_directory` keep the lines of their products.
    pub fn keep_in(target_directory: &Path) -> Result<()> {
        Ok(AtomicFile::write_whole(
            notes_in(target_directory).join(MARKER),
            b"",
        )?)
    }

    /// As [`flags`](Self::flags), if [`keep_in`](Self::keep_in) asked for that.
    pub(super) fn flags_if_kept(notes: &Path, args: &[OsString]) -> Vec<OsString> {
        if notes.join(MARKER).exists() {
            Self::flags(args)
        } else {
            Vec::new()
        }
    }

    /// What makes the rustc call with `args` leave its line and its objects. It changes no output.
    pub fn flags(args: &[OsString]) -> Vec<OsString> {
        let value = |flag| values_of(args, flag).next().unwrap_or_default();
        let suffix = codegen(args, "extra-filename").next().unwrap_or_default();
        let name = format!("{}{suffix}.{EXTENSION}", value("--crate-name"));
        let mut print = OsString::from("--print=link-args=");
        print.push(Path::new(value("--out-dir")).join(name));
        vec!["-Csave-temps".into(), print]
    }

    /// The line that gave `product`, a file that cargo has put in a profile's directory.
    pub fn of(product: &Path) -> Option<Self> {
        let bytes = Bytes::open(product).ok()?;
        let notes = fs::read_dir(product.with_file_name("deps")).ok()?.flatten();
        notes
            .map(|entry| entry.path())
            .filter(|path| path.extension().is_some_and(|it| it == EXTENSION))
            .filter_map(|path| Self::parse(&fs::read_to_string(path).ok()?))
            .find(|line| Bytes::open(&line.output).is_ok_and(|output| output[..] == bytes[..]))
    }

    /// Rustc prints the command as Rust debugs one: `NAME="value" "program" "argument"`.
    fn parse(text: &str) -> Option<Self> {
        let (mut variables, mut words) = (Vec::new(), Vec::new());
        let mut rest = text.trim_end();
        while let Some((before, quoted)) = rest.split_once('"') {
            let (word, after) = unquote(quoted)?;
            match before
                .strip_suffix('=')
                .and_then(|it| it.rsplit(' ').next())
            {
                Some(name) => variables.push((name.to_owned(), word)),
                None => words.push(word),
            }
            rest = after;
        }
        let at = words
            .iter()
            .position(|word| word == "-o")
            .filter(|at| (1..words.len() - 1).contains(at))?;
        let output = words.drain(at..at + 2).next_back()?.into();
        Some(Self {
            variables,
            program: words.remove(0),
            args: words,
            output,
        })
    }
}

/// The word up to the closing quote, and what follows that.
fn unquote(text: &str) -> Option<(String, &str)> {
    let (mut word, mut rest) = (Vec::new(), text);
    loop {
        let at = rest.find(['"', '\\'])?;
        word.extend(rest[..at].bytes());
        let Some(escape) = rest[at..].strip_prefix('\\') else {
            return Some((String::from_utf8(word).ok()?, &rest[at + 1..]));
        };
        let (bytes, len) = match *escape.as_bytes().first()? {
            b'x' => (vec![u8::from_str_radix(escape.get(1..3)?, 16).ok()?], 3),
            b'u' => {
                let end = escape.find('}')?;
                let code = u32::from_str_radix(escape.get(2..end)?, 16).ok()?;
                (char::from_u32(code)?.to_string().into_bytes(), end + 1)
            }
            b'n' => (vec![b'\n'], 1),
            b'r' => (vec![b'\r'], 1),
            b't' => (vec![b'\t'], 1),
            other => (vec![other], 1),
        };
        word.extend(bytes);
        rest = escape.get(len..)?;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_printed_command_is_read_back() {
        let text =
            r#"env -u X LC_ALL="C" "cc" "a \"b\"\\.o" "-o" "/t/x" "\xc3\xa9\u{e9}\t" "-Wl,a=""#;
        let expected = LinkLine {
            variables: vec![("LC_ALL".into(), "C".into())],
            program: "cc".into(),
            args: ["a \"b\"\\.o", "éé\t", "-Wl,a="].map(String::from).into(),
            output: "/t/x".into(),
        };
        assert_eq!(LinkLine::parse(text), Some(expected));
        assert_eq!(LinkLine::parse(r#""cc" "-o""#), None);
    }
}
