//! Which target of the source a binary is.

use cargo_metadata::{Package, Target};
use dx_binary::{Elf, Kind};

use super::archive::BuiltTarget;
use super::python;
use super::recipe::Choices;
use crate::artifact::binaries::Binary;
use crate::error::{Code, Failure, Result};
use crate::project::{Project, Selection};
use crate::system::text::escape;

/// A target that gives a binary.
#[derive(Clone, Copy)]
pub(super) struct Product<'a> {
    pub package: &'a Package,
    pub target: &'a Target,
}

impl<'a> Product<'a> {
    /// The target of `project` that `binary` was most likely built from.
    pub fn find(
        binary: &Binary,
        elf: &Elf<'_>,
        project: &'a Project,
        flags: &Selection,
        named_package: Option<&str>,
    ) -> Result<Self> {
        let is_program = binary.making.kind == Kind::Executable;
        let mut products = Self::selected(project, flags, is_program)?;

        let file = binary.file_name().replace('-', "_");
        let stem = file.split('.').next().unwrap_or_default();
        let is_called =
            |it: &Self| [Some(stem), stem.strip_prefix("lib")].contains(&Some(&it.crate_name()));
        let clues: [&dyn Fn(&Self) -> bool; 5] = [
            &is_called,
            &|it| !elf.crate_ids(&it.crate_name()).is_empty(),
            &|it| Some(it.package.name.as_str()) == named_package,
            &|it| file.contains(&it.crate_name()),
            &|it| {
                it.package.dependencies.iter().any(|it| it.name == "napi")
                    && file.ends_with(".node")
            },
        ];
        for clue in clues {
            if products.iter().any(clue) {
                products.retain(clue);
            }
        }
        let (kind, file) = (
            if is_program { "binary" } else { "cdylib" },
            escape(binary.file_name()),
        );
        let names: Vec<_> = products
            .iter()
            .map(|it| format!("{} of {}", it.target.name, it.package.name))
            .collect();
        match products[..] {
            [only] => Ok(only),
            [] => Err(Failure::new(
                Code::DiffersSource,
                format!("wrong source: it has no {kind} target that `{file}` could be"),
            )
            .with_hint("pass `--from` with the source that it was built from")),
            _ => Err(
                Failure::usage(format!("`{file}` could be any of {}", names.join(", ")))
                    .with_hint("choose with `-p` or `--bin`"),
            ),
        }
    }

    /// The target that a saved recipe names.
    pub fn named_by(choices: &Choices, project: &'a Project) -> Result<Self> {
        let of_package = project.member(&choices.package).into_iter();
        let mut products = of_package.flat_map(|it| Self::all_of(it, choices.bin.is_some()));
        let found = products.find(|it| {
            choices
                .bin
                .as_ref()
                .is_none_or(|bin| *bin == it.target.name)
        });
        found.ok_or_else(|| {
            let target = choices
                .bin
                .as_ref()
                .map_or("cdylib".to_owned(), |bin| format!("binary `{bin}`"));
            let message = format!(
                "wrong source: it has no {target} in a package `{}`, as the recipe says",
                choices.package
            );
            Failure::new(Code::DiffersSource, message)
                .with_hint("leave out `--recipe` to search for one")
        })
    }

    /// What tells where it belongs in an archive, given that it is `elf`.
    pub fn as_built(
        &self,
        elf: &Elf<'_>,
        project: &Project,
        flags: &Selection,
    ) -> Result<BuiltTarget> {
        let is_program = self.target.is_bin();
        let others = Product::selected(project, flags, is_program)?.into_iter();
        let names = others.map(|it| it.target.name.clone());
        Ok(BuiltTarget {
            name: self.target.name.clone(),
            package: self.package.name.to_string(),
            is_program,
            modules: python::modules(elf),
            rivals: names.filter(|it| *it != self.target.name).collect(),
        })
    }

    /// The programs or libraries that the user's flags leave.
    fn selected(project: &'a Project, flags: &Selection, is_program: bool) -> Result<Vec<Self>> {
        let packages = match flags.package.is_empty() {
            true => project.metadata.packages.iter().collect(),
            false => flags.packages(project)?,
        };
        let products = (packages.into_iter()).flat_map(|it| Self::all_of(it, is_program));
        let is_left =
            |it: &Self| !is_program || flags.bin.is_empty() || flags.bin.contains(&it.target.name);
        Ok(products.filter(is_left).collect())
    }

    fn all_of(package: &'a Package, is_program: bool) -> impl Iterator<Item = Self> {
        let fits = move |target: &&Target| {
            if is_program {
                target.is_bin()
            } else {
                target.is_cdylib()
            }
        };
        package
            .targets
            .iter()
            .filter(fits)
            .map(move |target| Self { package, target })
    }

    pub fn crate_name(&self) -> String {
        self.target.name.replace('-', "_")
    }
}
