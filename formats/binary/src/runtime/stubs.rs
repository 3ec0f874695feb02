//! Shared libraries that have names and versions but no code, to link against in place of the maker's.
//!
//! A binary's imports decide only the order of a stub's symbols, and in which part of an old C
//! library each one stands. Everything else is held to the link line and to the table of symbols.

use std::collections::{BTreeMap, BTreeSet};

use dx_core::{Error, Result};

use super::symbols::{self, Definition, FORMER_LIBRARIES, LIBC, LIBRARIES, MERGED_IN, TABLE};
use super::{LinkFile, Runtime};
use crate::elf::{Elf, Import, Need, number::*};
use crate::write::{self, FileKind, SYMBOL_SIZE, Section, Strings};

/// A library to link with wherever the link line has `-l` and `link_name`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Stub {
    /// Such as `c` or `ssl`.
    pub link_name: String,
    /// Named by its soname.
    pub file: LinkFile,
}

/// A symbol of a stub.
struct Export<'a> {
    name: &'a str,
    kind: u8,
    version: Option<&'a str>,
}

impl Runtime {
    /// Stubs for the libraries that `link_names` stand for, such that a link gives the imports of `binary`.
    ///
    /// `local` is the same code linked on this machine. An import from any library but glibc and
    /// libgcc must be one that `local` has too. Fails on an import that no link here could give.
    pub fn stubs(
        &self,
        binary: &Elf<'_>,
        local: &Elf<'_>,
        link_names: &[&str],
    ) -> Result<Vec<Stub>> {
        let imports = binary.imports();
        imports.iter().try_for_each(|it| self.check_import(it))?;
        let mut libraries: Vec<_> = (self
            .libraries()
            .filter(|(name, _)| link_names.contains(name)))
        .collect();
        let own_count = libraries.len();
        for soname in binary.needed() {
            if !libraries.iter().any(|library| library.1 == soname) {
                libraries.push((link_name_of(soname, link_names, local)?, soname));
            }
        }

        let local_imports: BTreeMap<_, _> = local
            .imports()
            .into_iter()
            .map(|it| (it.name, it))
            .collect();
        self.check_unbound(&imports, &local_imports)?;
        let mut exports = BTreeMap::<&str, Vec<Export<'_>>>::new();
        // An import without a version does not say which library has it, nor does that show.
        let mut others = libraries[own_count..].iter().map(|it| it.1).cycle();
        for import in imports
            .iter()
            .filter(|it| it.need.is_some() || it.kind != STT_NOTYPE)
        {
            let is_own = import
                .need
                .is_some_and(|need| self.has_library(need.library));
            if !is_own && local_imports.get(import.name) != Some(import) {
                let import = describe(import);
                return Err(Error::unusable(format!(
                    "it imports {import}, and a link on this machine does not"
                )));
            }
            if let Some(library) = import
                .need
                .map(|need| need.library)
                .or_else(|| others.next())
            {
                exports.entry(library).or_default().push(Export {
                    name: import.name,
                    kind: import.kind,
                    version: import.need.map(|need| need.version),
                });
            }
        }
        // What a library defines is exported by a program that defines it too, imported or not.
        let imported = imports.iter().map(|import| import.name);
        let taken: BTreeSet<_> = imported.chain(self.definitions()).collect();
        for name in TABLE.keys().filter(|name| !taken.contains(*name)) {
            for Definition {
                library,
                version,
                kind,
                ..
            } in self.offered(name)
            {
                let version = Some(version);
                exports.entry(library).or_default().push(Export {
                    name,
                    kind,
                    version,
                });
            }
        }

        let needs = binary.needs();
        let stub = |(link_name, soname): (&str, &str)| {
            let needs = needs.iter().filter(|(_, need)| need.library == soname);
            let order: Vec<_> = needs.map(|(_, need)| need.version).collect();
            let exports = exports.get(soname).map_or(&[][..], Vec::as_slice);
            Stub {
                link_name: link_name.to_owned(),
                file: LinkFile {
                    name: soname.to_owned(),
                    bytes: write_library(soname, order, exports),
                },
            }
        };
        Ok(libraries.into_iter().map(stub).collect())
    }

