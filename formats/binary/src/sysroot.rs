//! A copy of a build image: finding its start files and libraries without leaving it.

use std::fs;
use std::path::{Component, Path, PathBuf};

use dx_core::{Error, IoContext, Result};

const LIBRARY_DIRECTORIES: [&str; 6] = [
    "usr/lib/x86_64-linux-gnu",
    "lib/x86_64-linux-gnu",
    "usr/lib64",
    "lib64",
    "usr/lib",
    "lib",
];
const MAX_LINKS: usize = 40;
/// A linker script that stands for a library is a few lines long.
const MAX_SCRIPT_SIZE: u64 = 4096;

/// The root directory of an x86-64 Linux system with GCC and glibc's development files, or of a
/// cross toolchain for such a system as crosstool-NG lays it out.
#[derive(Clone, Debug)]
pub struct Sysroot {
    root: PathBuf,
    /// GCC's own directory first. Each is as the system itself would name it.
    directories: Vec<PathBuf>,
    /// The target that a cross toolchain has in the names of its programs.
    cross_target: Option<String>,
}

impl Sysroot {
    /// The object with a program's entry point, which goes before [`FIRST`](Self::FIRST).
    pub const ENTRY: &str = "Scrt1.o";
    /// The objects that go before everything else on a link line.
    pub const FIRST: [&str; 2] = ["crti.o", "crtbeginS.o"];
    /// The objects that go after everything else.
    pub const LAST: [&str; 2] = ["crtendS.o", "crtn.o"];

    /// One for each GCC that the system at `root` has, the newest first. Fails if there is none.
    pub fn open(root: &Path) -> Result<Vec<Self>> {
        let mut bare = Self {
            root: root.canonicalize().cannot("find", root)?,
            directories: LIBRARY_DIRECTORIES.map(PathBuf::from).into(),
            cross_target: None,
        };
        let is_cross =
            |it: &PathBuf| is_x86_64_linux(it) && bare.resolve(&it.join("sysroot")).is_some();
        let cross = bare.children(Path::new("")).filter(is_cross).min();
        if let Some(target) = &cross {
            let system = LIBRARY_DIRECTORIES.map(|it| target.join("sysroot").join(it));
            bare.directories = system.into_iter().chain([target.join("lib64")]).collect();
            bare.cross_target = Some(name_of(target).to_owned());
        }
        let prefixes = match cross {
            Some(_) => vec![PathBuf::new()],
            None => vec!["usr".into(), "usr/local".into()],
        };
        let toolsets = bare
            .children(Path::new("opt/rh"))
            .map(|it| it.join("root/usr"));
        let mut compilers: Vec<_> = (toolsets.chain(prefixes))
            .flat_map(|prefix| ["lib/gcc", "lib64/gcc"].map(|it| prefix.join(it)))
            .flat_map(|directory| bare.children(&directory))
            .filter(|target| is_x86_64_linux(target))
            .flat_map(|target| bare.children(&target))
            .filter(|version| bare.resolve(&version.join(Self::FIRST[1])).is_some())
            .collect();
        let major = |version: &Path| name_of(version).split('.').next()?.parse::<u32>().ok();
        compilers.sort_by_key(|version| (std::cmp::Reverse(major(version)), version.clone()));
        compilers.dedup_by_key(|version| bare.resolve(version));
        if compilers.is_empty() || bare.find(Self::FIRST[0]).is_none() {
            let message = format!(
                "`{}` lacks the start files of GCC or glibc for x86-64",
                root.display()
            );
            return Err(Error::unusable(message)
                .with_hint("give the root directory of a system with gcc and the C library's development files"));
        }
        let with = |compiler: PathBuf| Self {
            directories: [compiler]
                .into_iter()
                .chain(bare.directories.clone())
                .collect(),
            ..bare.clone()
        };
        Ok(compilers.into_iter().map(with).collect())
    }

    /// The system's root, with symlinks resolved.
    pub fn root(&self) -> &Path {
        &self.root
    }

    /// The lines that its GCC leaves in `.comment`.
    pub fn compilers(&self) -> Vec<String> {
        let bytes = self.read(Self::FIRST[1]).unwrap_or_default();
        crate::Elf::parse(&bytes)
            .map(|it| it.comments())
            .unwrap_or_default()
    }

    /// The file of this name in the directories that a linker searches.
    pub fn find(&self, name: &str) -> Option<PathBuf> {
        let mut places = self.directories.iter();
        places.find_map(|directory| self.resolve(&directory.join(name)))
    }

