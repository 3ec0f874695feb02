//! Which symbols glibc and libgcc define, in which versions.
//!
//! Neither library ever drops a version of a symbol. So the table of a new release also tells what
//! an older one had: a link there chose the highest version up to its own number.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::sync::LazyLock;

use dx_core::{Error, Result};

use crate::elf::{Elf, number::*};
use crate::sysroot::Sysroot;

pub(super) const LIBC: &str = "libc.so.6";

/// The libraries of the table, each after the name that a link line has for it.
pub(super) const LIBRARIES: [(&str, &str); 4] = [
    ("gcc_s", "libgcc_s.so.1"),
    ("m", "libm.so.6"),
    ("c", LIBC),
    ("c", "ld-linux-x86-64.so.2"),
];

/// Until [`MERGED_IN`], parts of the C library were libraries of their own.
pub(super) const FORMER_LIBRARIES: [(&str, &str); 4] = [
    ("util", "libutil.so.1"),
    ("rt", "librt.so.1"),
    ("pthread", "libpthread.so.0"),
    ("dl", "libdl.so.2"),
];
pub(super) const MERGED_IN: [u16; 2] = [2, 34];

const DEFAULT: &str = "default";
const RETIRED: &str = "retired";
const NAMES_IN_A_ROW: usize = 8;

/// One version of one symbol.
#[derive(Clone, Copy, Debug)]
pub(super) struct Definition {
    pub library: &'static str,
    pub version: &'static str,
    pub kind: u8,
    /// Whether a link against the table's own release chooses it.
    pub is_default: bool,
}

/// Every definition, by name.
pub(super) static TABLE: LazyLock<BTreeMap<&str, Vec<Definition>>> = LazyLock::new(|| {
    let mut table = BTreeMap::<_, Vec<_>>::new();
    for row in include_str!("../../runtimes/symbols.txt").lines() {
        let words: Vec<_> = row.split(' ').collect();
        let [library, version, kind, state, names @ ..] = &words[..] else {
            continue;
        };
        let definition = Definition {
            library,
            version,
            kind: kind.parse().unwrap_or_default(),
            is_default: *state == DEFAULT,
        };
        names
            .iter()
            .for_each(|name| table.entry(*name).or_default().push(definition));
    }
    table
});

/// The three numbers of a version such as `GLIBC_2.14`.
pub(super) fn glibc_number(version: &str) -> Option<[u16; 3]> {
    let mut numbers = version.strip_prefix("GLIBC_")?.split('.').map(str::parse);
    let (major, minor) = (numbers.next()?.ok()?, numbers.next()?.ok()?);
    Some([major, minor, numbers.next().unwrap_or(Ok(0)).ok()?])
}

/// The definitions of `name` that a link against this glibc could choose: one in each library that has it.
pub(super) fn chosen(name: &str, glibc: [u16; 2]) -> Vec<Definition> {
    let all = TABLE.get(name).map_or(&[][..], Vec::as_slice);
    let existed =
        |it: &&Definition| glibc_number(it.version).is_none_or(|[a, b, _]| [a, b] <= glibc);
    let newest = |(_, library): (_, &str)| {
        let own = all
            .iter()
            .filter(|it| it.library == library)
            .filter(existed);
        own.max_by_key(|it| (glibc_number(it.version), it.is_default))
    };
    LIBRARIES.into_iter().filter_map(newest).copied().collect()
}

/// The table of `system`'s symbols, in the form that this crate ships. Each row has a library, a
/// version, an ELF symbol type, whether a link chooses that version, and names.
pub fn symbol_table(system: &Sysroot) -> Result<String> {
    let mut text = String::new();
    for (_, library) in LIBRARIES {
        let bytes = system.read(library)?;
        let file = Elf::parse(&bytes)
            .ok_or_else(|| Error::unusable(format!("{library} is not a library for x86-64")))?;
        let mut rows = BTreeMap::<_, Vec<_>>::new();
        for export in file
            .exports()
            .iter()
            .filter(|it| it.version != "GLIBC_PRIVATE")
        {
            let kind = if export.kind == STT_GNU_IFUNC {
                STT_FUNC
            } else {
                export.kind
            };
            let state = if export.is_default { DEFAULT } else { RETIRED };
            rows.entry((export.version, kind, state))
                .or_default()
                .push(export.name);
        }
        for ((version, kind, state), mut names) in rows {
            names.sort_unstable();
            for names in names.chunks(NAMES_IN_A_ROW) {
                let _ = writeln!(
                    text,
                    "{library} {version} {kind} {state} {}",
                    names.join(" ")
                );
            }
        }
    }
    Ok(text)
}
