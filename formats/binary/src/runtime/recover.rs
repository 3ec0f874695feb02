//! Taking a runtime's bytes out of a linked file. Only bytes with the described digest get out.

use dx_core::{Error, Result, Sha256};

use super::layout::{Content, DISTANCE_TO_COMMON, Frame, Object, Role, Section};
use super::object_file::{self, Filling};
use super::{LinkFile, Runtime, StartFiles};
use crate::elf::Elf;
use crate::elf::number::{SHF_ALLOC, SHT_PROGBITS};
use crate::frames::frames;

/// How far from a place where start files are expected they are looked for.
const REACH: usize = 8 << 10;

impl Runtime {
    /// The objects of this runtime, with their bytes taken from `binary`.
    ///
    /// Fails if `binary` lacks a part that every link keeps. A part that a link may drop is replaced
    /// by one that makes the link fail if it is kept, so nothing made up can reach the output.
    pub fn start_files(&self, binary: &Elf<'_>, is_program: bool) -> Result<StartFiles> {
        if is_program && !self.objects.iter().any(|it| it.role == Role::Entry) {
            let message = format!("{} is described for shared libraries only", self.name);
            return Err(Error::unusable(message));
        }
        let mut files = StartFiles::default();
        for object in &self.objects {
            let list = match object.role {
                Role::Entry if !is_program => continue,
                Role::Entry | Role::First => &mut files.first,
                Role::Member => &mut files.members,
                Role::Last => &mut files.last,
            };
            let fillings = fill(object, binary).map_err(|section| {
                let (object, runtime) = (&object.name, &self.name);
                Error::unusable(format!(
                    "no bytes of it have the digest of `{section}` in {runtime}'s {object}"
                ))
            })?;
            list.push(LinkFile {
                name: object.name.clone(),
                bytes: object_file::write(object, &fillings),
            });
        }
        Ok(files)
    }
}

/// What each section gets, or the name of one that is needed and was not found.
fn fill<'o>(object: &'o Object, binary: &Elf<'_>) -> Result<Vec<Filling>, &'o str> {
    let found: Vec<_> = object.sections.iter().map(|it| find(it, binary)).collect();
    let is_absent_member = object.role == Role::Member && found.contains(&None);
    let filling = |(section, found): (&'o Section, Option<Vec<u8>>)| {
        let is_droppable = section.kind == SHT_PROGBITS && section.flags & SHF_ALLOC != 0;
        Ok(match (&section.content, found) {
            (Content::Frames(_), _) if is_absent_member => Filling::Omitted,
            (Content::Sha256(_), _) if is_absent_member && is_droppable => Filling::Trap,
            (Content::Sha256(_), _) if is_absent_member => Filling::Omitted,
            (_, Some(bytes)) => Filling::Bytes(bytes),
            (Content::Sha256(_), None) if is_droppable && !section.is_code() => Filling::Trap,
            (_, None) => return Err(section.name.as_str()),
        })
    };
    object.sections.iter().zip(found).map(filling).collect()
}

/// The section's bytes as they are in the object file.
pub(super) fn find(section: &Section, binary: &Elf<'_>) -> Option<Vec<u8>> {
    match &section.content {
        Content::Zeros => Some(vec![0; section.size]),
        Content::Comment(line) => Some(format!("\0{line}\0").into_bytes()),
        Content::Sha256(digest) => find_bytes(section, digest, binary),
        Content::Frames(records) => find_frames(section, records, binary),
    }
}

/// Start files stand at the ends of an output section, unless the linker has moved hot code before
/// them. Then the entry point and the finalisers lead to them.
fn find_bytes(section: &Section, digest: &Sha256, binary: &Elf<'_>) -> Option<Vec<u8>> {
    let output = binary.section(section.output_name())?;
    let last = output.data.len().checked_sub(section.size)?;
    let finalisers = binary.section(".fini_array").map(|it| it.address);
    let finaliser = finalisers.and_then(|at| binary.pointers().find(|pointer| pointer.0 == at));
    let leads = [Some(binary.entry), finaliser.map(|pointer| pointer.1)];
    let leads = (leads.into_iter().flatten())
        .filter_map(|address| usize::try_from(address.checked_sub(output.address)?).ok())
        .filter(|offset| *offset <= last);
    let step = section.align.max(1) as usize;
    [0, last]
        .into_iter()
        .chain(leads)
        .flat_map(|around| {
            let from = around.saturating_sub(REACH) / step * step;
            (from..=last.min(around + REACH)).step_by(step)
        })
        .map(|at| section.as_compiled(0, &output.data[at..at + section.size]))
        .find(|bytes| Sha256::of(bytes) == *digest)
}

fn find_frames(section: &Section, records: &[Frame], binary: &Elf<'_>) -> Option<Vec<u8>> {
    let (mut out, mut common) = (Vec::new(), 0);
    for record in records {
        let offset = out.len();
        let mut bytes = frames(binary.data(".eh_frame"))
            .filter(|frame| frame.bytes.len() == record.size)
            .map(|frame| section.frame_as_compiled(offset, frame.bytes))
            .find(|bytes| Sha256::of(bytes) == record.sha256)?;
        if record.is_common {
            common = offset;
        } else {
            let distance = (offset + DISTANCE_TO_COMMON.start - common) as u32;
            bytes[DISTANCE_TO_COMMON].copy_from_slice(&distance.to_le_bytes());
        }
        out.extend(bytes);
    }
    Some(out)
}
