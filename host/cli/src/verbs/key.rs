//! `imc key`

use std::path::PathBuf;

use imc_registry::SecretKey;
use serde_json::json;

use crate::output::{self, Format};
use crate::project::notify;

/// Make a vendor's signing key, or show its public half
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc key new acme.key")]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Write a new Ed25519 key that only you can read, and print its public half
    #[command(after_help = "Example:\n  imc key new acme.key")]
    New(KeyFile),
    /// Print a key's public half, for the [trust] table of a machine file
    #[command(after_help = "Example:\n  imc key show acme.key")]
    Show(KeyFile),
}

#[derive(clap::Args)]
struct KeyFile {
    /// The file of the secret key
    file: PathBuf,
    #[command(flatten)]
    format: Format,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let (key, KeyFile { file, format }) = match args.action {
        Action::Show(given) => (SecretKey::load(&given.file, notify)?, given),
        Action::New(given) => {
            let key = SecretKey::create(&given.file)?;
            let file = given.file.display();
            output::note(&format!("wrote {file}; keep it secret, and give integrators the public key for [trust]"));
            (key, given)
        }
    };
    let public = key.public().to_string();
    format.print(&json!({ "file": file.to_string_lossy(), "key": public }), || public.clone())
}
