//! A machine file on disk, with its lock file and packages.

use std::path::PathBuf;

/// The option of every verb that concerns a machine.
#[derive(Clone, clap::Args)]
pub(crate) struct MachineArg {
    /// The machine file
    #[arg(short = 'm', long = "machine", value_name = "FILE", default_value = "machine.toml")]
    pub(crate) file: PathBuf,
}