    /// A function that `linked` imports, although glibc has it in its static part. The description
    /// that it was linked against then lacks that part.
    pub fn undescribed_part<'a>(linked: &Elf<'a>) -> Option<&'a str> {
        let is_static = |name: &&str| {
            Self::known()
                .iter()
                .flat_map(Self::definitions)
                .any(|it| it == *name)
        };
        let imports = linked.imports().into_iter().filter(|it| it.need.is_none());
        imports.map(|import| import.name).find(is_static)
    }

    /// Whether `-l` and this name stand for a part of glibc or libgcc, even one that has no stub.
    pub fn covers(link_name: &str) -> bool {
        let mut all = LIBRARIES.iter().chain(&FORMER_LIBRARIES);
        all.any(|library| library.0 == link_name)
    }

    /// Refuses an import of a symbol of glibc or libgcc that a link in this image would bind otherwise.
    pub(super) fn check_import(&self, import: &Import<'_>) -> Result<()> {
        let is_allowed = match import.need.filter(|need| self.has_library(need.library)) {
            None => self.offered(import.name).is_empty(),
            Some(Need { library, version }) => {
                let has_moved = FORMER_LIBRARIES.iter().any(|former| former.1 == library);
                let is_there =
                    |it: &Definition| it.library == library || (has_moved && it.library == LIBC);
                let is_older = self
                    .older_imports
                    .iter()
                    .any(|it| *it == [library, import.name, version]);
                let mut chosen = symbols::chosen(import.name, self.glibc).into_iter();
                chosen.any(|it| {
                    is_there(&it) && it.kind == import.kind && (it.version == version || is_older)
                }) && !self.definitions().any(|name| name == import.name)
            }
        };
        if is_allowed {
            return Ok(());
        }
        let (import, name) = (describe(import), &self.name);
        Err(Error::unusable(format!(
            "it imports {import}, which no link in {name} gives"
        )))
    }

    /// Refuses an import that no library gave, where one of the source's own gives it on this machine.
    /// A shared library links without it, so the binary could otherwise drop a version or a library.
    fn check_unbound(
        &self,
        imports: &[Import<'_>],
        local: &BTreeMap<&str, Import<'_>>,
    ) -> Result<()> {
        let is_unbound = |it: &Import<'_>| it.need.is_none() && it.kind == STT_NOTYPE;
        let is_from_other_library = |it: &Import<'_>| {
            !is_unbound(it) && it.need.is_none_or(|need| !self.has_library(need.library))
        };
        let unbound = imports.iter().filter(|it| is_unbound(it));
        let mut here = unbound.filter_map(|it| local.get(it.name));
        match here.find(|it| !TABLE.contains_key(it.name) && is_from_other_library(it)) {
            Some(import) => Err(Error::unusable(format!(
                "it takes {:?} from no library, and a link on this machine does",
                import.name
            ))),
            None => Ok(()),
        }
    }

    /// The definitions of `name` that this image surely has.
    fn offered(&self, name: &str) -> Vec<Definition> {
        let is_current = TABLE
            .get(name)
            .is_some_and(|all| all.iter().any(|it| it.is_default));
        let mut chosen = symbols::chosen(name, self.glibc);
        chosen.retain(|_| is_current);
        chosen
    }

    fn definitions(&self) -> impl Iterator<Item = &str> {
        self.objects.iter().flat_map(|object| object.definitions())
    }

    fn libraries(&self) -> impl Iterator<Item = (&str, &str)> {
        let former = FORMER_LIBRARIES
            .into_iter()
            .filter(|_| self.glibc < MERGED_IN);
        former.chain(LIBRARIES)
    }

    fn has_library(&self, soname: &str) -> bool {
        self.libraries().any(|library| library.1 == soname)
    }
}

