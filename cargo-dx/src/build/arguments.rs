//! The arguments of a call of rustc. Where they are too long for a command line, cargo puts them in
//! a file, one to a line, and passes `@file`.

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::Path;

/// Windows takes 32,767 characters, quotes included. Elsewhere one argument may have 128 KiB.
const LONGEST_LINE: usize = if cfg!(windows) { 24_000 } else { 100_000 };

/// `args` with each `@file` replaced by the arguments in that file.
pub(crate) fn expand(args: &[OsString]) -> io::Result<Vec<OsString>> {
    let mut expanded = Vec::new();
    for arg in args {
        match arg.to_str().and_then(|text| text.strip_prefix('@')) {
            // `@shell:file` is an unstable form with a quoting of its own.
            Some(file) if !file.starts_with("shell:") => {
                expanded.extend(std::fs::read_to_string(file)?.lines().map(OsString::from));
            }
            _ => expanded.push(arg.clone()),
        }
    }
    Ok(expanded)
}

/// `args` as they can be passed: if they are too long, all from the first flag on go in a new file
/// in `directory`. What precedes that flag names programs, such as rustc after a wrapper.
pub(crate) fn fit(mut args: Vec<OsString>, directory: &Path) -> io::Result<Vec<OsString>> {
    let is_flag = |arg: &OsString| arg.as_encoded_bytes().starts_with(b"-");
    let is_long = args.iter().map(|arg| arg.len() + 1).sum::<usize>() > LONGEST_LINE;
    let Some(first_flag) = args.iter().position(is_flag).filter(|_| is_long) else {
        return Ok(args);
    };
    let (mut file, path) =
        tempfile::NamedTempFile::with_prefix_in("arguments-", directory)?.keep()?;
    for arg in args.drain(first_flag..) {
        file.write_all(&[arg.as_encoded_bytes(), b"\n"].concat())?;
    }
    let mut reference = OsString::from("@");
    reference.push(path);
    args.push(reference);
    Ok(args)
}

/// The values that follow `flag`, which is how cargo passes its own.
pub(crate) fn values_of<'a>(args: &'a [OsString], flag: &'a str) -> impl Iterator<Item = &'a str> {
    args.windows(2)
        .filter(move |pair| pair[0] == flag)
        .filter_map(|pair| pair[1].to_str())
}

/// The values of the `-C` option `name`, in any spelling. One that has no value gives "".
pub(crate) fn codegen<'a>(args: &'a [OsString], name: &'a str) -> impl Iterator<Item = &'a str> {
    args.iter().enumerate().filter_map(move |(at, arg)| {
        let arg = arg.to_str()?;
        let option = match arg {
            "-C" | "--codegen" => args.get(at + 1)?.to_str()?,
            _ => arg.strip_prefix("-C").or(arg.strip_prefix("--codegen="))?,
        };
        let (key, value) = option.split_once('=').unwrap_or((option, ""));
        (key.replace('_', "-") == name).then_some(value)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_arguments_go_to_a_file_and_come_back() {
        let directory = tempfile::tempdir().unwrap();
        let args = ["rustc", "--cfg", &"a b".repeat(LONGEST_LINE), "", "x.rs"].map(OsString::from);
        let short = fit(args.to_vec(), directory.path()).unwrap();
        assert_eq!((short.len(), &short[0]), (2, &args[0]));
        assert_eq!(expand(&short).unwrap(), args);
    }

    #[test]
    fn an_option_is_found_in_every_spelling() {
        let args = [
            "-C",
            "link-arg=a",
            "-Clink_arg=b=c",
            "--codegen=link-arg=d",
            "-Clink-args=e",
        ];
        let args = args.map(OsString::from);
        assert_eq!(
            codegen(&args, "link-arg").collect::<Vec<_>>(),
            ["a", "b=c", "d"]
        );
    }
}
