//! Everything that pins one format.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use proptest::strategy::Strategy;
use proptest::test_runner::{Config, RngSeed, TestCaseError, TestRunner};
use serde_json::Value;

use super::against::Implementation;
use super::golden::{Answer, Stored};
use super::{Case, Goldens, Kind, Params, Refused, Vector};

type Reader = Arc<dyn Fn(&[u8], &Params) -> Answer + Send + Sync>;

/// A named fuzz body. It panics when it finds a fault.
#[derive(Clone, Copy)]
pub struct FuzzTarget {
    /// The name of the cargo-fuzz target.
    pub name: &'static str,
    /// The function that the fuzzer calls.
    pub body: fn(&[u8]),
}

impl FuzzTarget {
    /// The folder of inputs that once made this target fail.
    fn regressions(&self) -> PathBuf {
        fuzz_dir().join("regressions").join(self.name)
    }

    /// Checks that cargo-fuzz can run this body.
    fn check_declared(&self) -> Result<()> {
        let file = format!("fuzz_targets/{}.rs", self.name);
        let manifest = fs::read_to_string(fuzz_dir().join("Cargo.toml"))?;
        ensure!(
            fuzz_dir().join(&file).is_file() && manifest.contains(&file),
            "conformance/fuzz lacks {file}, or its [[bin]]"
        );
        Ok(())
    }
}

fn fuzz_dir() -> PathBuf {
    crate::kit::repository().join("conformance/fuzz")
}

/// The vectors, checks and fuzz bodies of one format.
///
/// Building a suite must be cheap, so all work goes inside the closures.
pub struct Suite {
    name: &'static str,
    extension: &'static str,
    read: Reader,
    vectors: Vec<Vector>,
    checks: Vec<Case>,
    fuzz_targets: Vec<FuzzTarget>,
}

impl Suite {
    /// An empty suite whose goldens lie in `goldens/<name>` and end in `.<extension>`.
    ///
    /// `read` checks every byte of a file and describes its content as JSON.
    pub fn new(
        name: &'static str,
        extension: &'static str,
        read: impl Fn(&[u8], &Params) -> Result<Value, Refused> + Send + Sync + 'static,
    ) -> Self {
        let (vectors, checks, fuzz_targets) = Default::default();
        Self {
            name,
            extension,
            read: Arc::new(read),
            vectors,
            checks,
            fuzz_targets,
        }
    }

    /// The format's name.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// The format's fuzz bodies.
    pub fn fuzz_targets(&self) -> &[FuzzTarget] {
        &self.fuzz_targets
    }

    /// Adds a file that `write` must give byte for byte, and that must read as `expect`.
    ///
    /// Derive `expect` from the writer's input, never from the reader.
    pub fn valid(
        &mut self,
        name: impl Into<String>,
        write: impl Fn() -> Result<Vec<u8>> + Send + Sync + 'static,
        expect: impl Fn() -> Result<Value> + Send + Sync + 'static,
    ) -> &mut Vector {
        self.add(Vector::valid(
            name.into(),
            self.extension,
            Some(Arc::new(write)),
            Arc::new(expect),
        ))
    }

    /// Adds a file that another tool wrote. Copy it into `goldens/<format>/valid` and bless.
    pub fn foreign(
        &mut self,
        name: impl Into<String>,
        expect: impl Fn() -> Result<Value> + Send + Sync + 'static,
    ) -> &mut Vector {
        self.add(Vector::valid(
            name.into(),
            self.extension,
            None,
            Arc::new(expect),
        ))
    }

    /// Adds a file with exactly one fault, named after it, that must be refused with `code`.
    pub fn invalid(
        &mut self,
        name: impl Into<String>,
        code: impl ToString,
        write: impl Fn() -> Result<Vec<u8>> + Send + Sync + 'static,
    ) -> &mut Vector {
        self.add(Vector::invalid(
            name.into(),
            self.extension,
            Arc::new(write),
            code.to_string(),
        ))
    }

