//! The `imc` command. Exit status: 0 done, 1 refused or failed, 2 wrong usage.

mod changes;
mod client;
mod conformance;
mod demo;
mod files;
mod launch;
mod logs;
mod output;
mod project;
mod recovery;
#[cfg(test)]
mod reference;
mod verbs;

use std::process::ExitCode;

use clap::Parser;

/// Runs a machine of WebAssembly components across several controllers
#[derive(Parser)]
#[command(name = "imc", version)]
struct Cli {
    #[command(subcommand)]
    verb: verbs::Verb,
}

fn main() -> ExitCode {
    // This fails only if a provider is installed already.
    #[allow(deprecated, reason = "ring is the one TLS back end of the whole tree")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    match Cli::parse().verb.run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            output::error(&client::explain(error));
            ExitCode::FAILURE
        }
    }
}
