//! Ways of reading a tar that a golden cannot pin: repeated paths, pipes and limits.

use std::io::{self, Read};
use std::sync::Mutex;

use anyhow::{Result, ensure};
use dx_classic::TarGz;
use dx_core::{
    Discard, Duplicates, Entry, EntryPath, EntryWriter, Format, ReadOptions, Refusal, Sink, Spool,
    Tree,
};

use super::raw_tar::{Header, archive, file, gzip, hard_link, member, pax};
use crate::Suite;
use crate::kit;

pub(super) fn checks(suite: &mut Suite) {
    suite.exhaustive("last-wins", last_wins);
    suite.exhaustive("hard-links-from-a-pipe", hard_links_from_a_pipe);
    suite.exhaustive("delivers-before-the-end", delivers_before_the_end);
    suite.exhaustive("a-pipe-is-read-ahead", a_pipe_is_read_ahead);
    suite.exhaustive("expansion-is-bounded", expansion_is_bounded);
    suite.exhaustive("what-entries-lack-is-told", what_entries_lack_is_told);
    suite.exhaustive("disputed-headers-are-told", disputed_headers_are_told);
}

fn texts(tree: &Tree) -> Result<Vec<String>> {
    let line = |item: &dx_core::Item| {
        let content = String::from_utf8(item.content().to_vec()?)?;
        Ok(format!("{}={content}", item.path()))
    };
    tree.items().iter().map(line).collect()
}

fn last_wins() -> Result<()> {
    let front = [
        file("a", "the first"),
        hard_link("b", "a"),
        file("./a", "second"),
    ];
    let tar = gzip(&[archive(&front), file("c", "late")].concat());
    let mut options = ReadOptions::default();
    options.duplicates = Duplicates::LastWins;
    let expected = ["a=second", "b=the first", "c=late"];

    let archive = TarGz.open(tar.clone().into(), &options)?;
    let mut content = Vec::new();
    archive.read(&EntryPath::new("a")?, &mut content)?;
    kit::same_bytes(b"second", &content)?;
    ensure!(texts(&Spool::read(&*archive)?)? == expected);
    let notices = archive.notices();
    ensure!(notices.len() == 3, "{notices:?}");

    let spool = Spool::new()?;
    TarGz.stream(&mut &tar[..], &options, &spool)?;
    ensure!(texts(&spool.into_tree()?)? == expected);
    Ok(())
}

