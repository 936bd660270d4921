//! `imc inspect`

use imc_contract::{Description, Digest, choices};
use imc_machine::Origin;
use serde::Serialize;

use crate::output::{self, Format};
use crate::project::{self, MachineArg};

/// Print a package's data sheet, without running it
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc inspect std/cylinder")]
pub(crate) struct Args {
    /// A .wasm file, or VENDOR/NAME[@VERSION] from the bundled catalog or the machine's registries
    package: String,
    #[command(flatten)]
    machine: MachineArg,
    #[command(flatten)]
    format: Format,
}

#[derive(Serialize)]
struct Sheet<'a> {
    #[serde(flatten)]
    description: &'a Description,
    digest: Digest,
    bytes: usize,
    origin: &'a Origin,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let (_, package, wasm) = project::package(&args.machine, &args.package)?;
    let sheet =
        Sheet { description: &package.description, digest: package.digest, bytes: wasm.len(), origin: &package.origin };
    args.format.print(&sheet, || text(&sheet))
}

fn text(Sheet { description, digest, bytes, origin }: &Sheet<'_>) -> String {
    let origin = match origin {
        Origin::Bundled => "bundled with imc".to_owned(),
        Origin::Local => "a local file".to_owned(),
        Origin::Signed { key, .. } => format!("signed by {key}"),
    };
    let state = &description.state;
    let reads = if state.reads.is_empty() { String::new() } else { format!("; also reads {}", choices(&state.reads)) };
    let has = |present| if present { "yes" } else { "no" };
    let facts = [
        format!("origin   {origin}"),
        format!("digest   {digest}"),
        format!("size     {} KB", bytes.div_ceil(1000)),
        format!("state    {}{reads}", state.writes),
        format!("model    {}", has(description.model.is_some())),
        format!("picture  {}", has(description.picture.is_some())),
    ];
    let mut parts = vec![description.title(), description.doc.trim().to_owned(), facts.join("\n")];
    let tables = imc_vendor::datasheet(description).into_iter();
    parts.extend(tables.map(|table| format!("{}\n{}", table.title, output::table(table.header, table.rows))));
    parts.retain(|part| !part.is_empty());
    parts.join("\n\n")
}
