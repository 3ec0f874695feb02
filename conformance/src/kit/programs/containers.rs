//! The headers and section tables of ELF, PE and Mach-O, with only the fields that say where things are.

use super::{Container, Machine, Program, Section};

pub(super) fn image_base(container: Container) -> u64 {
    match container {
        Container::Elf => 0,
        Container::Pe => 0x1_4000_0000,
        Container::MachO => 0x1_0000_0000,
    }
}

struct File(Vec<u8>);

impl File {
    fn put(&mut self, at: usize, bytes: &[u8]) {
        self.0.resize(self.0.len().max(at + bytes.len()), 0);
        self.0[at..][..bytes.len()].copy_from_slice(bytes);
    }

    /// Pairs of an offset from `start` and a 32-bit value.
    fn fields(&mut self, start: usize, fields: &[(usize, u32)]) {
        for (offset, value) in fields {
            self.put(start + offset, &value.to_le_bytes());
        }
    }
}

pub(super) fn wrap(program: Program, sections: &[Section]) -> Vec<u8> {
    let mut file = File(Vec::new());
    for (_, address, bytes) in sections {
        file.put(*address as usize, bytes);
    }
    let is_x86 = program.machine == Machine::X86;
    match program.container {
        Container::Elf => elf(&mut file, if is_x86 { 62 } else { 183 }, sections),
        Container::Pe => pe(&mut file, if is_x86 { 0x8664 } else { 0xaa64 }, sections),
        Container::MachO => mach_o(&mut file, if is_x86 { 7 } else { 12 }, sections),
    }
    file.0
}

fn elf(file: &mut File, machine: u32, sections: &[Section]) {
    const NAMES: usize = 2048;
    let count = sections.len() as u32 + 2;
    file.put(0, b"\x7fELF\x02\x01\x01");
    file.fields(
        0,
        &[(16, 3 | machine << 16), (40, 64), (60, count | 1 << 16)],
    );
    file.fields(128, &[(4, 3), (24, NAMES as u32), (32, 16 * count)]);
    for (number, (name, address, bytes)) in (2..).zip(sections) {
        let (kind, flags) = match *name {
            ".text" => (1, 6),
            ".data" => (1, 3),
            ".rela.dyn" => (4, 2),
            ".symtab" => (2, 0),
            _ => (1, 2),
        };
        file.put(NAMES + 16 * number, name.as_bytes());
        let header = 64 + 64 * number;
        file.fields(header, &[(0, 16 * number as u32), (4, kind), (8, flags)]);
        file.fields(
            header,
            &[(16, *address), (24, *address), (32, bytes.len() as u32)],
        );
    }
}

fn pe(file: &mut File, machine: u32, sections: &[Section]) {
    let (count, size) = (sections.len() as u32, file.0.len() as u32);
    file.put(0, b"MZ");
    file.fields(
        0,
        &[
            (60, 64),
            (64, 0x4550),
            (68, machine | count << 16),
            (84, 240),
        ],
    );
    file.fields(88, &[(0, 0x20b), (56, size)]);
    file.put(88 + 24, &image_base(Container::Pe).to_le_bytes());
    for (header, (name, address, bytes)) in (328..).step_by(40).zip(sections) {
        let (len, flags) = (bytes.len() as u32, u32::from(*name == ".text") << 29);
        file.put(header, name.as_bytes());
        file.fields(
            header,
            &[
                (8, len),
                (12, *address),
                (16, len),
                (20, *address),
                (36, flags),
            ],
        );
    }
}

fn mach_o(file: &mut File, machine: u32, sections: &[Section]) {
    let names = [
        ("__text", "__TEXT"),
        ("__const", "__DATA_CONST"),
        ("__eh_frame", "__TEXT"),
        ("__unwind_info", "__TEXT"),
    ];
    let size = 72 + 80 * names.len() as u32;
    file.fields(
        0,
        &[
            (0, 0xfeed_facf),
            (4, 1 << 24 | machine),
            (16, 1),
            (20, size),
        ],
    );
    file.fields(32, &[(0, 0x19), (4, size), (64, names.len() as u32)]);
    for (number, ((name, segment), (_, address, bytes))) in names.iter().zip(sections).enumerate() {
        let (header, flags) = (104 + 80 * number, u32::from(number == 0) << 31);
        file.put(header, name.as_bytes());
        file.put(header + 16, segment.as_bytes());
        file.fields(header, &[(32, *address), (36, 1), (40, bytes.len() as u32)]);
        file.fields(header, &[(48, *address), (64, flags)]);
    }
}