    /// Adds a check that something which must not change the bytes does not.
    pub fn determinism(
        &mut self,
        name: impl Into<String>,
        check: impl Fn() -> Result<()> + Send + Sync + 'static,
    ) {
        self.checks
            .push(Case::new(self.name, Kind::Determinism, name, check));
    }

    /// Adds a check on a fixed input, in which no outside tool takes part.
    pub fn example(
        &mut self,
        name: impl Into<String>,
        check: impl Fn() -> Result<()> + Send + Sync + 'static,
    ) {
        self.checks
            .push(Case::new(self.name, Kind::Example, name, check));
    }

    /// Adds a step that runs an outside tool, or reads files that one wrote in the format. Find
    /// those with [`Tool`] and [`test_data`], whose errors mark the step as skipped.
    ///
    /// [`Tool`]: crate::kit::Tool
    /// [`test_data`]: crate::kit::test_data
    pub fn interop(
        &mut self,
        name: impl Into<String>,
        check: impl Fn() -> Result<()> + Send + Sync + 'static,
    ) {
        self.checks
            .push(Case::new(self.name, Kind::Interop, name, check));
    }

    /// As [`interop`](Self::interop), for a tool that is costly to get. A skip never fails a run.
    pub fn optional(
        &mut self,
        name: impl Into<String>,
        check: impl Fn() -> Result<()> + Send + Sync + 'static,
    ) {
        self.checks
            .push(Case::new(self.name, Kind::Optional, name, check));
    }

    /// Adds a property, tried on `cases` values from a fixed seed and shrunk on failure.
    /// `PROPTEST_CASES` and `PROPTEST_RNG_SEED` override the two.
    pub fn property<S: Strategy>(
        &mut self,
        name: impl Into<String>,
        cases: u32,
        strategy: impl Fn() -> S + Send + Sync + 'static,
        check: impl Fn(S::Value) -> Result<()> + Send + Sync + 'static,
    ) {
        self.exhaustive(name, move || {
            let config = Config {
                cases,
                rng_seed: RngSeed::Fixed(0),
                ..Config::default()
            };
            let config = proptest::test_runner::contextualize_config(config);
            TestRunner::new(Config {
                failure_persistence: None,
                ..config
            })
            .run(&strategy(), |value| {
                check(value).map_err(|error| TestCaseError::fail(format!("{error:#}")))
            })
            .map_err(|error| anyhow!("{error}"))
        });
    }

    /// Adds a property that walks its own inputs, such as every damaged copy of a file.
    pub fn exhaustive(
        &mut self,
        name: impl Into<String>,
        check: impl Fn() -> Result<()> + Send + Sync + 'static,
    ) {
        self.checks
            .push(Case::new(self.name, Kind::Property, name, check));
    }

    /// Adds a fuzz body. The fuzzer starts from this suite's golden files, unchanged.
    pub fn fuzz(&mut self, name: &'static str, body: fn(&[u8])) {
        self.fuzz_targets.push(FuzzTarget { name, body });
    }

    fn add(&mut self, vector: Vector) -> &mut Vector {
        self.vectors.push_mut(vector)
    }

    /// Every case of this suite, against our own implementation.
    pub fn cases(&self, goldens: &Goldens) -> Vec<Case> {
        let read = self.read.clone();
        let mut cases = self.golden_cases(goldens, move |vector, dir, stored| {
            if let Some(why) = vector.unavailable {
                return Err(super::Skip(why.to_owned()).into());
            }
            stored.judge(read(&stored.bytes, &stored.sidecar.params))?;
            vector.check_pinned(dir, stored)
        });
        cases.extend(self.checks.iter().cloned());
        cases.extend(
            self.fuzz_targets
                .iter()
                .map(|target| self.replay_case(*target, goldens)),
        );
        cases.extend([self.parts_case(), self.strays_case(goldens)]);
        cases
    }

    /// The golden cases, against another implementation.
    pub(super) fn cases_against(&self, goldens: &Goldens, other: &Implementation) -> Vec<Case> {
        let (format, other) = (self.name, other.clone());
        self.golden_cases(goldens, move |_, _, stored| {
            stored.judge(other.read(format, &stored.bytes, &stored.sidecar.params)?)
        })
    }

