//! Input past a limit is refused before it costs much time or memory, and ordinary input is not.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::{EXTRACT, PACK, Scene, Tried};
use crate::support::Outcome;

const LIMIT_EXCEEDED: &str = "refuse.limit_exceeded";

/// 512 MB of address space, and processor time in seconds, which a busy machine does not stretch.
fn capped(seconds: u32) -> String {
    format!(r#"ulimit -v 500000 && ulimit -t {seconds} && exec "$@""#)
}

impl Scene {
    fn require_caps(&self) -> Tried {
        let works = self.can_run(&["sh", "-c", &capped(1), "sh"]);
        works
            .then_some(())
            .ok_or("this system cannot cap a process with `ulimit -v`")
    }

    /// Runs `line` under the caps, with the archive on its standard input.
    fn dx_capped(&self, seconds: u32, line: &str) -> Outcome {
        let mut command = self.command_under(&["sh", "-c", &capped(seconds), "sh"], line);
        Outcome::of(command.stdin(File::open(self.sandbox.path(&self.archive)).unwrap()))
    }

    /// Every way of reading all of the archive refuses it, within a second.
    fn refuses(&self, options: &str) -> [Outcome; 3] {
        let outcomes = ["verify FILE", EXTRACT, "extract - streamed"].map(|line| {
            self.dx_capped(1, &format!("{line} {options}"))
                .exits(1)
                .says("refuse.")
        });
        assert!(!self.sandbox.path("copy").exists());
        fs::remove_dir_all(self.sandbox.path("streamed")).ok();
        outcomes
    }

    fn write_zeros(&self, len: u64) {
        self.sandbox.write("tree/zeros", "");
        File::create(self.sandbox.path("tree/zeros"))
            .unwrap()
            .set_len(len)
            .unwrap();
    }
}

/// The invalid goldens of `format` that are past a limit or whose parts overlap, with their codes.
fn goldens_past_a_limit(goldens: &Path, format: &str) -> Vec<(PathBuf, String)> {
    let children = |directory: PathBuf| {
        fs::read_dir(directory)
            .into_iter()
            .flatten()
            .map(|child| child.unwrap().path())
    };
    let invalid = children(goldens.to_owned()).flat_map(|suite| children(suite.join("invalid")));
    let sidecars = invalid.filter(|path| {
        path.extension()
            .is_some_and(|extension| extension == "json")
    });
    let pick = |path: PathBuf| {
        let sidecar: Value = serde_json::from_slice(&fs::read(&path).unwrap()).ok()?;
        let (file, code) = (sidecar["file"].as_str()?, sidecar["code"].as_str()?);
        let is_wanted = file.ends_with(&format!(".{format}"))
            && (code == LIMIT_EXCEEDED || file.contains("overlap"));
        is_wanted.then(|| (path.with_file_name(file), code.to_owned()))
    };
    sidecars.filter_map(pick).collect()
}

pub fn declared_sizes_counts_and_overlaps(scene: &Scene) -> Tried {
    scene.require_caps()?;
    let goldens = Path::new(env!("CARGO_MANIFEST_DIR")).join("../goldens");
    if !goldens.is_dir() {
        return Err("the goldens are only in a checkout");
    }
    let goldens = goldens_past_a_limit(&goldens, &scene.format);
    assert!(
        goldens.iter().any(|(_, code)| code == LIMIT_EXCEEDED),
        "no golden is past a limit"
    );
    for (path, code) in goldens {
        scene.sandbox.write(&scene.archive, fs::read(path).unwrap());
        let [verified, ..] = scene.refuses("");
        verified.says(&code);
    }
    Ok(())
}

pub fn expansion_past_the_cap(scene: &Scene) -> Tried {
    scene.require_caps()?;
    scene.write_zeros(4 << 20);
    scene.pack().exits(0);
    let cat = scene
        .dx_capped(1, "cat FILE zeros --max-size 1MiB")
        .exits(1);
    for outcome in scene.refuses("--max-size 1MiB").into_iter().chain([cat]) {
        outcome.says(LIMIT_EXCEEDED).says("--max-size");
    }
    scene.dx("verify FILE --max-size 5MiB").exits(0);
    Ok(())
}

pub fn entries_past_the_cap(scene: &Scene) -> Tried {
    scene.require_caps()?;
    for number in 0..20 {
        scene.sandbox.write(&format!("tree/{number}"), "x");
    }
    scene.pack().exits(0);
    for outcome in scene.refuses("--max-entries 19") {
        outcome.says(LIMIT_EXCEEDED).says("--max-entries");
    }
    scene.dx("verify FILE --max-entries 20").exits(0);
    Ok(())
}

/// No reader accepts such a path, so no writer may leave it for a stranger to find out.
pub fn nesting_past_the_cap(scene: &Scene) -> Tried {
    let deepest = scene.sandbox.path(&format!("tree{}", "/d".repeat(514)));
    fs::create_dir_all(deepest).map_err(|_| "this system cannot nest directories that deep")?;
    scene.pack().exits(1).says(LIMIT_EXCEEDED).says("d/d/d");
    assert!(!scene.sandbox.path(&scene.archive).exists());
    Ok(())
}

pub fn ordinary_input_is_not_refused(scene: &Scene) -> Tried {
    const LEN: u64 = 24 << 20;
    scene.require_caps()?;
    scene.write_zeros(LEN);
    scene.sandbox.write(&scene.archive, "");
    for line in [PACK, "verify FILE", EXTRACT, "extract - streamed"] {
        scene.dx_capped(60, line).exits(0);
    }
    assert!(scene.sandbox.read(&scene.archive).len() as u64 * 500 < LEN);
    for copy in ["copy/zeros", "streamed/zeros"] {
        assert!(scene.sandbox.read(copy) == vec![0; LEN as usize]);
    }
    Ok(())
}
