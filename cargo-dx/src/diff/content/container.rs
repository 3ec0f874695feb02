//! Files that hold object files: ar archives, which rlibs are too, and universal binaries.

use std::time::Instant;

use object::read::archive::ArchiveFile;
use object::read::macho::{FatArch, MachOFatFile};
use object::{FileKind, macho};

use super::{Difference, Kind, Weight, byte_count, pair_up};
use crate::system::units;

/// A universal static library is a container in a container; nothing real goes deeper.
const MAX_DEPTH: usize = 2;
const MAX_ARCHITECTURES: usize = 16;

struct Member<'a> {
    name: String,
    data: &'a [u8],
    fields: Vec<(&'static str, Option<String>)>,
}

pub(super) fn is_ar(bytes: &[u8]) -> bool {
    bytes.starts_with(&object::archive::MAGIC)
}

fn members(bytes: &[u8]) -> Option<(&'static str, Vec<Member<'_>>)> {
    match FileKind::parse(bytes).ok()? {
        FileKind::Archive => Some(("ar", ar_members(bytes).ok()?)),
        FileKind::MachOFat32 => Some(("Mach-O", architectures::<macho::FatArch32>(bytes)?)),
        FileKind::MachOFat64 => Some(("Mach-O", architectures::<macho::FatArch64>(bytes)?)),
        _ => None,
    }
}

fn ar_members(bytes: &[u8]) -> object::Result<Vec<Member<'_>>> {
    let mut members = Vec::new();
    for member in ArchiveFile::parse(bytes)?.members() {
        let member = member?;
        let fields = vec![
            ("time", member.date().map(units::timestamp)),
            (
                "owner",
                member
                    .uid()
                    .zip(member.gid())
                    .map(|(user, group)| format!("{user}:{group}")),
            ),
            ("mode", member.mode().map(|mode| format!("{mode:o}"))),
        ];
        members.push(Member {
            name: String::from_utf8_lossy(member.name()).into_owned(),
            data: member.data(bytes)?,
            fields,
        });
    }
    Ok(members)
}

fn architectures<Fat: FatArch>(bytes: &[u8]) -> Option<Vec<Member<'_>>> {
    let all = MachOFatFile::<Fat>::parse(bytes).ok()?.arches();
    let member = |slice: &Fat| {
        Some(Member {
            name: format!("{:?}", slice.architecture()),
            data: slice.data(bytes).ok()?,
            fields: Vec::new(),
        })
    };
    (all.len() <= MAX_ARCHITECTURES).then(|| all.iter().map(member).collect())?
}

pub(super) fn compare(
    sides: [&[u8]; 2],
    depth: usize,
    deadline: Instant,
) -> Option<(&'static str, Vec<Difference>)> {
    if depth >= MAX_DEPTH {
        return None;
    }
    let ((format, left), (_, right)) = (members(sides[0])?, members(sides[1])?);
    let mut differences = Vec::from_iter(reordering(&left, &right));
    let (matched, lone): (Vec<_>, Vec<_>) = pair_up([left, right], |member| member.name.clone())
        .into_iter()
        .partition(|pair| pair.iter().all(Option::is_some));
    // Compilers put hashes in the names of members, so the rest are matched in order.
    let mut rest = [Vec::new(), Vec::new()];
    for [left, right] in lone {
        rest[0].extend(left);
        rest[1].extend(right);
    }
    let in_order = rest[0].len() == rest[1].len();
    for pair in matched.into_iter().chain(pair_up(rest, |member| {
        (!in_order).then(|| member.name.clone())
    })) {
        let name = pair
            .iter()
            .flatten()
            .next()
            .map(|member| member.name.clone());
        for mut difference in compare_members(&pair, depth, deadline) {
            difference.member = name
                .iter()
                .cloned()
                .chain(difference.member)
                .reduce(|outer, inner| format!("{outer}/{inner}"));
            differences.push(difference);
        }
    }
    Some((format, differences))
}

/// The first place where the same members come in another order.
fn reordering(left: &[Member], right: &[Member]) -> Option<Difference> {
    let names = [left, right].map(|members| {
        members
            .iter()
            .map(|member| member.name.as_str())
            .collect::<Vec<_>>()
    });
    let (first, second) = names[0]
        .iter()
        .zip(&names[1])
        .find(|(left, right)| left != right)?;
    let values = [first, second].map(|name| Some(format!("{name} comes first")));
    let same_names = pair_up(names, |name| *name)
        .iter()
        .flatten()
        .all(Option::is_some);
    Difference::of_field("order of members", Weight::Cause, values).filter(|_| same_names)
}

fn compare_members(pair: &[Option<Member>; 2], depth: usize, deadline: Instant) -> Vec<Difference> {
    let [Some(left), Some(right)] = pair else {
        let sizes = pair
            .each_ref()
            .map(|member| member.as_ref().map(|member| byte_count(member.data.len())));
        return vec![Difference::new(Kind::Member, Weight::Likely, sizes)];
    };
    let names = [left, right].map(|member| Some(member.name.clone()));
    let mut differences = Vec::from_iter(Difference::of_field("name", Weight::Possible, names));
    for ((field, left), (_, right)) in left.fields.iter().zip(&right.fields) {
        differences.extend(Difference::of_field(
            field,
            Weight::Likely,
            [left.clone(), right.clone()],
        ));
    }
    if left.data != right.data {
        let mut inner = super::binary([left.data, right.data], depth + 1, deadline).1;
        // An rlib's metadata repeats the strings of its code, among hashes that look like text.
        if left.name == "lib.rmeta" {
            inner
                .iter_mut()
                .for_each(|difference| difference.weight = difference.weight.max(Weight::Possible));
        }
        differences.extend(inner);
    }
    differences
}
