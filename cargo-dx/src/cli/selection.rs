//! Cargo's flags for choosing what to build.

use std::path::PathBuf;

use crate::project;

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Selection, as for cargo build")]
pub(crate) struct Selection {
    /// A member of the workspace, or a glob. May be repeated
    #[arg(short, long, value_name = "SPEC", conflicts_with = "workspace")]
    package: Vec<String>,
    /// All members of the workspace
    #[arg(long, alias = "all")]
    workspace: bool,
    /// Leave this member out of --workspace
    #[arg(long, value_name = "SPEC", requires = "workspace")]
    exclude: Vec<String>,
    /// Only this binary. May be repeated
    #[arg(long, value_name = "NAME")]
    bin: Vec<String>,
    /// Features to turn on, separated by commas or spaces
    #[arg(short = 'F', long)]
    features: Vec<String>,
    /// Turn on all features
    #[arg(long)]
    all_features: bool,
    /// Do not turn on the default features
    #[arg(long)]
    no_default_features: bool,
    /// Build for this target. `pack` takes several
    #[arg(long, value_name = "TRIPLE")]
    target: Vec<String>,
    /// Build with this profile [default: release]
    #[arg(long, value_name = "NAME")]
    profile: Option<String>,
    /// The project's Cargo.toml
    #[arg(long, value_name = "PATH")]
    manifest_path: Option<PathBuf>,
    /// Do not use the network
    #[arg(long, alias = "frozen")]
    offline: bool,
    /// Build with nothing of this machine but rustc, so that any other machine gives the same bytes
    #[arg(long)]
    hermetic: bool,
    // Both always hold, and are accepted because fingers type them.
    #[arg(short, long, hide = true, conflicts_with = "profile")]
    release: bool,
    #[arg(long, hide = true)]
    locked: bool,
}

impl From<Selection> for project::Selection {
    fn from(flags: Selection) -> Self {
        Self {
            package: flags.package,
            workspace: flags.workspace,
            exclude: flags.exclude,
            bin: flags.bin,
            features: flags.features,
            all_features: flags.all_features,
            no_default_features: flags.no_default_features,
            target: flags.target,
            profile: flags.profile,
            manifest_path: flags.manifest_path,
            offline: flags.offline,
            hermetic: flags.hermetic,
        }
    }
}
