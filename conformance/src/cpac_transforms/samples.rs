//! Generated data of the kinds that the transforms are for. Each function gives exactly `len`
//! bytes, so the last record is usually cut short, as it is in a block.
//!
//! Goldens are made from these generators, so their output must never change.

use dx_cpac::Step;

use crate::kit;

/// A function that gives this many bytes of one kind.
pub type Generator = fn(usize) -> Vec<u8>;

/// Every transform and handler, with data of its kind.
pub const TYPICAL: [(&str, Generator); 16] = [
    ("delta:1", ramp),
    ("zigzag", small_signed),
    ("transpose:4", counters),
    ("rolz", |len| kit::prose(1, len)),
    ("float-split", prices),
    ("field-lz", repeated_fields),
    ("range-pack:1000000:1000015", narrow_range),
    ("tokenize", |len| kit::prose(2, len)),
    ("prefix-strip", paths),
    ("dedup", copies),
    ("parse-int", number_lines),
    ("csv", csv),
    ("json", json_lines),
    ("xml", xml),
    ("yaml", yaml),
    ("log", log),
];

/// The handlers that sort, with data that is mostly names.
pub const FREE_TEXT: [(&str, Generator); 5] = [
    ("csv-bwt", |len| names(len, "%id%,%name%\n")),
    ("json-bwt", |len| {
        names(len, "{\"id\":%id%,\"name\":\"%name%\"}\n")
    }),
    ("xml-bwt", |len| {
        names(len, "<firm id=\"%id%\">%name%</firm>\n")
    }),
    ("yaml-bwt", |len| names(len, "- id: %id%\n  name: %name%\n")),
    ("log-bwt", |len| {
        names(len, "12:00:00 order %id% is for %name%\n")
    }),
];

/// The steps of [`TYPICAL`], each with `len` bytes of its data.
pub fn typical(len: usize) -> Vec<(Step, Vec<u8>)> {
    generate(&TYPICAL, len)
}

/// The steps of [`FREE_TEXT`], each with `len` bytes of its data.
pub fn free_text(len: usize) -> Vec<(Step, Vec<u8>)> {
    generate(&FREE_TEXT, len)
}

fn generate(table: &[(&str, Generator)], len: usize) -> Vec<(Step, Vec<u8>)> {
    let sample =
        |(step, data): &(&str, Generator)| (step.parse().expect("the table is valid"), data(len));
    table.iter().map(sample).collect()
}

/// Seeded random choices.
struct Dice(u64);

impl Dice {
    fn below(&mut self, bound: u64) -> u64 {
        self.0 = self
            .0
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) % bound
    }

    fn around_zero(&mut self, reach: u64) -> i64 {
        self.below(2 * reach + 1) as i64 - reach as i64
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len() as u64) as usize]
    }
}

/// Joins what `record` gives for 0, 1, 2 and so on.
fn records<R: AsRef<[u8]>>(len: usize, mut record: impl FnMut(u64, &mut Dice) -> R) -> Vec<u8> {
    let (mut bytes, mut dice) = (Vec::new(), Dice(1));
    for index in 0.. {
        if bytes.len() >= len {
            break;
        }
        bytes.extend(record(index, &mut dice).as_ref());
    }
    bytes.truncate(len);
    bytes
}

/// Bytes that rise by a little each time.
pub fn ramp(len: usize) -> Vec<u8> {
    let mut level = 0u8;
    records(len, |_, dice| {
        level = level.wrapping_add(dice.below(4) as u8);
        [level]
    })
}

/// Signed bytes near zero.
pub fn small_signed(len: usize) -> Vec<u8> {
    records(len, |_, dice| [dice.around_zero(7) as u8])
}

/// Rising 32-bit counters.
pub fn counters(len: usize) -> Vec<u8> {
    let mut count = 1_700_000_000;
    records(len, |_, dice| {
        count += dice.below(60) as u32;
        count.to_le_bytes()
    })
}

/// A random walk of signed 16-bit samples.
pub fn waveform(len: usize) -> Vec<u8> {
    let mut level = 0i16;
    records(len, |_, dice| {
        level = level.wrapping_add(dice.around_zero(40) as i16);
        level.to_le_bytes()
    })
}

/// A random walk of 64-bit floats with two decimals, and now and then one that is missing.
pub fn prices(len: usize) -> Vec<u8> {
    let mut cents = 500_000;
    records(len, |_, dice| {
        cents += dice.around_zero(50);
        let missing = f64::from_bits(0x7ff8 << 48);
        (if dice.below(200) == 0 {
            missing
        } else {
            cents as f64 / 100.0
        })
        .to_le_bytes()
    })
}

/// A random walk of 32-bit floats that use all their digits.
pub fn readings(len: usize) -> Vec<u8> {
    let mut level = 300.0;
    records(len, |_, dice| {
        level += dice.around_zero(1000) as f32 / 30_011.0;
        level.to_le_bytes()
    })
}

/// 32-bit integers from 1,000,000 to 1,000,015, with a rare outlier.
pub fn narrow_range(len: usize) -> Vec<u8> {
    records(len, |_, dice| {
        (if dice.below(300) == 0 {
            7
        } else {
            1_000_000 + dice.below(16) as u32
        })
        .to_le_bytes()
    })
}

/// 64-bit fields, in runs that often repeat an earlier run.
pub fn repeated_fields(len: usize) -> Vec<u8> {
    records(len, |index, dice| {
        let mut run = Dice(if dice.below(2) == 0 {
            index
        } else {
            dice.below(index + 1)
        });
        [(); 4]
            .map(|()| (0x7f3a_0000_0000 + run.below(1 << 16)).to_le_bytes())
            .concat()
    })
}

