//! The graph as a CycloneDX 1.5 software bill of materials.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use dx_core::Sha256;
use dx_core::json::Json;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use crate::diff::digests_agree;
use crate::graph::Graph;
use crate::model::node_modules::archive_path;
use crate::model::{Algorithm, Checksum, Ecosystem, Package};
use crate::text::npm::hints;
use crate::url::without_credentials;

const CRATES_IO: [&str; 2] = [
    "registry+https://github.com/rust-lang/crates.io-index",
    "sparse+https://index.crates.io/",
];
const NPM_REGISTRY: &str = "registry.npmjs.org";

/// What a package URL leaves as it is.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'.')
    .remove(b'-')
    .remove(b'_')
    .remove(b'~')
    .remove(b':');

/// One release, however many copies of it npm installs.
#[derive(Default)]
struct Component<'a> {
    copies: Vec<&'a Package>,
    depends_on: BTreeSet<&'a str>,
}

impl Graph {
    /// A CycloneDX 1.5 document in JSON, with package URLs, hashes and dependencies.
    ///
    /// It depends on the graph alone: it has no time, and its serial number is a digest of the rest.
    /// Credentials are taken out of URLs.
    pub fn to_cyclonedx(&self) -> String {
        let references = self.references();
        let mut components: BTreeMap<&str, Component<'_>> = BTreeMap::new();
        for (index, reference) in references.iter().enumerate() {
            let Some(reference) = reference else { continue };
            let component = components.entry(reference).or_default();
            component.copies.push(&self.packages()[index]);
            let targets = self
                .dependencies(index)
                .iter()
                .filter_map(|edge| references[edge.to].as_deref());
            component
                .depends_on
                .extend(targets.filter(|target| target != reference));
        }
        let subject = match self.roots() {
            [only] => Some(*only),
            _ => self.packages().iter().position(Package::is_root),
        };
        let subject = subject.and_then(|index| references[index].as_deref());

        let dependencies = components.iter().map(|(reference, component)| {
            let targets = component
                .depends_on
                .iter()
                .map(|target| Json::string(*target));
            Json::object([
                ("ref", Some(Json::string(*reference))),
                ("dependsOn", Some(Json::Array(targets.collect()))),
            ])
        });
        let libraries = (components.iter())
            .filter(|(reference, _)| Some(**reference) != subject)
            .map(|(reference, component)| describe("library", reference, &component.copies));
        let application =
            subject.map(|name| describe("application", name, &components[name].copies));
        let tool = Json::object([("type", text("application")), ("name", text("cargo-dx"))]);
        let tools = Json::object([("components", Some(Json::Array(vec![tool])))]);
        let body = [
            (
                "metadata",
                Some(Json::object([
                    ("tools", Some(tools)),
                    ("component", application),
                ])),
            ),
            ("components", Some(Json::Array(libraries.collect()))),
            ("dependencies", Some(Json::Array(dependencies.collect()))),
        ];
        let head = [
            ("bomFormat", text("CycloneDX")),
            ("specVersion", text("1.5")),
            (
                "serialNumber",
                text(serial_number(&Json::object(body.clone()).to_text(""))),
            ),
            ("version", Some(Json::Token("1"))),
        ];
        Json::object(head.into_iter().chain(body)).to_text("  ") + "\n"
    }

    /// The `bom-ref` of each package that is not a link: its package URL, numbered if an earlier
    /// package has the same but is another folder or has a digest that contradicts.
    fn references(&self) -> Vec<Option<String>> {
        let mut firsts: HashMap<String, &Package> = HashMap::new();
        let mut others = HashMap::new();
        let mut references = Vec::new();
        for package in self.packages() {
            if package.link().is_some() {
                references.push(None);
                continue;
            }
            let purl = purl(package);
            let first = *firsts.entry(purl.clone()).or_insert(package);
            if folder(first) == folder(package) && digests_agree(first, package) != Some(false) {
                references.push(Some(purl));
            } else {
                let next = others.len() + 1;
                let variant = (purl.clone(), folder(package), &package.checksums);
                references.push(Some(format!(
                    "{purl}|{}",
                    others.entry(variant).or_insert(next)
                )));
            }
        }
        references
    }
}

fn folder(package: &Package) -> Option<&str> {
    package.is_local().then_some(&package.place)
}

fn text<'a>(text: impl Into<std::borrow::Cow<'a, str>>) -> Option<Json<'a>> {
    Some(Json::string(text))
}

fn name_of(package: &Package) -> &str {
    match package.real_name() {
        "" => "root",
        name => name,
    }
}

