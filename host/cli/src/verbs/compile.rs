//! `imc compile`, which a node starts for each package.

use imc_sandbox::Compiler;

/// How a node has its packages compiled.
pub(super) const APART: Compiler = Compiler::Apart("compile");

pub(crate) fn run() -> anyhow::Result<()> {
    Ok(Compiler::serve()?)
}
