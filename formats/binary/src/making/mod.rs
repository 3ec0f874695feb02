//! What an executable or shared library tells of how it was made. These are the file's own claims.

mod paths;

use memchr::memmem;
use object::read::macho::{FatArch, MachOFatFile32};
use object::{Architecture, BinaryFormat, Object, ObjectKind, ObjectSection};
use serde::Serialize;

use crate::elf::Elf;
use crate::runtime::Runtime;
pub use paths::{Crate, Paths};

/// Of a universal file. The parts may overlap, so that reading all could take any time.
const MAX_PARTS: usize = 8;

/// How a file says it was built.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Making {
    /// `elf`, `pe` or `mach-o`.
    pub format: &'static str,
    /// Such as `x86_64`, `aarch64` or `x86_64+aarch64`.
    pub architecture: String,
    /// Program or library.
    pub kind: Kind,
    /// Absent if nothing shows that the file has Rust code.
    pub rustc: Option<Rustc>,
    /// The linker's own line. GNU ld leaves none.
    pub linker: Option<String>,
    /// The other compilers' lines, those of the start files included.
    pub c_compilers: Vec<String>,
    /// The known build image whose compiler is among them.
    pub image: Option<&'static str>,
    /// The maker's directories.
    pub paths: Paths,
    /// The registry crates that paths name. Many crates leave no path.
    pub crates: Vec<Crate>,
    /// The shared libraries that an x86-64 ELF file needs.
    pub libraries: Vec<String>,
    /// Whether it has a symbol table.
    pub has_symbols: bool,
    /// Whether it has DWARF debug information.
    pub has_debug_info: bool,
    /// Whether it has checks that only debug assertions add.
    pub has_debug_assertions: bool,
    /// Whether a panic unwinds, where the imports show that.
    pub unwinds: Option<bool>,
}

/// What a linked file is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Kind {
    /// A program.
    Executable,
    /// A shared library.
    Library,
}

/// The Rust compiler that a file names. Each part has only the characters that such a part can have.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Rustc {
    /// Such as `1.95.0`. Only ELF files have it.
    pub release: Option<String>,
    /// All 40 hex digits if a path has them, else the first few. Empty for a distribution's own build.
    pub commit: String,
    /// The date of that commit.
    pub date: Option<String>,
}

impl Making {
    /// How many bytes [`may_be_binary`](Self::may_be_binary) needs.
    pub const HEAD_LEN: usize = 4;

    /// Whether a file that starts with `head` is worth reading.
    pub fn may_be_binary(head: &[u8]) -> bool {
        let magics: [&[u8]; 5] = [
            b"\x7fELF",
            b"MZ",
            b"\xcf\xfa\xed\xfe",
            b"\xce\xfa\xed\xfe",
            b"\xca\xfe\xba\xbe",
        ];
        magics.iter().any(|magic| head.starts_with(magic))
    }

    /// Gives nothing unless `bytes` are an executable or a shared library.
    ///
    /// Of a universal Mach-O file it gives what the first part tells, with the architectures of all.
    pub fn read(bytes: &[u8]) -> Option<Self> {
        let Ok(universal) = MachOFatFile32::parse(bytes) else {
            return Self::read_single(bytes);
        };
        let parts = universal.arches().iter().take(MAX_PARTS);
        let mut parts = parts.filter_map(|it| Self::read_single(it.data(bytes).ok()?));
        let mut first = parts.next().filter(|it| it.format == "mach-o")?;
        parts.for_each(|it| first.architecture += &format!("+{}", it.architecture));
        Some(first)
    }

