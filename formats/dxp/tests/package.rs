//! What DXP promises beyond the traits: borrowing, shared content, limits and early delivery.

use std::borrow::Cow;
use std::io::{self, Cursor, Read};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use dx_core::keys::SigningKey;
use dx_core::{
    Archive, Bytes, Discard, Entry, EntryKind, EntryPath, EntryWriter, Format, Item, Level,
    Metadata, ReadOptions, Refusal, Result, Sha256, Sink, Tree, WriteOptions,
};
use dx_dxp::{Dxp, Package};

fn file(path: impl Into<String>, content: impl Into<Vec<u8>>) -> Item {
    Item::from_bytes(EntryPath::new(path).unwrap(), EntryKind::File, content)
}

fn pack(items: Vec<Item>, level: Level) -> Result<Vec<u8>> {
    let mut out = Cursor::new(Vec::new());
    Dxp.write(
        &Tree::new(items)?,
        &Metadata::default(),
        &WriteOptions::new(level),
        &mut out,
    )?;
    Ok(out.into_inner())
}

fn open(bytes: impl Into<Bytes>) -> Package {
    Package::from_bytes(bytes.into(), &ReadOptions::default()).unwrap()
}

/// Hex digits: they compress to half, and no less.
fn text(seed: u8, len: usize) -> Vec<u8> {
    let digests =
        std::iter::successors(Some(Sha256::of(&[seed])), |last| Some(Sha256::of(&last.0)));
    digests
        .flat_map(|digest| digest.to_string().into_bytes())
        .take(len)
        .collect()
}

#[test]
fn a_stored_file_is_lent_from_the_map() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.dxp");
    std::fs::write(&path, pack(vec![file("a", "small")], Level::Fast).unwrap()).unwrap();
    let map = Bytes::open(&path).unwrap();
    let package = open(map.clone());
    let Cow::Borrowed(content) = package.get("a").unwrap().unwrap().content().unwrap() else {
        panic!("the content was copied");
    };
    assert_eq!(content, b"small");
    assert!(map.as_ptr_range().contains(&content.as_ptr()));
    assert!(package.get("b").unwrap().is_none());
}

#[test]
fn damage_is_found_by_the_read_that_meets_it_and_not_by_opening() {
    let mut bytes = pack(vec![file("a", "first"), file("b", "second")], Level::Fast).unwrap();
    *bytes.last_mut().unwrap() ^= 1;
    let package = open(bytes);
    let read = |path| package.get(path).unwrap().unwrap().content();
    assert_eq!(*read("a").unwrap(), *b"first");
    assert_eq!(
        read("b").unwrap_err().refusal(),
        Some(Refusal::HashMismatch)
    );
}

#[test]
fn a_damaged_name_does_not_pass_for_a_missing_file() {
    let mut bytes = pack(vec![file("name", "x")], Level::Fast).unwrap();
    let name = bytes
        .windows(4)
        .position(|window| window == b"name")
        .unwrap();
    bytes[name] = b'g';
    let read = open(bytes).read(&EntryPath::new("name").unwrap(), &mut io::sink());
    assert_eq!(read.unwrap_err().refusal(), Some(Refusal::HashMismatch));
}

#[test]
fn a_file_of_several_frames_reads_whole() {
    let content = text(0, 1021).repeat(9000);
    let package = open(pack(vec![file("a", content.clone())], Level::Default).unwrap());
    assert!(package.get("a").unwrap().unwrap().content().unwrap() == content);
}

#[test]
fn identical_files_are_stored_once() {
    // Too far apart for the codec to find the repeat.
    let content = [text(1, 100_000), vec![0; 3 << 20]].concat();
    let size = |copies| {
        let items = (0..copies).map(|copy: u8| file(copy.to_string(), content.clone()));
        pack(items.collect(), Level::Default).unwrap().len()
    };
    assert!(size(3) < size(1) + 400);
}

#[test]
fn the_identity_is_the_digest_of_the_unsigned_file() {
    let unsigned = pack(vec![file("a", "x")], Level::Default).unwrap();
    let mut signed = Cursor::new(Vec::new());
    Dxp.sign(&unsigned, &SigningKey::from_seed([1; 32]), &mut signed)
        .unwrap();
    assert_eq!(
        open(signed.into_inner()).identity().unwrap(),
        Sha256::of(&unsigned)
    );
}

