//! The fixed names that stand in for this machine's directories.

use std::fs;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::project::{Project, read_manifest};
use crate::system::files::children;
use crate::system::paths;

const REGISTRY: &str = "/cargo/registry";
const CHECKOUTS: &str = "/cargo/git";

/// Directories and their stand-ins, inner ones last: for rustc and C compilers, the last match wins.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Remap(Vec<(PathBuf, String)>);

impl Remap {
    pub fn new(project: &Project, target_directory: &Path) -> Self {
        let mut remap = Self(Vec::new());
        if let Some(home) = &project.cargo_home {
            remap.add(home, "/cargo");
            remap.add(&home.join("git"), CHECKOUTS);
            children(&home.join("registry").join("src"))
                .into_iter()
                .for_each(|registry| remap.add(&registry, REGISTRY));
        }
        for vendor in project.vendor_directories() {
            remap.add(&vendor, REGISTRY);
            // The wrapper names each crate for rustc. C flags are shared, so these need a rule each.
            for package in children(&vendor) {
                if let Some(name) =
                    name_if_it_may_compile_c(&package).filter(|name| !package.ends_with(name))
                {
                    remap.add(&package, &format!("{REGISTRY}/{name}"));
                }
            }
        }
        let toolchain = &project.toolchain;
        let sources: PathBuf = ["lib", "rustlib", "src", "rust"].iter().collect();
        remap.add(
            &toolchain.sysroot.join(sources),
            &format!("/rustc/{}", toolchain.version.commit_hash),
        );
        for package in &project.outside {
            remap.add(&package.directory, &format!("/outside/{}", package.name));
        }
        remap.add(&project.root, "/build");
        remap.add(target_directory, "/target");
        remap
            .0
            .sort_by_key(|(directory, _)| directory.as_os_str().len());
        remap
    }

    /// Cargo passes a path as it was spelt, and a C compiler sees it with symlinks resolved.
    fn add(&mut self, directory: &Path, name: &str) {
        let resolved = paths::resolve(directory)
            .ok()
            .filter(|resolved| resolved != directory);
        let spellings = resolved.into_iter().chain([directory.to_owned()]);
        self.0
            .extend(spellings.map(|spelling| (spelling, name.to_owned())));
    }

    /// `FROM=TO` for each directory, in order.
    pub fn rules(&self) -> impl Iterator<Item = String> {
        self.0
            .iter()
            .map(|(directory, name)| format!("{}={name}", directory.display()))
    }

    /// Whether `directory` holds a package that cargo downloaded or that was vendored.
    pub fn is_dependency(&self, directory: &Path) -> bool {
        let innermost = self
            .0
            .iter()
            .rfind(|(mapped, _)| directory.starts_with(mapped));
        innermost.is_some_and(|(_, name)| name.starts_with(REGISTRY) || name == CHECKOUTS)
    }

    /// What a dependency is called, wherever its sources are.
    pub fn dependency_name(name: &str, version: &str) -> String {
        format!("{REGISTRY}/{name}-{version}")
    }

    /// A compiler flag without local paths, fit for the record. Of a path that has no stand-in,
    /// only the last part is kept.
    pub fn scrub(&self, flag: &str) -> String {
        let parts = flag.split_inclusive(['=', ',', '"']).map(|part| {
            let is_short_option = part.starts_with('-')
                && part.get(2..).is_some_and(|rest| Path::new(rest).has_root());
            let (option, rest) = part.split_at(if is_short_option {
                2
            } else {
                usize::from(part.starts_with('@'))
            });
            let (path, ending) = rest.split_at(rest.trim_end_matches(['=', ',', '"']).len());
            format!("{option}{}{ending}", self.scrub_path(path))
        });
        parts.collect()
    }

    fn scrub_path(&self, text: &str) -> String {
        let path = Path::new(text);
        if !path.is_absolute() {
            return text.to_owned();
        }
        let mapped = self
            .0
            .iter()
            .rev()
            .find_map(|(directory, name)| Some((name, path.strip_prefix(directory).ok()?)));
        match mapped {
            Some((name, rest)) => format!("{name}/{}", rest.display())
                .trim_end_matches('/')
                .to_owned(),
            // The last part of a home directory is the user's name.
            None if std::env::home_dir().is_some_and(|home| home == path) => "<home>".to_owned(),
            None => format!("<path>/{}", path.file_name().unwrap_or_default().display()),
        }
    }
}

fn name_if_it_may_compile_c(package: &Path) -> Option<String> {
    if !fs::read_to_string(package.join("Cargo.toml"))
        .ok()?
        .contains("build-dependencies")
    {
        return None;
    }
    let manifest = read_manifest(package).ok()?;
    let field = |name| manifest.get("package")?.get(name)?.as_str();
    Some(format!("{}-{}", field("name")?, field("version")?))
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn flags_lose_their_local_paths() {
        let remap = Remap(vec![("/srv/app".into(), "/build".into())]);
        for (flag, scrubbed) in [
            ("target-cpu=x86-64-v2", "target-cpu=x86-64-v2"),
            ("-L/srv/app/lib", "-L/build/lib"),
            (
                "link-arg=-Wl,-rpath,/opt/private/lib",
                "link-arg=-Wl,-rpath,<path>/lib",
            ),
            (
                "--remap-path-prefix=/srv/app=src",
                "--remap-path-prefix=/build=src",
            ),
            ("root=\"/opt/private/sdk\"", "root=\"<path>/sdk\""),
        ] {
            assert_eq!(remap.scrub(flag), scrubbed);
        }
    }
}
