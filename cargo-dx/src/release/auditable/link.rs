//! Having the linker put the section in a PE or Mach-O file.

use std::fs;

use cargo_metadata::Package;
use dx_core::IoContext;
use object::write::{Object, Symbol, SymbolSection};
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
    let directory = build.target_directory.join("dx-auditable");
    let file = directory.join(format!("{}.o", package.name));
    let path = file.to_string_lossy().into_owned();
    let (content, arguments) = if target.0.contains("-apple-") {
        let arguments = ["-sectcreate", "__DATA", SECTION, &path];
        (section.to_vec(), arguments.map(str::to_owned).to_vec())
    } else if let Some((object, symbol)) = coff_object(target, section) {
        let keep = match target.0.ends_with("-msvc") || target.os() == "uefi" {
            true => vec![format!("/INCLUDE:{symbol}")],
            false => vec!["-u".to_owned(), symbol],
        };
        (object, [vec![path], keep].concat())
    } else {
        return Ok(());
    };
    fs::create_dir_all(&directory)
        .and_then(|()| fs::write(&file, content))
        .cannot("write", &file)?;
    link_arguments::set(build.target_directory, &package.name, &arguments)
}

/// An object file with `section`, and the name by which the linker knows its symbol.
fn coff_object(target: Triple<'_>, section: &[u8]) -> Option<(Vec<u8>, String)> {
    let (architecture, prefix) = match target.arch() {
        _ if !["windows", "uefi"].contains(&target.os()) => return None,
        "x86_64" => (Architecture::X86_64, ""),
        "aarch64" => (Architecture::Aarch64, ""),
        "i586" | "i686" => (Architecture::I386, "_"),
        _ => return None,
    };
    let mut object = Object::new(BinaryFormat::Coff, architecture, Endianness::Little);
    object.set_mangling(object::write::Mangling::None);
    let id = object.add_section(Vec::new(), SECTION.into(), SectionKind::ReadOnlyData);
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
    if architecture == Architecture::I386 {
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