#[test]
fn input_past_a_limit_is_refused_with_a_format_that_holds_it() {
    let many = |count| {
        (0..count)
            .map(|number: usize| file(number.to_string(), ""))
            .collect()
    };
    let long = |len| vec![file("p".repeat(len), "")];
    let sparse = tempfile::NamedTempFile::new().unwrap();
    sparse.as_file().set_len(Dxp::MAX_FILE_SIZE + 1).unwrap();
    let huge = Item::from_file(EntryPath::new("huge").unwrap(), sparse.path()).unwrap();
    for items in [
        many(Dxp::MAX_FILES + 1),
        long(Dxp::MAX_PATH_LEN + 1),
        vec![huge],
    ] {
        let error = pack(items, Level::Fast).unwrap_err();
        assert_eq!(error.refusal(), Some(Refusal::LimitExceeded));
        assert!(error.hint().unwrap().contains("tar.zst"));
    }
    for items in [many(Dxp::MAX_FILES), long(Dxp::MAX_PATH_LEN)] {
        open(pack(items, Level::Fast).unwrap()).verify().unwrap();
    }
}

/// An input that arrives in small pieces, and a sink that notes how much had come before each entry.
struct Trickle {
    bytes: Vec<u8>,
    sent: AtomicUsize,
    sent_before: Mutex<Vec<usize>>,
}

impl Read for &Trickle {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let len = (&self.bytes[self.sent.load(SeqCst)..]).take(7).read(out)?;
        self.sent.fetch_add(len, SeqCst);
        Ok(len)
    }
}

impl Sink for Trickle {
    fn begin(&self, entry: &Entry) -> Result<Box<dyn EntryWriter + '_>> {
        self.sent_before
            .lock()
            .unwrap()
            .push(self.sent.load(SeqCst));
        Discard.begin(entry)
    }
}

#[test]
fn a_stream_delivers_files_long_before_it_ends() {
    for level in Level::ALL {
        let items = (0..8).map(|seed| file(seed.to_string(), text(seed, 50_000)));
        let trickle = Trickle {
            bytes: pack(items.collect(), level).unwrap(),
            sent: AtomicUsize::new(0),
            sent_before: Mutex::default(),
        };
        Dxp.stream(&mut &trickle, &ReadOptions::default(), &trickle)
            .unwrap();
        let sent_before = trickle.sent_before.into_inner().unwrap();
        assert_eq!(sent_before.len(), 8);
        assert!(
            sent_before[0] < trickle.bytes.len() / 2,
            "{level:?}: {sent_before:?}"
        );
    }
}

#[test]
fn a_signature_holds_on_a_package_too_large_to_keep_in_memory() {
    let items = (0..17_000).map(|number| file(number.to_string(), [7; 1000]));
    let unsigned = pack(items.collect(), Level::Fast).unwrap();
    let mut signed = Cursor::new(Vec::new());
    Dxp.sign(&unsigned, &SigningKey::from_seed([1; 32]), &mut signed)
        .unwrap();
    let mut signed = signed.into_inner();
    let stream = |bytes: &[u8]| Dxp.stream(&mut &*bytes, &ReadOptions::default(), &Discard);
    stream(&signed).unwrap();
    *signed.last_mut().unwrap() ^= 1;
    assert_eq!(
        stream(&signed).unwrap_err().refusal(),
        Some(Refusal::SignatureInvalid)
    );
}

#[test]
fn reading_once_agrees_with_the_map_on_sound_and_damaged_packages() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.dxp");
    let check = |bytes: &[u8], name: &str| {
        std::fs::write(&path, bytes).unwrap();
        let mapped = Package::open(&path).and_then(|package| {
            package
                .get(name)?
                .map(|member| Ok(member.content()?.into_owned()))
                .transpose()
        });
        let [once, mapped] =
            [dx_dxp::read(&path, name), mapped].map(|read| read.map_err(|error| error.refusal()));
        assert_eq!(once, mapped);
        once
    };
    for level in [Level::Fast, Level::Default] {
        let files = [
            ("empty", Vec::new()),
            ("small", text(0, 40)),
            ("medium", vec![7; 2000]),
            ("large", vec![8; 200_000]),
        ];
        let items = files
            .iter()
            .map(|(name, content)| file(*name, content.clone()));
        let bytes = pack(items.collect(), level).unwrap();
        for (name, content) in files {
            assert_eq!(check(&bytes, name), Ok(Some(content)));
        }
        assert_eq!(check(&bytes, "absent"), Ok(None));
        for offset in 0..bytes.len() {
            let mut damaged = bytes.clone();
            damaged[offset] ^= 0x81;
            let _ = check(&damaged, "small");
            assert!(check(&bytes[..offset], "small").is_err());
        }
    }
}
