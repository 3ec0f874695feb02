//! Whole commands: pack, extract and verify, beside the peers.

use std::fs;
use std::path::Path;

use anyhow::{Result, ensure};

use super::archivers::{ARCX, Archiver, TAR_GZIP, TAR_ZSTD};
use super::inputs::{Census, Input, InputName};
use super::measure::Series;
use super::plot::{self, Point};
use super::section::Bound::{AtLeast, AtMost};
use super::section::{Section, megabytes, number, whole};

struct Contender {
    archiver: Archiver,
    size: u64,
    pack: Series,
    /// `None` for a peer that fails.
    extract: Option<Series>,
    /// The arcx reference fails on its own archives of large files, and is then timed on ours.
    extracts_ours: bool,
    verify: Option<Series>,
}

impl Contender {
    fn start(archiver: Archiver, input: &Input, work: &Path) -> Result<Self> {
        let (archive, tree) = (archiver.archive(work), work.join("tree"));
        let pack = Series::start(archiver.pack(&input.root, &archive))?;
        let start_extracting = |archive: &Path| {
            let series = Series::start(archiver.extract(archive, &tree))?;
            ensure!(
                Census::of(&tree)? == input.census,
                "{} extracts another tree than it packed",
                archiver.name
            );
            Ok(series)
        };
        let mut extract = start_extracting(&archive);
        let ours = work.join("arcx.arcx");
        let extracts_ours = extract.is_err() && archiver.name == ARCX && ours.exists();
        if extracts_ours {
            extract = start_extracting(&ours);
        }
        Ok(Self {
            size: fs::metadata(&archive)?.len(),
            pack,
            extract: if archiver.is_peer {
                extract.ok()
            } else {
                Some(extract?)
            },
            extracts_ours,
            verify: archiver.verify(&archive).map(Series::start).transpose()?,
            archiver,
        })
    }

    fn row(&self) -> Vec<String> {
        let millis = |series: &Series| number(series.median() * 1e3);
        let heap = |series: &Series| {
            series
                .peak_heap()
                .map(megabytes)
                .map(number)
                .unwrap_or_default()
        };
        let name = &self.archiver.name;
        vec![
            if self.archiver.is_peer {
                name.clone()
            } else {
                format!("**{name}**")
            },
            whole(self.size.div_ceil(1000)),
            millis(&self.pack),
            match &self.extract {
                Some(series) if self.extracts_ours => {
                    format!("{} on our archive; fails on its own", millis(series))
                }
                Some(series) => millis(series),
                None => "fails".to_owned(),
            },
            self.verify.as_ref().map(millis).unwrap_or_default(),
            heap(&self.pack),
            self.extract.as_ref().map(heap).unwrap_or_default(),
        ]
    }
}