fn what_entries_lack_is_told() -> Result<()> {
    const MODE: usize = 100;
    const LINK: usize = 157;
    let with_mode = |flag, name, mode: &str| Header::new(flag, name, 0).with(MODE, mode);
    let with_record = |record| vec![pax(b'x', &[record]), file("a", "")];
    let dropped = r#"extended attributes are dropped: "a""#;
    let privileged = r#"capabilities, an access list or a security label: "a""#;
    let cases: [(_, &[&str], &[&str]); _] = [
        (with_record("mtime=1.5"), &[], &[]),
        (with_record("SCHILY.xattr.user.note=1"), &[dropped], &[]),
        (
            with_record("SCHILY.xattr.security.capability=1"),
            &[dropped],
            &[privileged],
        ),
        (
            with_record("LIBARCHIVE.xattr.%73ecurity.capability=AQ"),
            &[dropped],
            &[privileged],
        ),
        (
            with_record("SCHILY.acl.access=other::rwx"),
            &[dropped],
            &[privileged],
        ),
        (
            vec![pax(b'g', &["SCHILY.xattr.security.capability=1"])],
            &[r#"extended attributes are dropped: ".""#],
            &[r#"capabilities, an access list or a security label: ".""#],
        ),
        (vec![with_mode(b'5', "./", "0000700").then("")], &[], &[]),
        (
            vec![with_mode(b'5', "./", "0000777").then("")],
            &[],
            &[r#"mode 0777: ".""#],
        ),
        (
            vec![
                file("a", ""),
                with_mode(b'1', "b", "0004755").with(LINK, "a").then(""),
            ],
            &[r#"a hard link becomes a copy: "b""#],
            &[r#"mode 4755: "b""#],
        ),
        (
            vec![
                with_mode(b'5', "./", "")
                    .with(MODE, b"\x80\0\0\0\0\0\x01\xff")
                    .then(""),
            ],
            &[],
            &[r#"mode 0777: ".""#],
        ),
        (
            vec![member(b'V', "label", "")],
            &[],
            &[r#"a kind of member that tools read differently: ".""#],
        ),
        (
            vec![member(b'6', "a", ""), member(b'6', "b", "")],
            &[],
            &[r#"a FIFO: "a" and 1 more"#],
        ),
    ];
    for (members, changes, hazards) in cases {
        let tar = TarGz.open(gzip(&archive(&members)).into(), &ReadOptions::default())?;
        let told = (tar.inexpressible()?, tar.hazards()?);
        ensure!(told.0 == changes && told.1 == hazards, "{told:?}");
    }
    Ok(())
}

/// Each of these is read, but a well-known tool finds something else in it.
fn disputed_headers_are_told() -> Result<()> {
    let header = |flag, size| Header::new(flag, "a", size);
    let after = |extension| vec![extension, file("a", "")];
    let with_record = |record| after(pax(b'x', &[record]));
    let link_with_size = header(b'1', 512).with(157, "z").then("");
    let long_name = |name| Header::new(b'L', "L", 1).with(257, name).then("a");
    let cut_at_a_slash = Header::new(0, "a/", 4).then("text");
    let cases = [
        (
            "a name",
            vec![header(b'0', 0).gnu().with(345, "b").then("")],
        ),
        ("a name", with_record("path=")),
        ("a size", vec![header(b'5', 512).then("")]),
        ("a size", vec![file("z", ""), link_with_size]),
        (
            "a size",
            vec![pax(b'x', &["size=0"]), header(b'0', 512).then("")],
        ),
        (
            "a mode",
            vec![header(b'5', 0).with(100, b"\x00000777").then("")],
        ),
        ("a kind of member", vec![member(b'D', "a", "")]),
        (
            "a kind of member",
            vec![long_name(*b"ustar"), cut_at_a_slash],
        ),
        ("a sparse file", with_record("GNU.sparse.size=9")),
        ("an extension", with_record("SUN.holesdata=0")),
        ("an extension", with_record("comment=\n9 path=b")),
        ("an extension", with_record("linkpath=b")),
        ("an extension", after(pax(b'X', &["path=a"]))),
        ("an extension", after(long_name([0; 5]))),
    ];
    for (index, (subject, members)) in cases.into_iter().enumerate() {
        let tar = TarGz.open(gzip(&archive(&members)).into(), &ReadOptions::default())?;
        let told = tar.hazards()?;
        let expected = format!("{subject} that tools read differently: \"a\"");
        ensure!(told == [expected], "{index}: {told:?}");
    }
    Ok(())
}

fn hard_links_from_a_pipe() -> Result<()> {
    let members = [file("a", "text"), hard_link("b", "a"), hard_link("c", "b")];
    let spool = Spool::new()?;
    let tar = gzip(&archive(&members));
    TarGz.stream(&mut &tar[..], &ReadOptions::default(), &spool)?;
    ensure!(texts(&spool.into_tree()?)? == ["a=text", "b=text", "c=text"]);
    Ok(())
}

#[derive(Default)]
struct Events(Mutex<Vec<String>>);

impl Events {
    fn push(&self, event: impl ToString) {
        self.0.lock().expect("no panic").push(event.to_string());
    }
}

impl Sink for Events {
    fn begin(&self, entry: &Entry) -> dx_core::Result<Box<dyn EntryWriter + '_>> {
        self.push(&entry.path);
        Discard.begin(entry)
    }

    fn notice(&self, message: String) {
        self.push(message);
    }
}

/// Stands for the pause of a slow sender.
impl Read for &Events {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        self.push("pause");
        Ok(0)
    }
}

fn delivers_before_the_end() -> Result<()> {
    let front = gzip(&[file("a", vec![0; 500_000]), file("b", "text")].concat());
    let back = gzip(&archive(&[member(b'6', "fifo", ""), file("c", "text")]));
    let events = Events::default();
    let mut pipe = front.chain(&events).chain(&back[..]);
    TarGz.stream(&mut pipe, &ReadOptions::default(), &events)?;
    let events = events.0.into_inner()?;
    let notice = "\"fifo\" is a FIFO and was left out";
    ensure!(events == ["a", "b", "pause", "c", notice], "{events:?}");
    Ok(())
}

/// A declared size is judged by the whole input, and before anything is delivered.
fn a_pipe_is_read_ahead() -> Result<()> {
    let content = kit::noise(1, 600_000);
    let tar = gzip(&archive(&[file("a", &content)]));
    let mut options = ReadOptions::default();
    (options.limits.max_size, options.limits.max_ratio) = (0, 2);
    let spool = Spool::new()?;
    TarGz.stream(&mut &tar[..], &options, &spool)?;
    kit::same_bytes(&content, &spool.into_tree()?.items()[0].content().to_vec()?)?;

    let events = Events::default();
    let result = TarGz.stream(&mut &tar[..250_000], &options, &events);
    ensure!(result.is_err_and(|error| error.refusal() == Some(Refusal::LimitExceeded)));
    ensure!(events.0.into_inner()?.is_empty(), "the file was begun");
    Ok(())
}

fn expansion_is_bounded() -> Result<()> {
    let mut options = ReadOptions::default();
    let limits = &mut options.limits;
    (limits.max_size, limits.max_ratio) = (50_000, 1);
    (limits.max_table_size, limits.max_entries) = (50_000, 100);
    let links = (0..60).flat_map(|index| hard_link(&index.to_string(), "a"));
    let bombs = [
        vec![file("a", vec![0; 50_001])],
        vec![pax(b'x', &["GNU.sparse.size=50001"]), file("a", "")],
        vec![file("a", vec![0; 1000]), links.collect()],
        vec![vec![0; 60_000]],
        vec![member(b'5', ".", ""); 101],
    ];
    for (index, members) in bombs.iter().enumerate() {
        let tar = gzip(&archive(members));
        let streamed = TarGz.stream(&mut &tar[..], &options, &Discard);
        let unpacked = TarGz.open(tar.into(), &options)?.unpack(&Discard);
        for result in [streamed, unpacked] {
            let refusal = result.err().and_then(|error| error.refusal());
            ensure!(
                refusal == Some(Refusal::LimitExceeded),
                "{index}: {refusal:?}"
            );
        }
    }
    let at_the_cap = gzip(&archive(&[file("a", vec![0; 50_000])]));
    Ok(TarGz.stream(&mut &at_the_cap[..], &options, &Discard)?)
}
