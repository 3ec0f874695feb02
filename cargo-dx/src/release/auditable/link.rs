//! Having the linker put the section in a PE or Mach-O file.

use std::fs;

use cargo_metadata::Package;
use dx_core::IoContext;
use object::write::{Mangling, Object, Symbol, SymbolSection};
use object::{Architecture, BinaryFormat, Endianness, SectionKind};
use object::{SymbolFlags, SymbolKind, SymbolScope};

use crate::artifact::auditable::SECTION;
use crate::build::{Build, link_arguments};
use crate::error::Result;
use crate::project::Triple;

/// Asking for this symbol keeps the linker from dropping the section as unused.
const SYMBOL: &str = "AUDITABLE_VERSION_INFO";

/// Arranges that the products of `package` are linked with `section`, if the target needs that.
pub(super) fn offer(build: &Build<'_>, package: &Package, section: &[u8]) -> Result<()> {
    let target = Triple(&build.options.target);
    let Some((object, symbol)) = object_file(target, section) else {
        return Ok(());
    };
    let directory = build.target_directory.join("dx-auditable");
    let file = directory.join(format!("{}.o", package.name));
    fs::create_dir_all(&directory)
        .and_then(|()| fs::write(&file, object))
        .cannot("write", &file)?;
    let mut arguments = vec![file.to_string_lossy().into_owned()];
    match target.0.ends_with("-msvc") || target.os() == "uefi" {
        true => arguments.push(format!("/INCLUDE:{symbol}")),
        false => arguments.extend(["-u".to_owned(), symbol]),
    }
    link_arguments::set(build.target_directory, &package.name, &arguments)
}

/// An object file with `section`, and the name by which the linker knows its symbol.
fn object_file(target: Triple<'_>, section: &[u8]) -> Option<(Vec<u8>, String)> {
    let (format, segment) = match target.os() {
        "windows" | "uefi" => (BinaryFormat::Coff, ""),
        _ if target.0.contains("-apple-") => (BinaryFormat::MachO, "__DATA"),
        _ => return None,
    };
    let architecture = match target.arch() {
        "x86_64" | "x86_64h" => Architecture::X86_64,
        "aarch64" => Architecture::Aarch64,
        "i586" | "i686" => Architecture::I386,
        _ => return None,
    };
    let is_i386 = architecture == Architecture::I386;
    let prefix = if is_i386 || format == BinaryFormat::MachO {
        "_"
    } else {
        ""
    };
    let mut object = Object::new(format, architecture, Endianness::Little);
    object.set_mangling(Mangling::None);
    let id = object.add_section(segment.into(), SECTION.into(), SectionKind::ReadOnlyData);
    object.append_section_data(id, section, 1);
    let symbol = |name: &str, value, scope, section| Symbol {
        name: name.into(),
        value,
        size: 0,
        kind: SymbolKind::Data,
        scope,
        weak: false,
        section,
        flags: SymbolFlags::None,
    };
    let name = format!("{prefix}{SYMBOL}");
    object.add_symbol(symbol(
        &name,
        0,
        SymbolScope::Linkage,
        SymbolSection::Section(id),
    ));
    if is_i386 && format == BinaryFormat::Coff {
        // It says that the object has no unlisted exception handler, which /SAFESEH insists on.
        object.add_symbol(symbol(
            "@feat.00",
            1,
            SymbolScope::Compilation,
            SymbolSection::Absolute,
        ));
    }
    Some((object.write().ok()?, name))
}