    fn golden_cases(
        &self,
        goldens: &Goldens,
        check: impl Fn(&Vector, &Path, &Stored) -> Result<()> + Clone + Send + Sync + 'static,
    ) -> Vec<Case> {
        let case = |vector: &Vector| {
            let dir = goldens.dir(self.name, vector.kind());
            let (vector, check) = (vector.clone(), check.clone());
            Case::new(self.name, vector.kind(), vector.name.clone(), move || {
                check(&vector, &dir, &Stored::load(&dir, &vector)?)
            })
        };
        self.vectors.iter().map(case).collect()
    }

    /// The paths of the golden files, without their sidecars.
    pub(super) fn golden_files(&self, goldens: &Goldens) -> Vec<PathBuf> {
        let path = |vector: &Vector| {
            goldens
                .dir(self.name, vector.kind())
                .join(vector.file_name())
        };
        self.vectors.iter().map(path).collect()
    }

    fn replay_case(&self, target: FuzzTarget, goldens: &Goldens) -> Case {
        let seeds = self.golden_files(goldens);
        Case::new(self.name, Kind::Replay, target.name, move || {
            for path in seeds.iter().chain(&files_in(&target.regressions())?) {
                let input =
                    fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
                let survived = std::panic::catch_unwind(|| (target.body)(&input)).is_ok();
                ensure!(survived, "panicked on {}", path.display());
            }
            Ok(())
        })
    }

    fn parts_case(&self) -> Case {
        let has_vector = |kind| self.vectors.iter().any(|vector| vector.kind() == kind);
        let parts = [
            ("valid goldens", has_vector(Kind::Valid)),
            ("invalid goldens", has_vector(Kind::Invalid)),
            (
                "properties",
                self.checks.iter().any(|case| case.kind == Kind::Property),
            ),
            ("a fuzz target", !self.fuzz_targets.is_empty()),
        ];
        let fuzz_targets = self.fuzz_targets.clone();
        Case::new(self.name, Kind::Complete, "parts", move || {
            let missing: Vec<_> = parts
                .iter()
                .filter(|part| !part.1)
                .map(|part| part.0)
                .collect();
            ensure!(
                missing.is_empty(),
                "the format lacks {}",
                missing.join(", ")
            );
            fuzz_targets.iter().try_for_each(FuzzTarget::check_declared)
        })
    }

    fn strays_case(&self, goldens: &Goldens) -> Case {
        let dirs = [Kind::Valid, Kind::Invalid].map(|kind| goldens.dir(self.name, kind));
        let sidecars = self.vectors.iter().map(|vector| {
            goldens
                .dir(self.name, vector.kind())
                .join(vector.sidecar_name())
        });
        let declared: Vec<_> = sidecars.chain(self.golden_files(goldens)).collect();
        Case::new(self.name, Kind::Complete, "files", move || {
            let mut known = BTreeSet::new();
            for path in &declared {
                ensure!(
                    known.insert(path),
                    "two vectors are named {}",
                    path.display()
                );
            }
            for dir in &dirs {
                for path in files_in(dir)? {
                    ensure!(
                        known.contains(&path),
                        "no vector declares {}",
                        path.display()
                    );
                }
            }
            Ok(())
        })
    }

    /// Writes the vectors that are not on disk yet, and tells what became of each new one.
    pub(super) fn bless(&self, goldens: &Goldens) -> Vec<(String, Result<()>)> {
        let bless = |vector: &Vector| {
            let id = format!("{}/{}/{}", self.name, vector.kind().name(), vector.name);
            match vector.bless(&goldens.dir(self.name, vector.kind()), &*self.read) {
                Ok(false) => None,
                result => Some((id, result.map(drop))),
            }
        };
        self.vectors.iter().filter_map(bless).collect()
    }
}

/// The visible files of a folder that need not exist.
fn files_in(dir: &Path) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    if dir.exists() {
        for entry in fs::read_dir(dir)? {
            let entry = entry?;
            if !entry.file_name().as_encoded_bytes().starts_with(b".") {
                files.push(entry.path());
            }
        }
    }
    files.sort();
    Ok(files)
}
