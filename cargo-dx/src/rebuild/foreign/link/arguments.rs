//! From the arguments that rustc gives a C compiler to those that the maker's compiler gave its linker.
//!
//! The linker is called directly, since this machine's compiler would add files and options of its own.

use std::ffi::OsString;
use std::fs;
use std::path::Path;

use dx_binary::{Elf, LinkFile, Runtime, Sysroot};
use dx_core::IoContext;

use crate::error::{Code, Failure, Result};

const LOADER: &str = "/lib64/ld-linux-x86-64.so.2";
/// The size of a SHA-1 digest, which GCC asks for. Any other size comes from the link line.
const DEFAULT_BUILD_ID_LEN: usize = 20;

pub(super) struct LinkerArguments {
    is_program: bool,
    parts: Vec<Part>,
    /// Where the link line has libraries looked for.
    directories: Vec<String>,
}

enum Part {
    Plain(String),
    Library { name: String, is_static: bool },
}

impl LinkerArguments {
    pub fn translate(args: &[String], is_program: bool) -> Result<Self> {
        let (mut plain, mut args) = (Vec::new(), args.iter().map(String::as_str));
        while let Some(arg) = args.next() {
            match arg {
                "-m64" | "-nodefaultlibs" | "-pthread" => {}
                "-pie" | "-shared" | "-s" => plain.push(arg.to_owned()),
                "-rdynamic" => plain.push("--export-dynamic".to_owned()),
                "-Xlinker" => plain.extend(args.next().map(str::to_owned)),
                "-L" | "-l" | "-u" | "-z" => {
                    plain.extend(args.next().map(|value| format!("{arg}{value}")))
                }
                _ if arg.starts_with("-B") || arg.starts_with("-fuse-ld=") => {}
                _ if arg.starts_with("-Wl,") => {
                    plain.extend(arg.split(',').skip(1).map(str::to_owned))
                }
                _ if !arg.starts_with('-') || arg.starts_with("-L") || arg.starts_with("-l") => {
                    plain.push(arg.to_owned())
                }
                _ => {
                    let message = format!(
                        "the source links with `{arg}`, which only this machine's runtime can be given"
                    );
                    return Err(Failure::new(Code::Unsupported, message));
                }
            }
        }
        let directories = plain
            .iter()
            .filter_map(|it| it.strip_prefix("-L"))
            .map(str::to_owned)
            .collect();
        let mut is_static = false;
        let part = |arg: String| {
            is_static = arg == "-Bstatic" || (is_static && arg != "-Bdynamic");
            match arg.strip_prefix("-l") {
                Some(name) => Part::Library {
                    name: name.to_owned(),
                    is_static,
                },
                None => Part::Plain(arg),
            }
        };
        Ok(Self {
            is_program,
            parts: plain.into_iter().map(part).collect(),
            directories,
        })
    }

    /// Writes the start files and stubs of `runtime` into `directory`, and links with those.
    pub fn with_runtime(
        &self,
        runtime: &Runtime,
        binary: &Elf<'_>,
        local: &Elf<'_>,
        directory: &Path,
    ) -> Result<Vec<OsString>> {
        let shared = self.parts.iter().filter_map(|part| match part {
            Part::Library {
                name,
                is_static: false,
            } => Some(name.as_str()),
            _ => None,
        });
        let files = runtime.start_files(binary, self.is_program)?;
        let stubs = runtime.stubs(binary, local, &shared.collect::<Vec<_>>())?;
        let write = |file: &LinkFile| -> Result<OsString> {
            let path = directory.join(&file.name);
            fs::write(&path, &file.bytes).cannot("write", &path)?;
            Ok(path.into())
        };
        let write_all = |files: &[LinkFile]| files.iter().map(write).collect::<Result<Vec<_>>>();
        let library = |name: &str, is_static: bool| -> Result<Vec<OsString>> {
            let own = stubs
                .iter()
                .filter(|stub| stub.link_name == name && !is_static);
            let mut args = own
                .map(|stub| write(&stub.file))
                .collect::<Result<Vec<_>>>()?;
            if name == "c" {
                // The static part stands between the C library and the loader.
                let members = [
                    vec!["--start-lib".into()],
                    write_all(&files.members)?,
                    vec!["--end-lib".into()],
                ];
                args.splice(args.len().min(1)..args.len().min(1), members.concat());
            } else if args.is_empty()
                && !Runtime::covers(name)
                && (is_static || self.is_built(name))
            {
                args.push(format!("-l{name}").into());
            }
            Ok(args)
        };
        let options = ["--build-id", "--hash-style=gnu"];
        self.assemble(
            &options,
            write_all(&files.first)?,
            library,
            write_all(&files.last)?,
        )
    }

    /// Links with the files of `sysroot`. Its compiler's two options that vary show in `binary`.
    pub fn with_sysroot(&self, sysroot: &Sysroot, binary: &Elf<'_>) -> Result<Vec<OsString>> {
        let find = |names: &[&str]| -> Result<Vec<OsString>> {
            let missing = |name| Failure::new(Code::Unusable, format!("`--sysroot` has no {name}"));
            names
                .iter()
                .map(|name| {
                    sysroot
                        .find(name)
                        .map(Into::into)
                        .ok_or_else(|| missing(name))
                })
                .collect()
        };
        let library = |name: &str, is_static: bool| {
            let files = sysroot.library(name, is_static);
            Ok(match files.is_empty() || self.is_built(name) {
                true => vec![format!("-l{name}").into()],
                false => files.into_iter().map(OsString::from).collect(),
            })
        };
        let hashes = match (binary.has_section(".hash"), binary.has_section(".gnu.hash")) {
            (true, true) => "--hash-style=both",
            (true, false) => "--hash-style=sysv",
            (false, _) => "--hash-style=gnu",
        };
        let has_id = binary
            .build_id()
            .is_some_and(|id| id.len() == DEFAULT_BUILD_ID_LEN);
        let options = [
            if has_id {
                "--build-id"
            } else {
                "--build-id=none"
            },
            hashes,
        ];
        let entry = [Sysroot::ENTRY].into_iter().filter(|_| self.is_program);
        let first: Vec<_> = entry.chain(Sysroot::FIRST).collect();
        self.assemble(&options, find(&first)?, library, find(&Sysroot::LAST)?)
    }

    /// Whether the link line's own directories have this library as an archive.
    fn is_built(&self, name: &str) -> bool {
        let file = name
            .strip_prefix(':')
            .map_or(format!("lib{name}.a"), str::to_owned);
        self.directories
            .iter()
            .any(|it| Path::new(it).join(&file).exists())
    }

    fn assemble(
        &self,
        options: &[&str],
        first: Vec<OsString>,
        library: impl Fn(&str, bool) -> Result<Vec<OsString>>,
        last: Vec<OsString>,
    ) -> Result<Vec<OsString>> {
        let loader = ["-dynamic-linker", LOADER]
            .into_iter()
            .filter(|_| self.is_program);
        let options = options
            .iter()
            .copied()
            .chain(["--eh-frame-hdr", "-m", "elf_x86_64"])
            .chain(loader);
        let mut args: Vec<_> = options.map(OsString::from).chain(first).collect();
        for part in &self.parts {
            match part {
                Part::Plain(arg) => args.push(arg.into()),
                Part::Library { name, is_static } => args.extend(library(name, *is_static)?),
            }
        }
        args.extend(last);
        Ok(args)
    }
}