fn describe<'a>(kind: &'a str, reference: &'a str, copies: &[&'a Package]) -> Json<'a> {
    let package = copies[0];
    let (group, name) = match name_of(package).split_once('/') {
        Some((scope, name)) => (text(scope), name),
        None => (None, name_of(package)),
    };
    let scope = match copies {
        _ if copies.iter().all(|copy| copy.is_dev()) => text("excluded"),
        _ if copies
            .iter()
            .all(|copy| copy.is_dev() || copy.is_optional()) =>
        {
            text("optional")
        }
        _ => None,
    };
    let checksums: BTreeSet<_> = copies.iter().flat_map(|copy| &copy.checksums).collect();
    let hashes: Vec<_> = checksums.into_iter().map(hash).collect();
    let version = release_and_origin(package).0;
    Json::object([
        ("type", text(kind)),
        ("bom-ref", text(reference)),
        ("group", group),
        ("name", text(name)),
        ("version", text(version).filter(|_| !version.is_empty())),
        ("scope", scope),
        (
            "hashes",
            (!hashes.is_empty()).then_some(Json::Array(hashes)),
        ),
        (
            "licenses",
            license(package).map(|license| Json::Array(vec![license])),
        ),
        ("purl", text(purl(package))),
    ])
}

fn hash(checksum: &Checksum) -> Json<'static> {
    let algorithm = match checksum.algorithm() {
        Algorithm::Sha1 => "SHA-1",
        Algorithm::Sha256 => "SHA-256",
        Algorithm::Sha384 => "SHA-384",
        Algorithm::Sha512 => "SHA-512",
    };
    Json::object([
        ("alg", text(algorithm)),
        ("content", text(checksum.to_hex())),
    ])
}

/// npm's `license` is free text, which only `name` can always hold.
fn license(package: &Package) -> Option<Json<'_>> {
    let name = hints::value(package, "license").filter(|value| value.as_str().is_some())?;
    Some(Json::object([(
        "license",
        Some(Json::object([("name", Some(name))])),
    )]))
}

/// The version and the source. For what is not from a registry, npm's version 1 has the source in
/// place of the version.
fn release_and_origin(package: &Package) -> (&str, &str) {
    match (package.version(), package.source()) {
        (version, source) if version.contains(':') => ("", source.unwrap_or(version)),
        (version, source) => (version, source.unwrap_or("")),
    }
}

fn purl(package: &Package) -> String {
    let escape = |text| utf8_percent_encode(text, ESCAPED).to_string();
    let name: Vec<_> = name_of(package).split('/').map(escape).collect();
    let mut purl = format!("pkg:{}/{}", package.ecosystem.name(), name.join("/"));
    let (version, origin) = release_and_origin(package);
    if !version.is_empty() {
        purl = format!("{purl}@{}", escape(version));
    }
    if let Some((key, url)) = qualifier(package, &without_credentials(origin)) {
        purl = format!("{purl}?{key}={}", utf8_percent_encode(&url, ESCAPED));
    }
    purl
}

/// Where it comes from, unless that is the default registry or this project.
fn qualifier(package: &Package, origin: &str) -> Option<(&'static str, String)> {
    let origin = match origin.strip_prefix("github:") {
        Some(repository) => format!("git+https://github.com/{repository}"),
        None => origin.to_owned(),
    };
    if origin.is_empty() || origin.starts_with("file:") || CRATES_IO.contains(&&*origin) {
        return None;
    }
    if origin.starts_with("git+") || origin.starts_with("git:") {
        let (url, commit) = origin.split_once('#').unwrap_or((&origin, ""));
        let url = url.split('?').next().unwrap_or(url);
        let at = if commit.is_empty() { "" } else { "@" };
        return Some(("vcs_url", format!("{url}{at}{commit}")));
    }
    if package.ecosystem == Ecosystem::Cargo {
        let index = origin.split_once('+').map_or(&*origin, |(_, url)| url);
        return Some(("repository_url", index.to_owned()));
    }
    match origin.strip_suffix(&archive_path(package.real_name(), package.version())) {
        Some(registry) if registry.split('/').nth(2) == Some(NPM_REGISTRY) => None,
        Some(registry) => Some(("repository_url", registry.to_owned())),
        None => Some(("download_url", origin)),
    }
}

/// A UUID of version 8, which leaves its bits to the maker.
fn serial_number(body: &str) -> String {
    let Sha256(mut bytes) = Sha256::of(body.as_bytes());
    bytes[6] = bytes[6] & 0x0f | 0x80;
    bytes[8] = bytes[8] & 0x3f | 0x80;
    let groups = [0..4, 4..6, 6..8, 8..10, 10..16].map(|group| hex::encode(&bytes[group]));
    format!("urn:uuid:{}", groups.join("-"))
}