/// Sorted paths.
pub fn paths(len: usize) -> Vec<u8> {
    records(len, |index, dice| {
        let (folder, file) = (Dice(index / 12).below(1 << 30), dice.below(1 << 20));
        format!("vendor/{:04}-{folder:x}/src/{file:x}.rs\n", index / 12)
    })
}

/// Noise in which the second half repeats the first, shifted.
pub fn copies(len: usize) -> Vec<u8> {
    let half = kit::noise(3, len / 2);
    records(len, |_, _| [&half[..], b"gap"].concat())
}

/// Lines of decimal numbers that change slowly.
pub fn number_lines(len: usize) -> Vec<u8> {
    let (mut offset, mut level) = (1_000_000, 50_000);
    records(len, |index, dice| {
        (offset, level) = (offset + dice.below(100), level + dice.around_zero(9));
        format!("{} at {offset} is {level}\n", 7000 + index)
    })
}

/// Records in `form`, each with a name that is made up of syllables and does not recur.
fn names(len: usize, form: &str) -> Vec<u8> {
    let syllables: Vec<&str> = "an bor chi del en for gan hol ing jas kel lum mar nov os pra"
        .split(' ')
        .collect();
    records(len, |index, dice| {
        let name: String = (0..8 + dice.below(12))
            .map(|_| dice.pick(&syllables))
            .collect();
        form.replace("%id%", &index.to_string())
            .replace("%name%", &name)
    })
}

/// Sales, each written by filling in the `%names%` of the form that `form` gives for it.
fn sales(len: usize, start: &str, form: impl Fn(&mut Dice) -> String) -> Vec<u8> {
    const PLACES: [(&str, &str); 7] = [
        ("Lyon", "FR"),
        ("Osaka", "JP"),
        ("Paris", "FR"),
        ("Quito", "EC"),
        ("São Paulo", "BR"),
        ("Sendai", "JP"),
        ("Tartu", "EE"),
    ];
    let mut millis = 0;
    records(len, |index, dice| {
        millis += dice.below(3000);
        let (seconds, cents) = (millis / 1000, 100 + dice.below(20_000));
        let (day, hour, minute) = (1 + seconds / 86_400, seconds / 3600 % 24, seconds / 60 % 60);
        let second = format!("{:02}.{:03}", seconds % 60, millis % 1000);
        let (city, country) = dice.pick(&PLACES);
        let status = dice.pick(&["paid", "paid", "paid", "open", "refunded"]);
        let customer = dice.below(5000);
        let fill = |(place, part): (usize, &str)| match part {
            _ if place % 2 == 0 => part.to_owned(),
            "id" => (10_000 + index).to_string(),
            "time" => format!("2024-03-{day:02}T{hour:02}:{minute:02}:{second}Z"),
            "city" => city.to_owned(),
            "country" => country.to_owned(),
            "status" => status.to_owned(),
            "customer" => customer.to_string(),
            "account" => format!("c-{customer:05}"),
            "price" => format!("{}.{:02}", cents / 100, cents % 100),
            other => panic!("a sale has no {other}"),
        };
        let form = format!("{}{}", if index == 0 { start } else { "" }, form(dice));
        form.split('%').enumerate().map(fill).collect::<String>()
    })
}

/// Sales as CSV with a header, CRLF line ends and some quoting.
pub fn csv(len: usize) -> Vec<u8> {
    let header = "id,time,currency,city,country,status,customer,price,note\r\n";
    let notes = ["", "", "", "gift", r#""late, ""again""""#, "\"two\nlines\""];
    sales(len, header, |dice| {
        let note = dice.pick(&notes);
        format!("%id%,%time%,EUR,%city%,%country%,%status%,%account%,%price%,{note}\r\n")
    })
}

/// Sales as JSON Lines, with a nested object and an optional key.
pub fn json_lines(len: usize) -> Vec<u8> {
    let form = concat!(
        r#"{"id":%id%,"time":"%time%","place":{"city":"%city%","country":"%country%"},"#,
        r#""status":"%status%","customer":%customer%,"price":%price%"#,
    );
    let tags = [
        "",
        "",
        r#","tags":["gift"]"#,
        r#","tags":["a \"b\"","rush"]"#,
    ];
    sales(len, "", |dice| [form, dice.pick(&tags), "}\n"].concat())
}

/// Sales as XML.
pub fn xml(len: usize) -> Vec<u8> {
    let form = concat!(
        "  <sale id=\"%id%\" time=\"%time%\">\n",
        "    <city country='%country%'>%city%</city>\n",
        "    <%status% by=\"%customer%\"/><price>%price%</price>\n",
        "  </sale>\n",
    );
    let start = "<?xml version=\"1.0\"?>\n<!-- generated -->\n<sales>\n";
    sales(len, start, |_| form.into())
}

/// Sales as YAML.
pub fn yaml(len: usize) -> Vec<u8> {
    let form = concat!(
        "  - id: %id%\n    time: %time%\n",
        "    place:\n      city: %city%\n      country: %country%\n",
        "    status: %status%\n    customer: %customer%\n    price: %price%\n",
    );
    sales(len, "# generated\nsales:\n", |_| form.into())
}

/// The log of a service that takes those sales.
pub fn log(len: usize) -> Vec<u8> {
    sales(len, "", |dice| {
        let (level, message) = match dice.below(8) {
            0 => (
                "WARN",
                format!("retrying order %id% after {} ms", 100 * dice.below(30)),
            ),
            1 | 2 => (
                "DEBUG",
                format!(
                    "GET /customers/%customer%/orders took {} ms",
                    dice.below(400)
                ),
            ),
            _ => (
                "INFO",
                "order %id% from %city% status=%status% total=%price%".into(),
            ),
        };
        format!("%time% {level} [worker-{}] {message}\n", dice.below(4))
    })
}
