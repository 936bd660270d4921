//! `imc build`

use std::path::{Path, PathBuf};

use anyhow::ensure;
use imc_contract::Digest;
use serde_json::json;

use crate::output::Format;

/// Build a component into one self-describing .wasm file
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc build counter -o counter.wasm")]
pub(crate) struct Args {
    /// The folder of a Rust component, or a core module or component from another language's compiler
    #[arg(value_name = "DIR or FILE", default_value = ".")]
    source: PathBuf,
    /// Where the package goes [default: NAME.wasm, beside the source]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    format: Format,
}

pub(crate) fn run(Args { source, output, format }: Args) -> anyhow::Result<()> {
    let packed = imc_vendor::build(&source)?;
    let description = &packed.description;
    let file = match output {
        Some(file) => file,
        None => {
            let folder = if source.is_dir() { &source } else { source.parent().unwrap_or(Path::new(".")) };
            let file = folder.join(format!("{}.wasm", description.name.rsplit('/').next().unwrap_or_default()));
            ensure!(file != source, "the package would replace {}; say where it goes with `-o FILE`", file.display());
            file
        }
    };
    packed.write(&file)?;
    let bytes = packed.wasm.len();
    let report = json!({
        "package": description.name,
        "version": description.version,
        "file": file.to_string_lossy(),
        "bytes": bytes,
        "digest": Digest::of(&packed.wasm),
    });
    format.print(&report, || format!("built {}: {} ({} KB)", description.title(), file.display(), bytes.div_ceil(1000)))
}
