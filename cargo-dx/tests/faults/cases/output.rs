//! Whatever goes wrong, the old output stays whole and no partial file passes as finished.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;

use dx_core::Sha256;

use super::stepper::Stepper;
use super::{EXTRACT, PACK, Scene, Tried};
use crate::support::Outcome;

const FILES: u8 = 12;

/// On a busy machine a command can finish between two steps. It is then run again.
const ATTEMPTS: usize = 30;
const TOO_QUICK: &str = "the command always finished before it could be caught at work";

/// 128 kB that do not compress.
fn noise(seed: u8) -> Vec<u8> {
    let digests =
        std::iter::successors(Some(Sha256::of(&[seed])), |last| Some(Sha256::of(&last.0)));
    digests.take(4000).flat_map(|digest| digest.0).collect()
}

/// The files of a directory, by name.
#[derive(PartialEq)]
struct Files(BTreeMap<String, Vec<u8>>);

impl std::fmt::Debug for Files {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_map()
            .entries(self.0.iter().map(|(name, bytes)| (name, Sha256::of(bytes))))
            .finish()
    }
}

impl Scene {
    fn fill(&self, directory: &str, first_seed: u8) {
        for number in 0..FILES {
            self.sandbox
                .write(&format!("{directory}/{number}"), noise(first_seed + number));
        }
    }

    fn files(&self, directory: &str) -> Files {
        let read = |name: String| {
            let bytes = self.sandbox.read(&format!("{directory}/{name}"));
            (name, bytes)
        };
        Files(
            self.sandbox
                .names(directory)
                .into_iter()
                .map(read)
                .collect(),
        )
    }

    /// Leaves a small archive in `out`, and a larger tree to be packed over it.
    fn with_old_output(&self) -> Files {
        self.sandbox.write("old/file", "old");
        self.dx("pack --dir old -o FILE").exits(0);
        self.fill("tree", 0);
        self.files("out")
    }

    fn restore(&self, old: &Files) {
        fs::remove_dir_all(self.sandbox.path("out")).unwrap();
        for (name, bytes) in &old.0 {
            self.sandbox.write(&format!("out/{name}"), bytes);
        }
    }

    fn partial_files(&self, directory: &str) -> Vec<String> {
        self.sandbox
            .names(directory)
            .into_iter()
            .filter(|name| name.starts_with('.'))
            .collect()
    }

    /// A pack that stands still while its output is under way, if it could be caught so.
    fn pack_under_way(&self, old: &Files) -> Option<Stepper> {
        self.restore(old);
        let pack = Stepper::start(&mut self.command(PACK));
        pack.step_until(|| !self.partial_files("out").is_empty())
            .then_some(pack)
    }
}

/// Repeats `attempt` until it says that it staged its fault.
fn until_staged(mut attempt: impl FnMut() -> bool) -> Tried {
    (0..ATTEMPTS)
        .any(|_| attempt())
        .then_some(())
        .ok_or(TOO_QUICK)
}

pub fn a_kill_at_any_moment_of_packing(scene: &Scene) -> Tried {
    let old = scene.with_old_output();
    scene.pack().exits(0);
    let new = scene.files("out");
    until_staged(|| {
        scene.restore(&old);
        let pack = Stepper::start(&mut scene.command(PACK));
        let mut partial = BTreeSet::new();
        while pack.step() {
            let mut now = scene.files("out").0;
            for name in old.0.keys() {
                let bytes = now.remove(name);
                assert!(
                    [&old, &new]
                        .iter()
                        .any(|files| files.0.get(name) == bytes.as_ref()),
                    "{name} is not whole"
                );
            }
            assert!(
                now.keys().all(|name| name.starts_with('.')),
                "{:?} looks finished",
                now.keys()
            );
            partial.extend(
                now.into_values()
                    .filter(|bytes| !new.0.values().any(|whole| whole == bytes)),
            );
        }
        pack.finish().exits(0);
        for bytes in &partial {
            scene.sandbox.write("partial", bytes);
            scene.dx("verify partial").exits(1);
        }
        !partial.is_empty()
    })?;

    // What a real kill leaves is no obstacle to the next pack.
    until_staged(|| scene.pack_under_way(&old).map(drop).is_some())?;
    scene.pack().exits(0);
    let after = scene.files("out");
    assert!(new.0.iter().all(|(name, bytes)| after.0[name] == *bytes));
    Ok(())
}

pub fn a_kill_at_any_moment_of_extracting(scene: &Scene) -> Tried {
    scene.fill("tree", 0);
    scene.pack().exits(0);
    let (tree, copy) = (scene.files("tree"), scene.sandbox.path("copy"));
    until_staged(|| {
        let extract = Stepper::start(&mut scene.command(EXTRACT));
        let mut was_under_way = false;
        extract.step_until(|| {
            was_under_way |= !scene.partial_files(".").is_empty();
            copy.exists()
        });
        assert_eq!(scene.files("copy"), tree);
        extract.finish().exits(0);
        fs::remove_dir_all(&copy).unwrap();
        was_under_way
    })
}

pub fn termination_leaves_nothing_behind(scene: &Scene) -> Tried {
    let old = scene.with_old_output();
    until_staged(|| {
        let Some(pack) = scene.pack_under_way(&old) else {
            return false;
        };
        pack.signal(libc::SIGTERM);
        let outcome = pack.finish();
        assert_eq!(scene.partial_files("out"), [""; 0]);
        scene.dx("verify FILE").exits(0);
        // A signal can also come too late to stop it.
        let was_stopped = scene.files("out") == old;
        assert!(!was_stopped || outcome.status != Some(0), "{outcome:?}");
        was_stopped
    })
}

