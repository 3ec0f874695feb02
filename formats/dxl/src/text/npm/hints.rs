//! What the fixed records say of fields that are kept as literals.

use dx_core::json::Json;

use crate::layout::pack_version;
use crate::model::Package;

const SYSTEMS: [&str; 8] = [
    "aix", "android", "darwin", "freebsd", "linux", "openbsd", "sunos", "win32",
];
const PROCESSORS: [&str; 8] = [
    "arm", "arm64", "ia32", "loong64", "ppc64", "riscv64", "s390x", "x64",
];
const ANY_OTHER: u32 = 1 << 15;

pub fn value<'a>(package: &'a Package, key: &str) -> Option<Json<'a>> {
    Json::parse(package.literal(key)?).ok()
}

pub fn platform_mask(package: &Package) -> u32 {
    let half = |key, names| value(package, key).map_or(0, |list| allowed(&list, names));
    half("os", &SYSTEMS) | half("cpu", &PROCESSORS) << 16
}

fn allowed(list: &Json<'_>, names: &[&str; 8]) -> u32 {
    let bit = |name: &str| {
        names
            .iter()
            .position(|known| *known == name)
            .map(|at| 1 << at)
    };
    let (mut included, mut excluded) = (0, 0);
    for name in list.strings().filter(|name| *name != "any") {
        match name.strip_prefix('!') {
            Some(name) => excluded |= bit(name).unwrap_or(0),
            None => included |= bit(name).unwrap_or(ANY_OTHER),
        }
    }
    match (included, excluded) {
        (0, 0) => 0,
        (0, _) => (0xff | ANY_OTHER) & !excluded,
        _ => included & !excluded,
    }
}

pub fn may_be_native(package: &Package) -> bool {
    ["hasInstallScript", "gypfile"]
        .iter()
        .any(|key| package.literal(key) == Some("true"))
}

/// The first version in `engines.node`, with zeros for the parts that it leaves open.
pub fn node_version(root: &Package) -> Option<u64> {
    let engines = value(root, "engines")?;
    let range = engines.get("node")?.as_str()?;
    let from_first_digit = &range[range.find(|c: char| c.is_ascii_digit())?..];
    let version = from_first_digit
        .split(|c: char| !c.is_ascii_digit() && c != '.')
        .next()?;
    let parts = version
        .split('.')
        .filter(|part| !part.is_empty())
        .chain(["0"; 2]);
    Some(pack_version(&parts.take(3).collect::<Vec<_>>().join(".")))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Contents;

    #[test]
    fn hints_follow_the_fields() {
        let text = r#"{"lockfileVersion":3,"packages":{"":{"engines":{"node":">=18.2.x || ^20"},
            "os":["!win32"],"cpu":["x64","wasm32"],"gypfile":true}}}"#;
        let contents = Contents::parse(text.as_bytes()).unwrap();
        let root = contents.root().unwrap();
        assert_eq!(node_version(root), Some(18 << 40 | 2 << 20));
        assert_eq!(platform_mask(root), 0x8080_807f);
        assert!(may_be_native(root));
    }
}
