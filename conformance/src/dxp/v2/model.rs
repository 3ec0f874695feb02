//! The model of executables: it gives back any bytes, and it is used where it helps.

use anyhow::{Result, ensure};
use dx_core::{Content, Cursor, EntryKind, Level, Refusal};
use dx_model::{Model, Streams};
use proptest::prelude::*;

use super::draft::{at, locate};
use super::{each_program, packed_program, second};
use crate::Suite;
use crate::dxp::DXP;
use crate::dxp::draft::number;
use crate::kit::programs::{Container, Machine, Program};
use crate::kit::{self, Sample};

pub fn add(suite: &mut Suite) {
    let cases = || {
        (
            models(),
            any::<u32>(),
            prop::collection::vec(likely_bytes(), 0..4),
        )
    };
    suite.property(
        "v2-model-any-bytes",
        600,
        cases,
        |(model, address, pieces)| round_trip(model, address, &pieces),
    );
    suite.property("v2-model-damaged-headers", 48, damaged_programs, |file| {
        check_regions(&file)?;
        DXP.round_trip(&second(
            Sample::of([("a", EntryKind::Executable, file)]).at(Level::Default),
        ))
    });
    suite.exhaustive("v2-model-is-kept-only-where-it-wins", kept_where_it_wins);
    suite.exhaustive("v2-model-universal-file", universal_file);
    suite.fuzz("dxp_model", fuzz);
}

fn models() -> impl Strategy<Value = Model> {
    let number = || prop_oneof![any::<u32>(), 0..5000u32, Just(u32::MAX)];
    let table = |(words, [addresses, counters], base): (_, [u8; 2], _)| Model::Table {
        words,
        addresses,
        counters,
        base,
    };
    prop_oneof![
        3 => number().prop_map(|span| Model::X86 { span }),
        1 => Just(Model::Arm64),
        1 => (1..=8u8, any::<[u8; 2]>(), number()).prop_map(table),
        1 => Just(Model::Unwind),
        1 => (number(), number(), number()).prop_map(|(low, span, base)| Model::Pointers { low, span, base }),
    ]
}

/// Bytes that are thick with opcodes, small operands and short records.
fn likely_bytes() -> impl Strategy<Value = Vec<u8>> {
    const TELLING: &[u8] = &[
        0xe8, 0xe9, 0x0f, 0x84, 0x8d, 0x05, 0xff, 0x94, 0x14, 0x90, 0x54, 4,
    ];
    let piece = prop_oneof![
        3 => prop::sample::select(TELLING).prop_map(|byte| vec![byte]),
        1 => any::<u8>().prop_map(|byte| vec![byte]),
        2 => (-40..40i32).prop_map(|small| small.to_le_bytes().into()),
        1 => (-200_000..200_000i32).prop_map(|far| far.to_le_bytes().into()),
    ];
    prop::collection::vec(piece, 0..90).prop_map(|pieces| pieces.concat())
}

/// Several pieces go through the same streams, as the fresh bytes of a delta do.
fn round_trip(model: Model, address: u32, pieces: &[Vec<u8>]) -> Result<()> {
    let mut streams = Streams::default();
    for piece in pieces {
        model.split(address, piece, &mut streams);
        let mut end = 0;
        for reference in model.references(address, piece) {
            ensure!(reference.at >= end, "references overlap");
            end = reference.at + 4;
        }
        ensure!(end as usize <= piece.len(), "a reference is out of bounds");
    }
    ensure!(
        streams.concat().len() <= 3 * pieces.concat().len(),
        "it grew too much"
    );
    let mut sources = streams.each_ref().map(Vec::as_slice);
    for piece in pieces {
        let mut joined = vec![0xaa; piece.len()];
        model.join(address, &mut sources, &mut joined)?;
        kit::same_bytes(piece, &joined)?;
    }
    ensure!(sources.concat().is_empty(), "bytes are left over");
    Ok(())
}

fn damaged_programs() -> impl Strategy<Value = Vec<u8>> {
    let programs = prop::sample::select(Vec::from_iter(each_program().map(|(_, it)| it)));
    let value = prop_oneof![any::<u8>(), Just(0xff), Just(0)];
    let damage = prop::collection::vec((4..600usize, value), 1..40);
    (programs, damage).prop_map(|(program, damage)| {
        let mut file = Program {
            functions: 60,
            ..program
        }
        .bytes();
        damage.into_iter().for_each(|(at, value)| file[at] = value);
        file
    })
}

fn check_regions(file: &[u8]) -> Result<()> {
    let mut filled = 0;
    for region in dx_model::regions(&Content::from(file.to_vec()))? {
        for piece in region.pieces(1024) {
            ensure!(
                piece.start == filled && (1..=1024).contains(&piece.len),
                "{piece:?}"
            );
            filled = piece.end();
        }
    }
    ensure!(
        [0, file.len() as u64].contains(&filled),
        "the regions end at {filled}"
    );
    Ok(())
}

/// The number of the model of each block.
fn models_in(file: &[u8]) -> Vec<u8> {
    let blocks = 0..number(file, at::BLOCK_COUNT, 4);
    blocks
        .map(|block| file[locate(file, block).1.start])
        .collect()
}

fn kept_where_it_wins() -> Result<()> {
    for (name, program) in each_program() {
        let modelled = DXP.write(&packed_program(program.bytes()))?;
        let code = if program.machine == Machine::X86 {
            1
        } else {
            2
        };
        let used = models_in(&modelled);
        ensure!(
            [code, 3, 5].iter().all(|it| used.contains(it)),
            "{name} uses {used:?}"
        );
        let disguised = DXP.write(&packed_program(kit::patched(program.bytes(), 0, b"?")))?;
        ensure!(
            modelled.len() < disguised.len(),
            "{name} is no smaller for its model"
        );
    }
    // Relative operands that are all equal stop being so when they are made absolute.
    let program = Program::new(Machine::X86, Container::Elf);
    let calls = b"\xe8\0\0\0\0\x90".repeat(program.functions * 8);
    let used =
        models_in(&DXP.write(&packed_program(kit::patched(program.bytes(), 4096, &calls)))?);
    ensure!(!used.contains(&1) && used.contains(&3), "it uses {used:?}");
    Ok(())
}

fn universal_file() -> Result<()> {
    let mut file = [0xcafe_babe, 2u32].map(u32::to_be_bytes).concat();
    file.resize(4096, 0);
    for (number, machine) in [Machine::X86, Machine::Arm64].into_iter().enumerate() {
        let offset = (file.len() as u32).to_be_bytes();
        file = kit::patched(file, 16 + 20 * number, &offset);
        file.extend(Program::new(machine, Container::MachO).bytes());
        file.resize(file.len().next_multiple_of(4096), 0);
    }
    let sample = packed_program(file);
    let used = models_in(&DXP.write(&sample)?);
    ensure!(used.contains(&1) && used.contains(&2), "it uses {used:?}");
    DXP.round_trip(&sample)
}

/// The input as a program's file, and as a model with the bytes to split or the streams to join.
fn fuzz(input: &[u8]) {
    check_regions(input).expect("regions fill a file");
    let mut cursor = Cursor::new(input, "the input", Refusal::SchemaInvalid);
    let (Ok(model), Ok(address)) = (Model::decode(&mut cursor), cursor.u32()) else {
        return;
    };
    let (first, second) = cursor.rest().split_at(cursor.rest().len() / 3);
    round_trip(model, address, &[first.into(), second.into()]).expect("any bytes come back");
    let _ = model.join(
        address,
        &mut [second, first, first, first],
        &mut vec![0; first.len()],
    );
}
