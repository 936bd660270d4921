//! `imc new`

use std::path::PathBuf;

use imc_vendor::Language;

use crate::output;

/// Create a component
///
/// The folder gets a small working component, and a copy of the SDK or the WIT that it builds against.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc new counter --name acme/counter")]
pub(crate) struct Args {
    /// A folder that is new or empty
    dir: PathBuf,
    /// The package's name [default: local/ and the folder's name]
    #[arg(long, value_name = "VENDOR/NAME")]
    name: Option<String>,
    /// What it is written in
    #[arg(long, value_enum, default_value = "rust")]
    language: Language,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let name = imc_vendor::create(&args.dir, args.name.as_deref(), args.language)?;
    let next = match args.language {
        Language::Rust => "`cargo test`, `imc build`, `imc test`",
        Language::C | Language::Python => "`make`, then `imc test` with the .wasm file",
    };
    output::say(&format!("created {name} in {}; next, in that folder: {next}", args.dir.display()));
    Ok(())
}
