//! Causes in what is installed: the build of rustc, the C toolchain, system libraries, the processor.

use std::collections::BTreeSet;

use super::{Files, Reason, Remedy, Sides};
use crate::artifact::record::{CrateFacts, Tool, ToolVariable};
use crate::build::Cause;
use crate::build::observe::{self, Crate, libraries};
use crate::rebuild::compare::Circumstance;
use crate::system::text::escape;

/// How many crates, and libraries of each, a record can have this machine searched for.
const MOST_LOOKED_UP: usize = 32;
const OR_HERMETIC: &str = "or ask the maker to pack with `--hermetic`";

impl Sides<'_> {
    /// One release of rustc, built by rustup's makers and by a distribution, gives other bytes.
    pub(super) fn rustc_build(&self, files: Option<&Files<'_>>) -> Option<Reason> {
        let (recorded, ours) = (&self.record.toolchain, self.rustc);
        let only_in = |these: &[String], those: &[String]| {
            let lines = these.iter().filter(|line| !those.contains(line));
            lines.map(String::as_str).collect::<Vec<_>>().join("; ")
        };
        let (label, sides) = match recorded.verbose.is_empty() {
            true if recorded.host != ours.host => {
                ("host", [recorded, ours].map(|it| it.host.clone()))
            }
            true => ("the compiler's mark in the files", marks(files?, true)?),
            false => (
                "rustc -vV",
                [
                    only_in(&recorded.verbose, &ours.verbose),
                    only_in(&ours.verbose, &recorded.verbose),
                ],
            ),
        };
        let circumstance = Circumstance::between(label, &sides[0], &sides[1])?;
        let is_repackaged = sides[0].contains("built from a source tarball");
        let remedy = match recorded.rustup_name() {
            _ if recorded.host != ours.host => {
                format!(
                    "rebuild on a machine of the maker's kind, {}",
                    escape(&recorded.host)
                )
            }
            Some(name) if !is_repackaged => {
                format!(
                    "run `rustup toolchain install {name} --profile minimal`, and leave RUSTC unset"
                )
            }
            _ => format!(
                "install the rustc package of {}, and set RUSTC to it",
                self.makers_system()
            ),
        };
        let summary = "this rustc has the maker's version, but is another build of it";
        Some(Reason::new(Cause::Rustc, summary, Remedy::Prepare(remedy)).showing([circumstance]))
    }

    pub(super) fn processor(&self) -> Option<Reason> {
        let is_native = self
            .ours
            .rustflags
            .iter()
            .any(|flag| flag.contains("=native"));
        self.other_processor().filter(|_| is_native)
    }

    /// For a build that was tuned to the processor on both sides.
    pub(super) fn other_processor(&self) -> Option<Reason> {
        let recorded = self.recorded.tool(Tool::Processor)?;
        let circumstance =
            Circumstance::between("processor", recorded, self.ours.tool(Tool::Processor)?)?;
        let remedy = format!(
            "rebuild on the maker's processor, {}, or ask the maker to name a processor in place of `native`",
            escape(recorded)
        );
        let summary = "the code is tuned to the processor that builds it";
        Some(
            Reason::new(Cause::Processor, summary, Remedy::Prepare(remedy)).showing([circumstance]),
        )
    }

    /// Every program is linked with start files of the C library and the C compiler, even if it has no C.
    pub(super) fn link_tools(&self, files: Option<&Files<'_>>) -> Option<Reason> {
        let marks = files.and_then(|files| marks(files, false));
        let summary =
            "the C toolchain differs: its linker and its start files are in every program";
        let chosen = self.tool_variables(|it| it == ToolVariable::Linker);
        let tools = match files {
            Some(_) => self.tools(&[Tool::Linker, Tool::Ld, Tool::Libc, Tool::System]),
            None => self.tools(&[Tool::Linker]),
        };
        let is_other_ld = tools.iter().any(|it| it.name.ends_with(" ld"));
        let is_certain =
            marks.is_some() || (is_other_ld && self.record.recipe.rules().records_what_ran);
        if let Some(reason) = chosen.reason(Cause::CToolchain, summary) {
            return Some(reason.showing(tools).certain_if(is_certain));
        }
        // Flags can choose the linker, and a crate's compiler leaves its mark too.
        let is_same_system = tools.iter().all(|it| it.name.ends_with(" ld"));
        let is_explained = self.recorded.rustflags != self.ours.rustflags
            || self.compilers().any(|(_, recorded, ours)| recorded != ours);
        if is_same_system && is_explained {
            return None;
        }
        let marks = marks.filter(|_| tools.is_empty());
        let marks = marks.and_then(|[theirs, ours]| {
            Circumstance::between("the tools' marks in the files", theirs, ours)
        });
        let reason = Reason::new(Cause::CToolchain, summary, self.get_toolchain());
        let reason = reason.showing(tools).showing(marks).certain_if(is_certain);
        (!reason.circumstances.is_empty()).then_some(reason)
    }

    /// Why the C of `package` compiled to something else, if its tools or their flags say why.
    pub(super) fn c_compiler(
        &self,
        package: &Crate,
        recorded: &CrateFacts,
        ours: &CrateFacts,
    ) -> Option<Reason> {
        let mut tools = self.tools(&[Tool::Cc, Tool::Cxx]);
        if let (Some(recorded), Some(ours), true) =
            (&recorded.compiler, &ours.compiler, tools.is_empty())
        {
            tools.extend(Circumstance::between(
                "the compiler that it ran",
                recorded,
                ours,
            ));
        }
        let summary = format!(
            "the C toolchain differs: `{}` compiles C with other tools or flags",
            package.name
        );
        let mut settable = self.tool_variables(|it| matches!(it, ToolVariable::Compiler(_)));
        if !self.record.recipe.rules().records_what_ran {
            // The maker's are not known, but most makers set none.
            for (name, value) in self.observation.tool_variables() {
                if matches!(ToolVariable::of(&name), Some(ToolVariable::Compiler(_))) {
                    let label = format!("the variable {name}");
                    settable.circumstances.extend(Circumstance::between(
                        label,
                        "(not recorded)",
                        value,
                    ));
                    settable.variables.push((name, None));
                }
            }
        }
        if let Some(reason) = settable.reason(Cause::CToolchain, &summary) {
            return Some(reason.showing(tools));
        }
        // The headers are the C library's.
        tools.extend(self.tools(&[Tool::Libc]));
        (!tools.is_empty())
            .then(|| Reason::new(Cause::CToolchain, summary, self.get_toolchain()).showing(tools))
    }

    /// The system libraries that `package` found on one side only, or in another version.
    pub(super) fn libraries(
        &self,
        package: &Crate,
        recorded: &CrateFacts,
        ours: &CrateFacts,
    ) -> Option<Reason> {
        let names: BTreeSet<_> = recorded
            .libraries
            .keys()
            .chain(ours.libraries.keys())
            .collect();
        let sides = |name: &String| [recorded, ours].map(|it| it.libraries.get(name).cloned());
        let differing: Vec<_> = names
            .into_iter()
            .filter(|name| sides(name)[0] != sides(name)[1])
            .collect();
        let (first, owner) = (*differing.first()?, &package.name);
        let library = escape(first);
        let (summary, remedy) = match sides(first) {
            [Some(theirs), None] => (
                format!(
                    "`{owner}` found the system's {library} library for the maker, and not here"
                ),
                self.get_library(first, &theirs),
            ),
            [Some(theirs), Some(_)] => (
                format!(
                    "`{owner}` found another version of the system's {library} library than for the maker"
                ),
                self.get_library(first, &theirs),
            ),
            [None, _] => {
                let switch = package
                    .variables
                    .iter()
                    .find(|it| it.ends_with("_NO_PKG_CONFIG"));
                (
                    format!(
                        "`{owner}` found the system's {library} library here, and not for the maker"
                    ),
                    match switch {
                        Some(name) => Remedy::Variables(vec![(name.clone(), Some("1".to_owned()))]),
                        None => Remedy::Prepare(format!(
                            "rebuild on a system without that library, {OR_HERMETIC}"
                        )),
                    },
                )
            }
        };
        let circumstances = differing.into_iter().filter_map(|name| {
            let [theirs, ours] = sides(name).map(Option::unwrap_or_default);
            Circumstance::between(format!("the library {name}"), theirs, ours)
        });
        Some(Reason::new(Cause::SystemLibrary, summary, remedy).showing(circumstances))
    }

    /// The tools and libraries in the record that this machine does not have at all.
    pub(super) fn lacking(&self) -> Vec<Reason> {
        let mut tools = self.tools(&[Tool::Linker]);
        tools.retain(|it| it.rebuild.is_empty());
        if !tools.is_empty() {
            let chosen = self.tool_variables(|it| it == ToolVariable::Linker);
            let summary = "the maker had a C toolchain to link with, and this machine has none";
            let reason = chosen.reason(Cause::CToolchain, summary);
            let reason = reason
                .unwrap_or_else(|| Reason::new(Cause::CToolchain, summary, self.get_toolchain()));
            return vec![reason.showing(tools)];
        }
        let is_name = |name: &str| {
            name.chars()
                .all(|c| c.is_ascii_alphanumeric() || "_-+.".contains(c))
        };
        let mut reasons = Vec::new();
        let users = self
            .recorded
            .crates
            .iter()
            .filter(|(_, it)| !it.libraries.is_empty());
        for (key, facts) in users.take(MOST_LOOKED_UP) {
            let package = key.split(' ').next().unwrap_or_default();
            let mut libraries = facts
                .libraries
                .iter()
                .filter(|(name, _)| is_name(name))
                .take(MOST_LOOKED_UP);
            if let Some((name, theirs)) =
                libraries.find(|(name, _)| !self.observation.has_library(name))
            {
                let summary = format!(
                    "`{}` found the system's {name} library for the maker, and this machine lacks it",
                    escape(package)
                );
                let reason = Reason::new(
                    Cause::SystemLibrary,
                    summary,
                    self.get_library(name, theirs),
                );
                let library = Circumstance::between(format!("the library {name}"), theirs, "");
                reasons.push(reason.of_recorded(key).showing(library));
            }
        }
        reasons
    }

    /// Each crate for which both sides name a C compiler, with the two.
    fn compilers(&self) -> impl Iterator<Item = (&String, &String, &String)> {
        self.ours.crates.iter().filter_map(|(key, ours)| {
            Some((
                key,
                self.recorded.crates.get(key)?.compiler.as_ref()?,
                ours.compiler.as_ref()?,
            ))
        })
    }

    /// Those of `tools` that differ.
    fn tools(&self, tools: &[Tool]) -> Vec<Circumstance> {
        let compare = |tool: &Tool| {
            let [recorded, ours] = [self.recorded, self.ours].map(|it| it.tool(*tool));
            // A compiler that ran on one side only is the effect of something else.
            let is_effect = [Tool::Cc, Tool::Cxx].contains(tool) && recorded.zip(ours).is_none();
            let label = format!("the version of {}", tool.key());
            Circumstance::between(
                label,
                recorded.unwrap_or_default(),
                ours.unwrap_or_default(),
            )
            .filter(|_| !is_effect)
        };
        tools.iter().filter_map(compare).collect()
    }

    fn makers_system(&self) -> String {
        escape(
            self.recorded
                .tool(Tool::System)
                .unwrap_or("the maker's system"),
        )
        .into_owned()
    }

    fn get_toolchain(&self) -> Remedy {
        let [recorded, ours] = [self.recorded, self.ours].map(|it| it.tool(Tool::System));
        let place = match recorded.is_some() && recorded != ours {
            true => format!(
                "on {} with its C compiler, as in a container",
                self.makers_system()
            ),
            false => "with the recorded C toolchain".to_owned(),
        };
        Remedy::Prepare(format!("rebuild {place}, {OR_HERMETIC}"))
    }

    fn get_library(&self, name: &str, description: &str) -> Remedy {
        let what = match libraries::package_in(description) {
            Some(package) => format!(
                "the package {} of {}",
                escape(package),
                self.makers_system()
            ),
            None => format!(
                "the development files of {} ({})",
                escape(name),
                escape(description)
            ),
        };
        Remedy::Prepare(format!(
            "install {what} where pkg-config finds it, {OR_HERMETIC}"
        ))
    }
}

/// The marks of rustc, or of the other tools, that only one side's files have. `None` if they agree.
fn marks(files: &Files<'_>, of_rustc: bool) -> Option<[String; 2]> {
    let [theirs, ours] = [files.theirs, files.ours].map(|files| {
        let all = files.iter().flat_map(|file| observe::stamps(file));
        all.filter(|mark| mark.starts_with("rustc ") == of_rustc)
            .collect::<BTreeSet<_>>()
    });
    let only = |these: &BTreeSet<String>, those| {
        Vec::from_iter(these.difference(those).map(String::as_str)).join("; ")
    };
    (theirs != ours).then(|| [only(&theirs, &ours), only(&ours, &theirs)])
}