pub fn a_full_disk(scene: &Scene) -> Tried {
    // The small disk exists only for this command, so what is left on it is copied off.
    let script = r#"mount -t tmpfs -o size=256k tmpfs disk && cp out/* disk || exit 99
        "$@"; status=$?
        rm -rf left; cp -R disk left; exit $status"#;
    let on_a_small_disk = [
        "unshare",
        "--map-root-user",
        "--mount",
        "sh",
        "-c",
        script,
        "sh",
    ];
    let old = scene.with_old_output();
    fs::create_dir(scene.sandbox.path("disk")).unwrap();
    if !scene.can_run(&on_a_small_disk) {
        return Err("mounting a small tmpfs needs `unshare` and user namespaces");
    }
    let format = &scene.format;
    scene
        .dx(&format!("pack --dir tree -o large.{format}"))
        .exits(0);
    for line in [
        format!("pack --dir tree -o disk/a.{format}"),
        format!("extract large.{format} disk/copy"),
    ] {
        Outcome::of(&mut scene.command_under(&on_a_small_disk, &line))
            .exits(2)
            .says("No space left")
            .says("disk/");
        assert_eq!(scene.files("left"), old);
    }
    Ok(())
}

pub fn a_file_size_limit(scene: &Scene) -> Tried {
    let limited = |line| {
        let mut command =
            scene.command_under(&["sh", "-c", r#"ulimit -f 64; exec "$@""#, "sh"], line);
        Outcome::of(&mut command).exits(2).says("File too large")
    };
    let old = scene.with_old_output();
    limited(PACK).says(&scene.archive);
    assert_eq!(scene.files("out"), old);

    scene.pack().exits(0);
    limited(EXTRACT).says("copy/");
    assert_eq!(scene.sandbox.names("."), ["old", "out", "tree"]);
    Ok(())
}

pub fn a_read_only_directory(scene: &Scene) -> Tried {
    let old = scene.with_old_output();
    let out = scene.sandbox.path("out");
    fs::set_permissions(&out, Permissions::from_mode(0o555)).unwrap();
    // In a user namespace of its own, root is held to the permissions like anyone else.
    let is_root = tempfile::tempfile_in(&out).is_ok();
    let wrapper: &[&str] = if is_root {
        &["unshare", "--user"]
    } else {
        &["env"]
    };
    let outcomes = scene.can_run(wrapper).then(|| {
        [PACK, "extract FILE out/copy", "extract FILE out"]
            .map(|line| Outcome::of(&mut scene.command_under(wrapper, line)))
    });
    fs::set_permissions(&out, Permissions::from_mode(0o755)).unwrap();
    for outcome in
        outcomes.ok_or("root can write anywhere, and `unshare --user` is not to be had")?
    {
        outcome.exits(2).says("Permission denied").says("`out");
    }
    assert_eq!(scene.files("out"), old);
    Ok(())
}

pub fn a_read_only_file(scene: &Scene) -> Tried {
    let old = scene.with_old_output();
    fs::set_permissions(
        scene.sandbox.path(&scene.archive),
        Permissions::from_mode(0o444),
    )
    .unwrap();
    scene.pack().exits(2).says("read-only").says(&scene.archive);
    assert_eq!(scene.files("out"), old);
    Ok(())
}

pub fn a_source_that_changes(scene: &Scene) -> Tried {
    let old = scene.with_old_output();
    scene.pack().exits(0);
    let of_the_unchanged_tree = scene.files("out");
    /// Gives a file's new content, or `None` to remove it.
    type Change = fn(Vec<u8>) -> Option<Vec<u8>>;
    let changes: [Change; 4] = [
        |bytes| Some(bytes.into_iter().rev().collect()),
        |bytes| Some([bytes, b"more".to_vec()].concat()),
        |bytes| Some(bytes[1..].to_vec()),
        |_| None,
    ];
    changes.into_iter().try_for_each(|change| {
        until_staged(|| {
            scene.fill("tree", 0);
            let Some(pack) = scene.pack_under_way(&old) else {
                return false;
            };
            for (name, bytes) in scene.files("tree").0 {
                let path = scene.sandbox.path(&format!("tree/{name}"));
                change(bytes)
                    .map_or_else(|| fs::remove_file(&path), |bytes| fs::write(&path, bytes))
                    .unwrap();
            }
            let outcome = pack.finish();
            if outcome.status == Some(0) {
                assert_eq!(scene.files("out"), of_the_unchanged_tree);
                return false;
            }
            outcome
                .exits(2)
                .says("changed while it was being packed")
                .says("`tree/");
            assert_eq!(scene.files("out"), old);
            true
        })
    })
}

pub fn two_packs_at_once(scene: &Scene) -> Tried {
    scene.fill("tree", 0);
    scene.fill("other", FILES);
    let lines = [PACK, "pack --dir other -o FILE"];
    let alone = lines.map(|line| {
        scene.dx(line).exits(0);
        scene.files("out")
    });
    for _ in 0..3 {
        let packs = lines.map(|line| scene.command(line).stderr(Stdio::piped()).spawn().unwrap());
        for pack in packs {
            Outcome::from(pack.wait_with_output().unwrap()).exits(0);
        }
        let together = scene.files("out");
        assert!(
            alone.contains(&together),
            "{together:?} is neither of {alone:?}"
        );
    }
    Ok(())
}
