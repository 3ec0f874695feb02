//! A scatter plot of size against speed, as SVG.

use std::fmt::Write;

const WIDTH: f64 = 720.0;
const HEIGHT: f64 = 380.0;
const LEFT: f64 = 64.0;
const RIGHT: f64 = WIDTH - 24.0;
const TOP: f64 = 48.0;
const BOTTOM: f64 = HEIGHT - 48.0;

/// Roughly, at the plot's font size.
const LETTER_WIDTH: f64 = 6.6;
const LINE_HEIGHT: f64 = 14.0;

const OURS: &str = "#0b62c4";
const PEERS: &str = "#b45309";

pub struct Point<'a> {
    /// Plain text, without the characters that XML reserves.
    pub label: &'a str,
    pub is_peer: bool,
    /// In MB of input a second.
    pub speed: f64,
    /// In percent of the input.
    pub size: f64,
}

/// An axis from one tick to another.
struct Axis {
    ticks: Vec<f64>,
    scale: fn(f64) -> f64,
    from: f64,
    to: f64,
}

impl Axis {
    /// The `ticks` that it takes to enclose `values`.
    fn around(values: &[f64], ticks: &[f64], scale: fn(f64) -> f64, from: f64, to: f64) -> Self {
        let first = ticks
            .iter()
            .rposition(|tick| values.iter().all(|value| tick < value))
            .unwrap_or(0);
        let last = ticks
            .iter()
            .position(|tick| values.iter().all(|value| tick > value))
            .unwrap_or(ticks.len() - 1);
        Self {
            ticks: ticks[first..=last.max(first)].to_vec(),
            scale,
            from,
            to,
        }
    }

    fn place(&self, value: f64) -> f64 {
        let [low, high, value] =
            [self.ticks[0], self.ticks[self.ticks.len() - 1], value].map(self.scale);
        self.from + (self.to - self.from) * (value - low) / (high - low)
    }
}

/// Something drawn, by its centre and half its width, that a label should keep clear of.
#[derive(Clone, Copy)]
struct Taken {
    x: f64,
    y: f64,
    reach: f64,
}

/// The nearest place beside `(x, y)` that is free.
fn place_label(label: &str, x: f64, y: f64, taken: &[Taken]) -> Taken {
    let reach = label.len() as f64 * LETTER_WIDTH / 2.0;
    let is_free = |place: &Taken| {
        let is_clear = |other: &Taken| {
            (place.x - other.x).abs() > reach + other.reach
                || (place.y - other.y).abs() >= LINE_HEIGHT - 2.0
        };
        (LEFT..WIDTH - 2.0 * reach).contains(&(place.x - reach))
            && (TOP..BOTTOM).contains(&place.y)
            && taken.iter().all(is_clear)
    };
    let beside = |lines: f64| {
        [1.0, -1.0].map(|side| Taken {
            x: x + side * (reach + 9.0),
            y: y + lines * LINE_HEIGHT,
            reach,
        })
    };
    let mut places = [0.0, -1.0, 1.0, -2.0, 2.0, -3.0, 3.0]
        .into_iter()
        .flat_map(beside);
    places.find(is_free).unwrap_or(beside(0.0)[0])
}

pub fn size_against_speed(title: &str, points: &[Point]) -> String {
    let (speeds, sizes): (Vec<_>, Vec<_>) =
        points.iter().map(|point| (point.speed, point.size)).unzip();
    let speed_ticks = [
        0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1e3, 3e3, 1e4, 3e4, 1e5,
    ];
    let spread =
        sizes.iter().copied().fold(0.0, f64::max) - sizes.iter().copied().fold(f64::MAX, f64::min);
    let step = [1.0, 2.0, 5.0, 10.0]
        .into_iter()
        .find(|step| spread < 8.0 * step)
        .unwrap_or(20.0);
    let size_ticks: Vec<_> = (0..200).map(|tick| f64::from(tick) * step).collect();
    let across = Axis::around(&speeds, &speed_ticks, f64::log10, LEFT, RIGHT);
    let up = Axis::around(&sizes, &size_ticks, |size| size, BOTTOM, TOP);

    let mut svg = String::new();
    let mut add =
        |element: std::fmt::Arguments| writeln!(svg, "{element}").expect("a string takes any text");
    let (middle, level) = (LEFT.midpoint(RIGHT), TOP.midpoint(BOTTOM));
    add(format_args!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT}" width="{WIDTH}" role="img" font-family="sans-serif" font-size="12" fill="#333" text-anchor="middle">
<title>{title}</title>
<rect width="100%" height="100%" fill="#fff"/>
<text x="{LEFT}" y="28" text-anchor="start" font-size="14" font-weight="bold">{title}</text>
<text x="{RIGHT}" y="28" text-anchor="end"><tspan fill="{OURS}">● cargo dx</tspan><tspan dx="14" fill="{PEERS}">■ peers</tspan><tspan dx="14">lower right is better</tspan></text>
<text x="{middle}" y="{}">packing speed, MB/s</text>
<text transform="translate(18 {level}) rotate(-90)">size, % of the input</text>"##,
        HEIGHT - 10.0
    ));
    for &tick in &across.ticks {
        let x = across.place(tick);
        add(format_args!(
            r##"<path d="M{x:.1} {TOP}V{BOTTOM}" stroke="#e5e5e5"/><text x="{x:.1}" y="{}">{tick}</text>"##,
            BOTTOM + 18.0
        ));
    }
    for &tick in &up.ticks {
        let y = up.place(tick);
        add(format_args!(
            r##"<path d="M{LEFT} {y:.1}H{RIGHT}" stroke="#e5e5e5"/><text x="{}" y="{y:.1}" dy="4" text-anchor="end">{tick}</text>"##,
            LEFT - 8.0
        ));
    }
    let mut taken: Vec<_> = points
        .iter()
        .map(|point| Taken {
            x: across.place(point.speed),
            y: up.place(point.size),
            reach: 5.0,
        })
        .collect();
    for (at, point) in points.iter().enumerate() {
        let Taken { x, y, .. } = taken[at];
        let label = place_label(point.label, x, y, &taken);
        taken.push(label);
        let (colour, rounding) = if point.is_peer { (PEERS, 0) } else { (OURS, 4) };
        let label_edge = label.x - label.reach * (label.x - x).signum();
        let anchor = if label.x > x { "start" } else { "end" };
        add(format_args!(
            r#"<g fill="{colour}"><path d="M{x:.1} {y:.1}L{label_edge:.1} {:.1}" stroke="{colour}" stroke-width="0.6"/><rect x="{:.1}" y="{:.1}" width="8" height="8" rx="{rounding}"/><text x="{label_edge:.1}" y="{:.1}" text-anchor="{anchor}">{}</text></g>"#,
            label.y,
            x - 4.0,
            y - 4.0,
            label.y + 4.0,
            point.label
        ));
    }
    svg + "</svg>\n"
}
