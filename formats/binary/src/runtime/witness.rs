//! Taking a runtime's digests from published binaries, where the image itself is not at hand.

use std::collections::BTreeSet;

use dx_core::{Error, Result, Sha256};
use serde::{Deserialize, Serialize};

use super::layout::{Content, Object, Role, Section};
use super::{Runtime, recover};
use crate::elf::{Elf, number::*};
use crate::frames::frames;

/// How many publishers must have the same bytes.
const QUORUM: usize = 3;

/// A published binary that was linked in the image.
#[derive(Debug)]
pub struct Witness<'a> {
    testimony: Testimony,
    binary: Elf<'a>,
}

/// What a description keeps of a witness.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Testimony {
    publisher: String,
    file: String,
    sha256: Sha256,
}

impl<'a> Witness<'a> {
    /// `publisher` must be the same for binaries that one party could have altered together.
    /// `file` says where anyone can get `bytes`.
    pub fn new(publisher: &str, file: &str, bytes: &'a [u8]) -> Result<Self> {
        let unreadable = || Error::unusable(format!("{file} is not an ELF file for x86-64"));
        Ok(Self {
            binary: Elf::parse(bytes).ok_or_else(unreadable)?,
            testimony: Testimony {
                publisher: publisher.to_owned(),
                file: file.to_owned(),
                sha256: Sha256::of(bytes),
            },
        })
    }
}

impl Runtime {
    /// This layout with every digest taken anew from `witnesses`.
    ///
    /// Those that have a symbol table show where each part is, and must all agree on it. At least
    /// three publishers must have those bytes, and every witness's imports must be allowed.
    pub fn witnessed_by(&self, witnesses: &[Witness<'_>]) -> Result<Self> {
        let mut runtime = self.clone();
        runtime.witnesses = witnesses.iter().map(|it| it.testimony.clone()).collect();
        for (object, layout) in runtime.objects.iter_mut().zip(&self.objects) {
            for section in &mut object.sections {
                let part = format!("`{}` of {}", section.name, layout.name);
                witness_section(layout, section, witnesses).map_err(|error| error.context(part))?;
            }
        }
        for Witness { testimony, binary } in witnesses {
            let check = || {
                if !runtime
                    .compilers()
                    .iter()
                    .all(|line| binary.comments().iter().any(|it| it == line))
                {
                    return Err(Error::unusable("it names other compilers"));
                }
                runtime.start_files(binary, binary.has_section(".interp"))?;
                (binary.imports().iter()).try_for_each(|import| runtime.check_import(import))
            };
            check().map_err(|error| error.context(&testimony.file))?;
        }
        Ok(runtime)
    }
}

fn witness_section(
    object: &Object,
    section: &mut Section,
    witnesses: &[Witness<'_>],
) -> Result<()> {
    if matches!(section.content, Content::Zeros | Content::Comment(_)) {
        return Ok(());
    }
    let is_concerned =
        |it: &&Witness<'_>| object.role != Role::Entry || it.binary.has_section(".interp");
    let concerned = || witnesses.iter().filter(is_concerned);
    let shown: BTreeSet<_> = concerned()
        .filter_map(|witness| digests(object, section, &witness.binary))
        .collect();
    let [digests] = &Vec::from_iter(shown)[..] else {
        return Err(Error::unusable(
            "the witnesses with symbols do not show one and the same content",
        ));
    };
    match &mut section.content {
        Content::Frames(records) => {
            (records.iter_mut().zip(digests)).for_each(|(it, digest)| it.sha256 = Sha256(*digest));
        }
        content => *content = Content::Sha256(Sha256(digests[0])),
    }
    let publishers: BTreeSet<_> = concerned()
        .filter(|witness| recover::find(section, &witness.binary).is_some())
        .map(|witness| &witness.testimony.publisher)
        .collect();
    if publishers.len() < QUORUM {
        let count = publishers.len();
        return Err(Error::unusable(format!(
            "only {count} of the {QUORUM} publishers needed have it"
        )));
    }
    Ok(())
}

/// The digest of the section, or of each of its records, if `binary` shows where it is.
fn digests(object: &Object, section: &Section, binary: &Elf<'_>) -> Option<Vec<[u8; 32]>> {
    binary.section(".symtab")?;
    let Content::Frames(records) = &section.content else {
        let bytes = bytes_of(object, section, binary)?;
        return Some(vec![Sha256::of(&section.as_compiled(0, bytes)).0]);
    };
    // Each function's record leads to the common one, which comes first.
    let table = binary.section(".eh_frame")?;
    let mut found = Vec::new();
    for relocation in &section.relocations {
        let start = address_of(object, &relocation.symbol, binary)?
            .checked_add_signed(relocation.addend)?;
        let starts_there = |range: std::ops::Range<u64>| range.start == start;
        let frame =
            frames(table.data).find(|it| it.function(table.address).is_some_and(starts_there))?;
        if found.is_empty() {
            found.push(frames(table.data).find(|it| Some(it.offset) == frame.common())?);
        }
        found.push(frame);
    }
    let mut offset = 0;
    let digests = found.iter().zip(records).map(|(frame, record)| {
        let digest = Sha256::of(&section.frame_as_compiled(offset, frame.bytes));
        offset += record.size;
        digest.0
    });
    Some(digests.collect())
}

fn bytes_of<'a>(object: &Object, section: &Section, binary: &Elf<'a>) -> Option<&'a [u8]> {
    if let Some(address) = address_of(object, &section.name, binary) {
        return binary.at(&(address..address.checked_add(section.size as u64)?));
    }
    // Without a symbol of its own, it has the address of one, or is at an end of its output section.
    let output = binary.data(section.output_name());
    let pointer = section.relocations.iter().find(|it| it.kind == R_64);
    let by_pointer = pointer.and_then(|pointer| {
        let target =
            address_of(object, &pointer.symbol, binary)?.checked_add_signed(pointer.addend)?;
        memchr::memmem::find(output, &target.to_le_bytes())?.checked_sub(pointer.offset)
    });
    let at = match object.role {
        _ if by_pointer.is_some() => by_pointer?,
        Role::Entry | Role::First => 0,
        Role::Last => output.len().checked_sub(section.size)?,
        Role::Member => return None,
    };
    output.get(at..at + section.size)
}

/// Where the object's section of this name went, by a function that it defines.
fn address_of(object: &Object, section: &str, binary: &Elf<'_>) -> Option<u64> {
    let mut own = object.symbols.iter();
    let own = own.find(|it| it.kind == STT_FUNC && it.section.as_deref() == Some(section))?;
    let mut linked = binary.symbols(SHT_SYMTAB);
    let linked = linked.find(|it| it.name == own.name && it.section != 0)?;
    linked.value.checked_sub(own.value)
}
