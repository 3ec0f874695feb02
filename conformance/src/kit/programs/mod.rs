//! Small made-up programs, with the calls, tables and pointers that real ones have. They do not run.
//!
//! Goldens are made from them, so their bytes must never change.

mod containers;

use super::noise;

/// An instruction set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Machine {
    /// x86-64.
    X86,
    /// aarch64.
    Arm64,
}

/// A file format for programs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Container {
    /// As on Linux.
    Elf,
    /// As on Windows.
    Pe,
    /// As on macOS.
    MachO,
}

/// One release of a program.
#[derive(Clone, Copy, Debug)]
pub struct Program {
    /// Its instructions.
    pub machine: Machine,
    /// Its file format.
    pub container: Container,
    /// How many functions the first release has, at least 16.
    pub functions: usize,
    /// How many it has gained. They lie among the others, so nearly every address differs.
    pub added: usize,
}

/// Sections lie at addresses equal to their offsets, from here on.
const FIRST_SECTION: u32 = 4096;
const FUNCTION_SIZE: u32 = 48;
const UNWIND_RECORD_SIZE: u32 = 28;

/// A name as ELF has it, an address and the bytes.
type Section = (&'static str, u32, Vec<u8>);

fn words(values: impl IntoIterator<Item = u32>) -> Vec<u8> {
    values.into_iter().flat_map(u32::to_le_bytes).collect()
}

impl Program {
    /// The first release, with enough functions for each section to be modelled.
    pub fn new(machine: Machine, container: Container) -> Self {
        Self {
            machine,
            container,
            functions: 270,
            added: 0,
        }
    }

    /// The whole file.
    pub fn bytes(self) -> Vec<u8> {
        let mut order: Vec<usize> = (0..self.functions).collect();
        for added in 0..self.added {
            order.insert((3 + added * 37) % order.len(), self.functions + added);
        }
        let count = order.len() as u32;
        let data = FIRST_SECTION + count * FUNCTION_SIZE;
        let rank = |id| order.iter().take_while(|&&it| it != id).count() as u32;
        let function = |rank: u32| FIRST_SECTION + rank * FUNCTION_SIZE;
        let text = (0..).zip(&order).flat_map(|(own, &id)| {
            let choice = noise(id as u64, 8);
            let callee = |at: usize| function(rank(usize::from(choice[at]) % 5 * 3));
            let targets = [
                callee(0),
                callee(1),
                data + 8 * rank(usize::from(choice[2]) % 4),
            ];
            self.function(function(own), targets, &choice)
        });
        let base = containers::image_base(self.container);
        let pointers = (0..count).flat_map(|it| (base + u64::from(function(it))).to_le_bytes());
        let mut sections = vec![
            (".text", FIRST_SECTION, text.collect()),
            (".data", data, pointers.collect()),
        ];
        let mut add = |name, make: &dyn Fn(u32) -> Vec<u8>| {
            let (_, start, bytes): &Section = &sections[sections.len() - 1];
            let address = (start + bytes.len() as u32).next_multiple_of(8);
            sections.push((name, address, make(address)));
            address
        };
        let rows = |row: &dyn Fn(u32) -> Vec<u32>| words((0..count).flat_map(row));
        if self.container == Container::Pe {
            add(".pdata", &|_| match self.machine {
                Machine::X86 => rows(&|it| vec![function(it), function(it + 1), data + it % 3 * 8]),
                Machine::Arm64 => rows(&|it| vec![function(it), data + it % 3 * 8]),
            });
        } else {
            let record = |start: u32, rank: u32| start + 16 + rank * UNWIND_RECORD_SIZE;
            let unwind = add(".eh_frame", &|start| {
                let each =
                    |it| unwind_record(record(start, it), start, function(it), data + 8 * it);
                let shared = words([12, 0, 0x0052_7a01, 0x1b01_1078]);
                shared
                    .into_iter()
                    .chain((0..count).flat_map(each))
                    .collect()
            });
            add(".eh_frame_hdr", &|start| {
                let row = |it| [function(it), record(unwind, it)].map(|at| at.wrapping_sub(start));
                [words([0x3b03_1b01, 0, count]), rows(&|it| row(it).into())].concat()
            });
            add(".rela.dyn", &|_| {
                rows(&|it| vec![data + 8 * it, 0, 8, 0, function(it), 0])
            });
            add(".symtab", &|_| {
                rows(&|it| vec![9 * it, 0x1_0012, function(it), 0, 48, 0])
            });
        }
        containers::wrap(self, &sections)
    }

    /// Two calls, the address of some data, two branches to one place, and what only looks like a call.
    fn function(self, start: u32, [first, second, data]: [u32; 3], choice: &[u8]) -> Vec<u8> {
        let exit = start + FUNCTION_SIZE - 4;
        let mut code = Vec::new();
        if self.machine == Machine::Arm64 {
            let to = |target: u32, at: u32| target.wrapping_sub(start + 4 * at) >> 2;
            let pages = (data >> 12).wrapping_sub((start + 12) >> 12);
            return words([
                0xa9bf_7bfd,
                0x5280_0001 | u32::from(choice[3]) << 5,
                0x9400_0000 | to(first, 2) & 0x03ff_ffff,
                0x9000_0000 | (pages & 3) << 29 | (pages >> 2 & 0x7_ffff) << 5,
                match choice[4] % 2 {
                    0 => 0x9100_0000 | (data & 0xfff) << 10,
                    _ => 0xf940_0000 | (data & 0xfff) << 7,
                },
                0xb400_0000 | to(exit, 5) << 5,
                0x3600_0000 | to(exit, 6) << 5,
                0x9400_0000 | to(second, 7) & 0x03ff_ffff,
                0x5400_0001 | (to(start, 8) & 0x7_ffff) << 5,
                0x1400_0000 | to(exit, 9),
                0xa8c1_7bfd,
                0xd65f_03c0,
            ]);
        }
        for (opcode, target) in [
            (&[0x55, 0xb0, choice[3], 0x90, 0xe8][..], first),
            (&[0x48, 0x8d, 0x3d], data),
            (&[0x0f, 0x84], exit),
            (&[0x48, 0x89, 0xe8, 0x48, 0x85, 0xc0, 0x0f, 0x88], start),
            (&[0xe8], second),
            (&[0xe9], exit),
        ] {
            code.extend(opcode);
            code.extend(
                target
                    .wrapping_sub(start + code.len() as u32 + 4)
                    .to_le_bytes(),
            );
        }
        code.extend([0x5d, 0xc3, 0xcc, 0xcc]);
        code
    }
}

fn unwind_record(at: u32, shared: u32, function: u32, landing_pads: u32) -> Vec<u8> {
    let (link, start) = (at + 4 - shared, function.wrapping_sub(at + 8));
    let mut record = words([UNWIND_RECORD_SIZE - 4, link, start, FUNCTION_SIZE]);
    record.push(4);
    record.extend(landing_pads.wrapping_sub(at + 17).to_le_bytes());
    record.extend([0x41, 0x0e, 0x10, 0x86, 0x02, 0, 0]);
    record
}