    /// The files that `-l` and `name` stand for. Empty if the system has no such library.
    pub fn library(&self, name: &str, is_static: bool) -> Vec<PathBuf> {
        let shared = self.find(&format!("lib{name}.so")).filter(|_| !is_static);
        let file = shared.or_else(|| self.find(&format!("lib{name}.a")));
        file.map(|file| self.expand(file)).unwrap_or_default()
    }

    /// A program of its compiler, such as `gcc`, or of binutils.
    pub fn program(&self, name: &str) -> Option<PathBuf> {
        let compiler = &self.directories[0];
        let beside = compiler.ancestors().nth(4)?.join("bin");
        let versioned = beside.join(format!("{name}-{}", name_of(compiler)));
        let places = [
            versioned,
            beside.join(name),
            Path::new("usr/bin").join(name),
        ];
        places.iter().find_map(|place| self.resolve(place))
    }

    /// The program of this name, if this is a cross toolchain. It runs on this machine as it is.
    pub fn cross_program(&self, name: &str) -> Option<PathBuf> {
        let target = self.cross_target.as_ref()?;
        self.resolve(Path::new(&format!("bin/{target}-{name}")))
    }

    /// The words that go before one of its programs, so that it runs with the system's own libraries.
    pub fn loader(&self) -> Option<Vec<String>> {
        let toolset = self.directories[0].ancestors().nth(4)?.join("lib64");
        let directories = [&toolset].into_iter().chain(&self.directories[1..]);
        let path = std::env::join_paths(directories.filter_map(|it| self.resolve(it))).ok()?;
        let words = [
            self.find("ld-linux-x86-64.so.2")?.into(),
            "--library-path".into(),
            path,
        ];
        words
            .into_iter()
            .map(|word| word.into_string().ok())
            .collect()
    }

    pub(crate) fn read(&self, name: &str) -> Result<Vec<u8>> {
        let missing = || Error::unusable(format!("`{}` has no {name}", self.root.display()));
        let path = self.find(name).ok_or_else(missing)?;
        fs::read(&path).cannot("read", &path)
    }

    /// What a linker script names, or else the file itself. A linker would follow the script's
    /// absolute symlinks out of the root.
    fn expand(&self, file: PathBuf) -> Vec<PathBuf> {
        let is_small = file.metadata().is_ok_and(|it| it.len() <= MAX_SCRIPT_SIZE);
        let script = is_small.then(|| fs::read_to_string(&file).ok()).flatten();
        let Some(script) = script.filter(|it| it.contains("GROUP") || it.contains("INPUT")) else {
            return vec![file];
        };
        let system = self
            .cross_target
            .as_ref()
            .map(|it| Path::new(it).join("sysroot"));
        let system = system.unwrap_or_default();
        let outside_comments = script
            .split("/*")
            .map(|it| it.split_once("*/").map_or(it, |it| it.1));
        outside_comments
            .flat_map(|text| text.split([' ', '\n', '\t', '(', ')', ',']))
            .filter_map(|word| match word.strip_prefix("-l") {
                Some(name) => self.find(&format!("lib{name}.a")),
                None if word.starts_with('/') => self.resolve(&system.join(&word[1..])),
                None if word.contains('.') => self.find(word),
                None => None,
            })
            .collect()
    }

    /// The place on this machine of an existing `path` of the system, with symlinks followed as a
    /// process inside it would follow them.
    fn resolve(&self, path: &Path) -> Option<PathBuf> {
        let (mut inside, mut rest, mut links) = (PathBuf::new(), path.to_owned(), 0);
        loop {
            let mut components = rest.components();
            let Some(first) = components.next() else {
                return Some(self.root.join(inside));
            };
            let mut after = components.as_path().to_owned();
            match first {
                Component::Normal(name) => {
                    let here = self.root.join(&inside).join(name);
                    if here.symlink_metadata().ok()?.is_symlink() {
                        links += 1;
                        after = fs::read_link(here)
                            .ok()
                            .filter(|_| links <= MAX_LINKS)?
                            .join(after);
                    } else {
                        inside.push(name);
                    }
                }
                Component::ParentDir => drop(inside.pop()),
                Component::CurDir => {}
                Component::RootDir | Component::Prefix(_) => inside.clear(),
            }
            rest = after;
        }
    }

    fn children(&self, directory: &Path) -> impl Iterator<Item = PathBuf> + use<> {
        let entries = self.resolve(directory).and_then(|it| fs::read_dir(it).ok());
        let directory = directory.to_owned();
        (entries.into_iter().flatten().flatten())
            .map(move |entry| directory.join(entry.file_name()))
    }
}

fn is_x86_64_linux(target: &Path) -> bool {
    name_of(target).starts_with("x86_64-") && name_of(target).contains("linux")
}

fn name_of(path: &Path) -> &str {
    path.file_name()
        .and_then(|it| it.to_str())
        .unwrap_or_default()
}