pub fn run(input: &Input, ours: &[Archiver], skip_max: bool, work: &Path) -> Result<Section> {
    let label = input.name.label();
    eprintln!("measuring commands on {label}");
    let work = tempfile::tempdir_in(work)?;
    let (peers, missing) = Archiver::peers();
    let with_levels = |archiver: &Archiver| {
        let levels: &[&str] = match archiver.name.as_str() {
            "dxp" if !skip_max => &["fast", "max"],
            "dxp" | "tar.gz" => &["fast"],
            _ => &[],
        };
        let others: Vec<_> = levels
            .iter()
            .map(|level| archiver.at_level(level))
            .collect();
        [vec![archiver.clone()], others].concat()
    };
    let mut contenders = (ours.iter().flat_map(with_levels).chain(peers))
        .map(|archiver| Contender::start(archiver, input, work.path()))
        .collect::<Result<Vec<_>>>()?;
    let mut series: Vec<_> = (contenders.iter_mut())
        .flat_map(|contender| {
            [
                Some(&mut contender.pack),
                contender.extract.as_mut(),
                contender.verify.as_mut(),
            ]
        })
        .flatten()
        .collect();
    Series::complete(&mut series)?;

    let Census { files, bytes } = input.census;
    let title = format!(
        "{label}: {} files, {} MB",
        whole(files),
        number(megabytes(bytes))
    );
    let mut section = Section::new(format!("commands-{label}"), &title);
    let points: Vec<_> = (contenders.iter())
        .map(|contender| Point {
            label: &contender.archiver.name,
            is_peer: contender.archiver.is_peer,
            speed: megabytes(bytes) / contender.pack.median(),
            size: 100.0 * contender.size as f64 / bytes as f64,
        })
        .collect();
    let plot_file = format!("benchmarks/{}.svg", label.to_lowercase());
    section.paragraph(format!(
        "![Size against packing speed on {label}]({plot_file})"
    ));
    section.plot = Some((plot_file, plot::size_against_speed(&title, &points)));
    section.table(
        &[
            "",
            "Size, kB",
            "Pack, ms",
            "Extract, ms",
            "Verify, ms",
            "Pack heap, MB",
            "Extract heap, MB",
        ],
        contenders.iter().map(Contender::row),
    );
    missing.into_iter().for_each(|line| section.paragraph(line));
    add_targets(&mut section, input.name, &contenders);
    Ok(section)
}

/// A figure of a contender, where it has one.
type Figure = fn(&Contender) -> Option<f64>;

const SIZE: Figure = |contender| Some(contender.size as f64);
const PACK: Figure = |contender| Some(contender.pack.median());
const EXTRACT: Figure = |contender| contender.extract.as_ref().map(Series::median);
const VERIFY: Figure = |contender| contender.verify.as_ref().map(Series::median);

fn add_targets(section: &mut Section, input: InputName, contenders: &[Contender]) {
    let of = |name: &str, figure: Figure| {
        figure(
            contenders
                .iter()
                .find(|contender| contender.archiver.name == name)?,
        )
    };
    let ratio = |a: Option<f64>, b: Option<f64>| Some(a? / b?);
    let against = |a, b, figure| ratio(of(a, figure), of(b, figure));
    let is_npm = input == InputName::Npm;

    for (step, figure) in [("pack", PACK), ("extract", EXTRACT)] {
        let peers = contenders
            .iter()
            .filter(|contender| contender.archiver.is_peer);
        let fastest = peers.filter_map(figure).min_by(f64::total_cmp);
        section.target(
            format!("dxp {step} speed ÷ the fastest peer's"),
            ratio(fastest, of("dxp", figure)),
            AtLeast(1.0),
        );
    }
    section.target(
        "dxp verify speed ÷ extract speed",
        ratio(of("dxp", EXTRACT), of("dxp", VERIFY)),
        AtLeast(1.0),
    );
    section.target(
        "dxp size ÷ tar with gzip",
        against("dxp", TAR_GZIP, SIZE),
        AtMost(if is_npm { 1.2 } else { 1.0 }),
    );
    if !is_npm {
        section.target(
            "dxp max size ÷ tar with zstd",
            against("dxp max", TAR_ZSTD, SIZE),
            AtMost(1.0),
        );
    }
    section.target(
        "tar.gz pack speed ÷ tar with gzip",
        against(TAR_GZIP, "tar.gz", PACK),
        AtLeast(4.0),
    );
    section.target(
        "tar.gz size ÷ tar with gzip",
        against("tar.gz", TAR_GZIP, SIZE),
        AtMost(1.02),
    );
    section.target(
        "arcx pack speed ÷ the reference's",
        against(ARCX, "arcx", PACK),
        AtLeast(1.5),
    );
    section.target(
        "arcx extract speed ÷ the reference's",
        against(ARCX, "arcx", EXTRACT),
        AtLeast(3.0),
    );
    section.target(
        "arcx size ÷ the reference's",
        against("arcx", ARCX, SIZE),
        AtMost(1.0),
    );
}
