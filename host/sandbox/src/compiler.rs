//! Turns WebAssembly into machine code, in this process or in one of its own.
//!
//! Compiling takes tens of megabytes for a moment, and as long as the package likes. In a process of
//! its own it leaves nothing behind in a node, and cannot take the node down with it.

use std::io::{Read, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use wasmtime::component::Component;
use wasmtime::{Engine, ensure};

use crate::LoadError;
use crate::package::linker;

/// Where a package is compiled.
#[derive(Clone, Copy, Default)]
pub enum Compiler {
    /// On the calling thread.
    #[default]
    Here,
    /// In this same program, started again with an argument that makes it call [`Compiler::serve`].
    Apart(&'static str),
}

impl Compiler {
    /// Compiles the component on stdin to stdout.
    pub fn serve() -> Result<(), LoadError> {
        let linker = linker()?;
        let compile = || {
            let mut wasm = Vec::new();
            std::io::stdin().read_to_end(&mut wasm)?;
            wasmtime::Result::<()>::Ok(std::io::stdout().write_all(&linker.engine().precompile_component(&wasm)?)?)
        };
        compile().map_err(|error| LoadError::Invalid(error.root_cause().to_string()))
    }

    pub(crate) fn compile(self, engine: &Engine, wasm: &[u8]) -> wasmtime::Result<Component> {
        match self.start() {
            Some(child) => collect(child, engine, wasm),
            None => Component::from_binary(engine, wasm),
        }
    }

    /// None also where no process can be started, which is no reason to leave a machine without its packages.
    fn start(self) -> Option<Child> {
        let Self::Apart(argument) = self else { return None };
        // This path is the running program even after an upgrade has replaced its file.
        let mut command = Command::new("/proc/self/exe");
        command.arg0("imc").arg(argument).process_group(0);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().ok()
    }
}

#[allow(unsafe_code, reason = "wasmtime cannot check machine code, so loading any is unsafe")]
fn collect(mut child: Child, engine: &Engine, wasm: &[u8]) -> wasmtime::Result<Component> {
    // It reads all before it writes any. If it has ended early, its status says why.
    let _ = child.stdin.take().map(|mut stdin| stdin.write_all(wasm));
    let output = child.wait_with_output()?;
    ensure!(output.status.code().is_some(), "its compiler ended with {}", output.status);
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{}", complaint.split_once("WebAssembly: ").map_or(&*complaint, |it| it.1).trim());
    // SAFETY: this very program made the code, and passed it through a pipe that nobody else holds.
    unsafe { Component::deserialize(engine, &output.stdout) }
}
