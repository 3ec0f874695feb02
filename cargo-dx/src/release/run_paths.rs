//! Refusing a hermetic binary that would load libraries from where it was built.
//!
//! Any user of the machine that runs it may create that directory, and put a library there.

use std::path::Path;

use dx_core::Tree;
use object::Endianness;
use object::elf::{DT_NEEDED, DT_RPATH, DT_RUNPATH, FileHeader32, FileHeader64};
use object::read::elf::{ElfFile, FileHeader};

use crate::build::hermetic::is_in_fixed_place;
use crate::error::{Code, Failure, Result};

pub(super) fn check(files: &Tree) -> Result<()> {
    for item in files.items() {
        if let Some(path) = planted_path(&item.content().bytes()?) {
            let message = format!(
                "`{}` would load libraries from {path:?}, which any user of the machine that runs it can create",
                item.path()
            );
            return Err(Failure::new(Code::NotHermetic, message).with_hint(
                "link the library statically, or pack it too and have the `-rpath` of the build script or flags start at `$ORIGIN`",
            ));
        }
    }
    Ok(())
}

/// The first path in the fixed place at which the loader would look, if `bytes` are an ELF file.
fn planted_path(bytes: &[u8]) -> Option<String> {
    first_in::<FileHeader64<Endianness>>(bytes)
        .or_else(|| first_in::<FileHeader32<Endianness>>(bytes))
}

fn first_in<Elf: FileHeader>(bytes: &[u8]) -> Option<String> {
    let file = ElfFile::<Elf>::parse(bytes).ok()?;
    let table = file.elf_dynamic_table().ok()?;
    let entries = table.iter();
    let loading = entries.filter(|it| [DT_RPATH, DT_RUNPATH, DT_NEEDED].contains(&it.tag));
    let lists = loading.filter_map(|it| table.string(it).ok());
    lists
        .flat_map(|list| list.split(|byte| *byte == b':'))
        .map(|path| String::from_utf8_lossy(path).into_owned())
        .find(|path| is_in_fixed_place(Path::new(path)))
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::planted_path;

    /// An ELF file with one dynamic entry, whose value is `text`.
    fn elf(tag: u64, text: &str) -> Vec<u8> {
        let strings = format!("\0{text}\0");
        let magic = u64::from_le_bytes(*b"\x7fELF\x02\x01\x01\0");
        let header = [
            magic,
            0,
            0x0001_003e_0003,
            0,
            0,
            64,
            64 << 32,
            0x0002_0003_0040_0000,
        ];
        let dynamic = [6 << 32, 0, 0, 256, 32, 2, 8, 16];
        let names = [3 << 32, 0, 0, 288, strings.len() as u64, 0, 1, 0];
        let headers = [header, [0; 8], dynamic, names];
        let words = headers.into_iter().flatten().chain([tag, 1, 0, 0]);
        words
            .flat_map(u64::to_le_bytes)
            .chain(strings.bytes())
            .collect()
    }

    #[test]
    fn only_a_path_of_the_loader_in_the_fixed_place_is_found() {
        let (needed, soname, rpath, runpath) = (1, 14, 15, 29);
        let fixed = "/var/tmp/cargo-dx/hermetic/target/release";
        for tag in [needed, rpath, runpath] {
            let found = planted_path(&elf(tag, &format!("$ORIGIN:{fixed}")));
            assert_eq!(found.as_deref(), Some(fixed));
        }
        assert_eq!(planted_path(&elf(runpath, "$ORIGIN/../lib:/usr/lib")), None);
        assert_eq!(planted_path(&elf(soname, fixed)), None);
        assert_eq!(planted_path(fixed.as_bytes()), None);
    }
}