    fn read_single(bytes: &[u8]) -> Option<Self> {
        let file = object::File::parse(bytes).ok()?;
        let has = |name| file.section_by_name(name).is_some();
        let format = match file.format() {
            BinaryFormat::Elf => "elf",
            BinaryFormat::Pe => "pe",
            BinaryFormat::MachO => "mach-o",
            _ => return None,
        };
        let kind = match file.kind() {
            ObjectKind::Executable => Kind::Executable,
            // A position-independent program has the type of a library, and an entry point.
            ObjectKind::Dynamic
                if format == "elf"
                    && file.entry() != 0
                    && (has(".interp") || !has(".gnu.version_r")) =>
            {
                Kind::Executable
            }
            ObjectKind::Dynamic => Kind::Library,
            _ => return None,
        };
        let comment = file
            .section_by_name(".comment")
            .and_then(|it| it.data().ok());
        let mut comments = crate::elf::comments(comment.unwrap_or_default());
        let mut take = |prefix| {
            let at = comments.iter().position(|line| line.starts_with(prefix))?;
            comments.remove(at).strip_prefix(prefix).map(str::to_owned)
        };
        let (rustc, linker) = (take("rustc version "), take("Linker: "));
        let elf = Elf::parse(bytes);
        let is_named = |it: &&Runtime| {
            it.compilers()
                .iter()
                .all(|line| comments.iter().any(|own| own == line))
        };
        let image = Runtime::known()
            .iter()
            .find(is_named)
            .filter(|_| elf.is_some());
        let (paths, crates) = paths::read(bytes, elf.as_ref());
        let libraries = elf.as_ref().map(Elf::needed).unwrap_or_default();
        let imports = elf
            .as_ref()
            .filter(|_| !libraries.is_empty())
            .map(Elf::imports);
        Some(Self {
            format,
            architecture: match file.architecture() {
                Architecture::X86_64 => "x86_64".to_owned(),
                other => format!("{other:?}").to_lowercase(),
            },
            kind,
            rustc: Rustc::read(rustc.as_deref(), bytes),
            linker,
            c_compilers: comments,
            image: image.map(Runtime::name),
            paths,
            crates,
            libraries: libraries.into_iter().map(str::to_owned).collect(),
            has_symbols: file.symbol_table().is_some() && file.symbols().next().is_some(),
            has_debug_info: has(".debug_info"),
            has_debug_assertions: memmem::find(
                bytes,
                b"unsafe precondition(s) violated: slice::from_raw_parts",
            )
            .is_some(),
            unwinds: imports.map(|all| all.iter().any(|it| it.name == "_Unwind_RaiseException")),
        })
    }
}

impl Rustc {
    /// `line` is what follows `rustc version` in `.comment`: `1.95.0 (59807616e 2026-04-14)`.
    fn read(line: Option<&str>, bytes: &[u8]) -> Option<Self> {
        let mut words = line
            .unwrap_or_default()
            .split([' ', '(', ')'])
            .filter(|it| !it.is_empty());
        let mut next = |allowed: fn(char) -> bool| {
            let word = words
                .next()
                .filter(|it| it.len() <= 40 && it.chars().all(allowed));
            word.map(str::to_owned)
        };
        let release = next(|c| c.is_ascii_alphanumeric() || ".-".contains(c));
        let short = next(|c| c.is_ascii_hexdigit()).unwrap_or_default();
        let date = next(|c| c.is_ascii_digit() || c == '-');

        let marker = b"/rustc/";
        let whole = memmem::find_iter(bytes, marker).find_map(|at| {
            let digits = bytes[at + marker.len()..].get(..40)?;
            let fits =
                digits.iter().all(u8::is_ascii_hexdigit) && digits.starts_with(short.as_bytes());
            fits.then(|| String::from_utf8_lossy(digits).into_owned())
        });
        (release.is_some() || whole.is_some()).then(|| Self {
            release,
            commit: whole.unwrap_or(short),
            date,
        })
    }
}

impl std::fmt::Display for Rustc {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match (&self.release, &self.date) {
            (Some(release), Some(date)) => write!(f, "rustc {release} ({:.9} {date})", self.commit),
            (Some(release), None) => write!(f, "rustc {release}"),
            (None, _) => write!(f, "rustc of commit {}", self.commit),
        }
    }
}
