//! Zips put together field by field, to say what our writer never would.

/// A member whose fields can be set at will. Its data is stored as it is.
#[derive(Clone, Default)]
pub(super) struct Member {
    pub(super) name: Vec<u8>,
    pub(super) data: Vec<u8>,
    pub(super) system: u8,
    pub(super) attributes: u32,
    pub(super) flags: u16,
    pub(super) method: u16,
    pub(super) crc: u32,
    pub(super) size: u32,
    /// In place of the length of `data`.
    pub(super) compressed: Option<u32>,
    pub(super) extra: Vec<u8>,
    /// What follows the data.
    pub(super) trailer: Vec<u8>,
}

impl Member {
    /// A file from MS-DOS.
    pub(super) fn new(name: impl AsRef<[u8]>, data: impl AsRef<[u8]>) -> Self {
        let data = data.as_ref();
        Self {
            name: name.as_ref().into(),
            data: data.into(),
            crc: crc32fast::hash(data),
            size: data.len() as u32,
            ..Self::default()
        }
    }

    pub(super) fn with(mut self, change: impl FnOnce(&mut Self)) -> Self {
        change(&mut self);
        self
    }

    pub(super) fn with_extra(self, id: u16, field: &[u8]) -> Self {
        let head = [id, field.len() as u16].map(u16::to_le_bytes).concat();
        self.with(|member| member.extra.extend([&head, field].concat()))
    }

    pub(super) fn unix(self, mode: u32) -> Self {
        self.with(|member| (member.system, member.attributes) = (3, mode << 16))
    }

    fn shared_fields(&self) -> Vec<u8> {
        let compressed = self.compressed.unwrap_or(self.data.len() as u32);
        let lengths = [&self.name, &self.extra].map(|field| field.len() as u16);
        [
            [20, self.flags, self.method, 0, 0x21]
                .map(u16::to_le_bytes)
                .concat(),
            [self.crc, compressed, self.size]
                .map(u32::to_le_bytes)
                .concat(),
            lengths.map(u16::to_le_bytes).concat(),
        ]
        .concat()
    }

    pub(super) fn local(&self) -> Vec<u8> {
        let Self {
            name,
            extra,
            data,
            trailer,
            ..
        } = self;
        [
            &b"PK\x03\x04"[..],
            &self.shared_fields(),
            name,
            extra,
            data,
            trailer,
        ]
        .concat()
    }

    pub(super) fn central(&self, offset: usize) -> Vec<u8> {
        let start = [b'P', b'K', 1, 2, 20, self.system];
        let place = [self.attributes, offset as u32]
            .map(u32::to_le_bytes)
            .concat();
        [
            &start[..],
            &self.shared_fields(),
            &[0; 6],
            &place,
            &self.name,
            &self.extra,
        ]
        .concat()
    }
}

pub(super) fn archive(members: &[Member]) -> Vec<u8> {
    let (mut body, mut directory) = (Vec::new(), Vec::new());
    for member in members {
        directory.push(member.central(body.len()));
        body.extend(member.local());
    }
    assemble(body, &directory)
}

pub(super) fn assemble(body: Vec<u8>, directory: &[Vec<u8>]) -> Vec<u8> {
    let (count, directory) = (directory.len() as u16, directory.concat());
    let counts = [0, 0, count, count].map(u16::to_le_bytes).concat();
    let place = [&directory, &body].map(|part| (part.len() as u32).to_le_bytes());
    [
        &body,
        &directory,
        &b"PK\x05\x06"[..],
        &counts,
        &place.concat(),
        &[0, 0],
    ]
    .concat()
}

/// `zip`, which has no comment, with its end record in the zip64 form that declares `count`.
pub(super) fn with_zip64_end(mut zip: Vec<u8>, count: u64) -> Vec<u8> {
    let end = zip.split_off(zip.len() - 22);
    let (place, here) = (&end[12..20], (zip.len() as u64).to_le_bytes());
    zip.extend(b"PK\x06\x06\x2c\0\0\0\0\0\0\0\x2d\0\x2d\0\0\0\0\0\0\0\0\0");
    zip.extend([count, count].map(u64::to_le_bytes).concat());
    zip.extend([&place[..4], &[0; 4], &place[4..], &[0; 4]].concat());
    zip.extend([&b"PK\x06\x07\0\0\0\0"[..], &here, b"\x01\0\0\0"].concat());
    zip.extend([&b"PK\x05\x06\0\0\0\0"[..], &[0xff; 12], &[0, 0]].concat());
    zip
}
