use super::*;
use crate::Refusal;
use EntryKind::{Directory, File, Symlink};

fn entry(path: &str, kind: EntryKind, content: &str) -> Entry {
    Entry {
        path: EntryPath::new(path).unwrap(),
        kind,
        size: content.len() as u64,
    }
}

fn extract(
    root: &Path,
    options: ExtractOptions,
    entries: &[(&str, EntryKind, &str)],
) -> Result<Extracted> {
    let extractor = Extractor::new(root, options)?;
    for &(path, kind, content) in entries {
        extractor.put(&entry(path, kind, content), content.as_bytes())?;
    }
    extractor.finish()
}

fn names(directory: &Path) -> Vec<String> {
    let children = fs::read_dir(directory).unwrap();
    let mut names: Vec<_> = children
        .map(|child| child.unwrap().file_name().into_string().unwrap())
        .collect();
    names.sort();
    names
}

fn every_mode() -> impl Iterator<Item = ExtractOptions> {
    [(false, false), (false, true), (true, false), (true, true)]
        .into_iter()
        .map(|(force, progressive)| ExtractOptions {
            force,
            progressive,
            ..Default::default()
        })
}

#[test]
fn makes_every_kind_of_entry() {
    for options in every_mode() {
        let scratch = tempfile::tempdir().unwrap();
        let root = scratch.path().join("out");
        let entries = [
            ("a/f", File, "x"),
            ("a/in", Symlink, "../e"),
            ("e", Directory, ""),
            ("up", Symlink, "../x"),
        ];
        let extracted = extract(&root, options, &entries).unwrap();
        assert_eq!(extracted.outward_links, [EntryPath::new("up").unwrap()]);
        assert_eq!(names(&root), ["a", "e", "up"]);
        assert_eq!(fs::read(root.join("a/f")).unwrap(), b"x");
        assert!(root.join("a/in").is_dir());
    }
}

#[test]
fn a_new_destination_may_end_in_a_dot() {
    let scratch = tempfile::tempdir().unwrap();
    let root = scratch.path().join("out/.");
    extract(&root, ExtractOptions::default(), &[("f", File, "x")]).unwrap();
    assert_eq!(names(&root), ["f"]);
}

#[test]
#[cfg_attr(not(unix), ignore = "such a link is looked for only on Unix")]
fn a_link_that_leaves_through_another_is_reported() {
    for options in every_mode() {
        let root = tempfile::tempdir().unwrap();
        let entries = [
            ("a/top", Symlink, ".."),
            ("dangling", Symlink, "a/top/missing"),
            ("inside", Symlink, "a/top/a"),
            ("loop", Symlink, "loop"),
            ("out", Symlink, "a/top/.."),
        ];
        let extracted = extract(root.path(), options, &entries).unwrap();
        assert_eq!(extracted.outward_links, [EntryPath::new("out").unwrap()]);
    }
}

#[test]
fn never_writes_through_a_symlink() {
    for options in every_mode() {
        let scratch = tempfile::tempdir().unwrap();
        let [root, outside] = ["out", "outside"].map(|name| scratch.path().join(name));
        fs::create_dir(&outside).unwrap();

        let archived = [("link", Symlink, "../outside"), ("link/f", File, "x")];
        assert_eq!(
            extract(&root, options, &archived).unwrap_err().refusal(),
            Some(Refusal::UnsafePath)
        );

        extract(&root, options, &archived[..1]).unwrap();
        assert_eq!(
            extract(&root, options, &archived[1..])
                .unwrap_err()
                .refusal(),
            Some(Refusal::UnsafePath)
        );

        extract(&root, options, &[("f", Symlink, "../outside/f")]).unwrap();
        assert_eq!(
            extract(&root, options, &[("f", File, "x")]).is_ok(),
            options.force
        );
        assert!(names(&outside).is_empty());
    }
}

#[test]
fn one_file_in_the_way_stops_everything() {
    let root = tempfile::tempdir().unwrap();
    fs::write(root.path().join("m"), "old").unwrap();
    let entries = [("a", File, "new"), ("m", File, "new"), ("z", File, "new")];
    assert!(extract(root.path(), ExtractOptions::default(), &entries).is_err());
    assert_eq!(names(root.path()), ["m"]);
    assert_eq!(fs::read(root.path().join("m")).unwrap(), b"old");
}

#[test]
fn a_progressive_file_appears_when_it_is_finished_and_not_before() {
    let root = tempfile::tempdir().unwrap();
    let extractor = Extractor::new(
        root.path(),
        ExtractOptions {
            progressive: true,
            ..Default::default()
        },
    )
    .unwrap();
    let mut writer = extractor.begin(&entry("d/f", File, "x")).unwrap();
    writer.write(b"x").unwrap();
    assert!(!root.path().join("d/f").exists());
    writer.finish().unwrap();
    assert!(root.path().join("d/f").exists());
}

#[test]
fn knows_the_names_that_windows_treats_specially() {
    for name in [
        "nul", "COM1.txt", "a:stream", "a.", "a\\b", "a?", "<a>", "a\nb",
    ] {
        assert!(staging::is_special_on_windows(name), "{name}");
    }
    assert!(!staging::is_special_on_windows("common.rs"));
}

#[test]
fn a_drive_or_a_backslash_leads_outward_on_windows() {
    let link = EntryPath::new("link").unwrap();
    for target in [r"..\up", r"\top", "C:/drive"] {
        assert_eq!(points_outward(&link, target.as_bytes()), cfg!(windows));
    }
}