/// The name on the link line that leads to `soname` on this machine too.
fn link_name_of<'n>(soname: &str, link_names: &[&'n str], local: &Elf<'_>) -> Result<&'n str> {
    let fault = |why| Error::unusable(format!("it needs the library {soname:?}, {why}"));
    let stands_for = |name: &&str| {
        let rest = soname
            .strip_prefix("lib")
            .and_then(|it| it.strip_prefix(name));
        let is_number = |it: &str| it.chars().all(|c| c == '.' || c.is_ascii_digit());
        rest.and_then(|it| it.strip_prefix(".so"))
            .is_some_and(is_number)
    };
    let name = link_names.iter().copied().find(stands_for);
    let name = name.ok_or_else(|| fault("which is not on the source's link line"))?;
    if local.needed().contains(&soname) {
        Ok(name)
    } else {
        Err(fault("and a link on this machine does not"))
    }
}

fn describe(import: &Import<'_>) -> String {
    match import.need {
        Some(need) => format!(
            "{:?} in version {:?} of {:?}",
            import.name, need.version, need.library
        ),
        None => format!("{:?} without a version", import.name),
    }
}

/// The versions in `order` are defined first, since the linker lists needed ones as they are defined.
fn write_library<'a>(soname: &'a str, order: Vec<&'a str>, exports: &[Export<'a>]) -> Vec<u8> {
    const TEXT: u16 = 1;
    const NAMES: usize = 2;
    const SYMBOLS: usize = 3;
    let mut versions = vec![soname];
    for version in order
        .into_iter()
        .chain(exports.iter().filter_map(|it| it.version))
    {
        if !versions.contains(&version) {
            versions.push(version);
        }
    }
    let mut strings = Strings::new();
    let dynamic = [DT_SONAME as u64, strings.add(soname).into(), 0, 0];

    let (mut table, mut indices) = (Vec::new(), vec![0; 2]);
    write::Symbol::default().append_to(&mut table);
    for export in exports {
        let symbol = write::Symbol {
            name: strings.add(export.name),
            binding: STB_GLOBAL,
            kind: export.kind,
            section: TEXT,
            ..write::Symbol::default()
        };
        symbol.append_to(&mut table);
        let position = versions.iter().position(|it| Some(*it) == export.version);
        indices.extend((position.unwrap_or(0) as u16 + 1).to_le_bytes());
    }

    // Each has a head of 20 bytes and one name of 8. The first is the library's own.
    let mut definitions = Vec::new();
    for (index, version) in (1..).zip(&versions) {
        let next = if usize::from(index) == versions.len() {
            0
        } else {
            28
        };
        let head: [u16; 4] = [1, (index == 1).into(), index, 1];
        let rest = [
            object::elf::hash(version.as_bytes()),
            20,
            next,
            strings.add(version),
            0,
        ];
        definitions.extend(head.into_iter().flat_map(u16::to_le_bytes));
        definitions.extend(rest.into_iter().flat_map(u32::to_le_bytes));
    }

    let section = |name: &str, kind, entry_size, link, info, data| Section {
        name: name.to_owned(),
        kind,
        flags: SHF_ALLOC,
        align: 8,
        entry_size,
        link,
        info,
        data,
    };
    let dynamic = dynamic.into_iter().flat_map(u64::to_le_bytes).collect();
    let sections = vec![
        section(".text", SHT_PROGBITS, 0, 0, 0, Vec::new()),
        strings.into_section(".dynstr"),
        section(".dynsym", SHT_DYNSYM, SYMBOL_SIZE, NAMES, 1, table),
        section(".gnu.version", SHT_GNU_VERSYM, 2, SYMBOLS, 0, indices),
        section(
            ".gnu.version_d",
            SHT_GNU_VERDEF,
            0,
            NAMES,
            versions.len(),
            definitions,
        ),
        section(".dynamic", SHT_DYNAMIC, 16, NAMES, 0, dynamic),
    ];
    write::file(FileKind::Library, sections)
}
