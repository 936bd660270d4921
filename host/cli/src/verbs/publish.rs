//! `imc publish`

use std::path::PathBuf;

use anyhow::ensure;
use imc_registry::{Location, Published, Registry, SecretKey};

use crate::conformance::{CheckArgs, DEFAULT_SEED};
use crate::output::Format;
use crate::project::{MachineArg, notify};

/// Check a package's conformance, sign it, and publish it under its own name and version
///
/// A version never changes once it is published. A folder registry is created if it does not exist.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc publish valve.wasm --key acme.key --registry ./registry")]
pub(crate) struct Args {
    /// The package, as `imc build` wrote it
    wasm: PathBuf,
    /// The vendor's secret key, from `imc key new`
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// Where to publish it
    #[arg(long, value_name = "DIR or URL", env = "IMC_REGISTRY")]
    registry: Location,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    check: CheckArgs,
    #[command(flatten)]
    machine: MachineArg,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let (wasm, description) = imc_registry::read_package(&args.wasm)?;
    let key = SecretKey::load(&args.key, notify)?;
    let registry = Registry::open(args.registry, notify)?;

    let report = args.check.run(&args.wasm.to_string_lossy(), &wasm, &args.machine, DEFAULT_SEED)?;
    ensure!(report.passed, "{} fails its conformance check, and is not published\n\n{report}", description.title());

    let published = registry.publish(&wasm, &key)?;
    args.format.print(&published, || {
        let Published { name, version, digest, key, new } = &published;
        let vendor = name.split('/').next().unwrap_or_default();
        format!(
            "{name} {version} {} {} as {digest}\n\nA machine file accepts it with:\n\n[trust]\n{vendor} = [\"{key}\"]",
            if *new { "is published to" } else { "was already in" },
            registry.location(),
        )
    })
}
