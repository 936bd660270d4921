//! From bytes to compiled code that is known to fit the contract.

use std::sync::LazyLock;

use imc_contract::{DESCRIPTION_SECTION, DescriptionError, Fault};
use wasmparser::{BinaryReader, BinaryReaderError};
use wasmtime::component::{HasSelf, InstancePre, Linker};
use wasmtime::{Config, Engine};

use crate::bindings::{World, commands, lifecycle, operation, peers, safety, scheduling, signals, timers};
use crate::host::Host;
use crate::{Compiler, cache, wasi};

/// Bytes of native stack that a component may use. Any thread of Rust's default size has this to spare.
pub(crate) const STACK: usize = 512 << 10;

/// Why a file cannot be run. Each message continues a sentence that names the file.
#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    /// It is no package.
    #[error(transparent)]
    Description(#[from] DescriptionError),
    /// It does not compile.
    #[error("is not valid WebAssembly: {0}")]
    Invalid(String),
    /// It lacks the one interface that every component exports.
    #[error("is a component of another world: it does not export `imc:component/lifecycle@1`")]
    OtherWorld,
    /// An import or an export is unknown, or of another type.
    #[error("does not fit the world `imc:component@1`: {0}")]
    Misfit(String),
    /// Its `describe` failed.
    #[error("cannot describe itself: it {0}")]
    Describe(Fault),
    /// Wasmtime does not run on this computer.
    #[error("cannot be compiled on this computer: {0}")]
    Engine(String),
}

/// The one engine of the process, with all that a component may import.
pub(crate) fn linker() -> Result<Linker<Host>, LoadError> {
    static LINKER: LazyLock<Result<Linker<Host>, String>> =
        LazyLock::new(|| configure().map_err(|error| format!("{error:#}")));
    LINKER.clone().map_err(LoadError::Engine)
}

fn configure() -> wasmtime::Result<Linker<Host>> {
    let mut config = Config::new();
    config.consume_fuel(true).max_wasm_stack(STACK);
    // Nodes with different processors must compute the same bits.
    config.cranelift_nan_canonicalization(true).relaxed_simd_deterministic(true);
    // Packages carry no symbols, so a backtrace would cost time and memory and say nothing.
    config.wasm_backtrace_max_frames(None).generate_address_map(false);
    if !cfg!(target_arch = "x86_64") {
        // The default of 4 GiB an instance saves bounds checks, but fills the 39-bit address space
        // of a small ARM board with a hundred instances.
        config.memory_reservation(64 << 20).memory_reservation_for_growth(64 << 20).memory_guard_size(64 << 10);
    }
    let mut linker = Linker::new(&Engine::new(&config)?);
    World::add_to_linker::<_, HasSelf<Host>>(&mut linker, |host| host)?;
    wasi::add_to_linker(&mut linker)?;
    Ok(linker)
}

/// Declares where a package's interfaces are, and the same interfaces in one instance of it.
macro_rules! interfaces {
    ($($optional:ident),+) => {
        /// A package, ready to be instantiated.
        pub(crate) struct Compiled {
            pub(crate) pre: InstancePre<Host>,
            lifecycle: lifecycle::GuestIndices,
            $($optional: Option<$optional::GuestIndices>,)+
        }

        /// The interfaces that an instance exports.
        pub(crate) struct Exports {
            pub(crate) lifecycle: lifecycle::Guest,
            $(pub(crate) $optional: Option<$optional::Guest>,)+
        }

        impl Compiled {
            fn find_exports(pre: InstancePre<Host>) -> wasmtime::Result<Self> {
                Ok(Self {
                    lifecycle: lifecycle::GuestIndices::new(&pre)?,
                    $($optional: exports(pre.component(), stringify!($optional))
                        .then(|| $optional::GuestIndices::new(&pre))
                        .transpose()?,)+
                    pre,
                })
            }

            pub(crate) fn instantiate(&self, store: &mut wasmtime::Store<Host>) -> wasmtime::Result<Exports> {
                let instance = self.pre.instantiate(&mut *store)?;
                Ok(Exports {
                    lifecycle: self.lifecycle.load(&mut *store, &instance)?,
                    $($optional: self.$optional.as_ref().map(|at| at.load(&mut *store, &instance)).transpose()?,)+
                })
            }
        }
    };
}

interfaces!(scheduling, operation, safety, signals, timers, peers, commands);

/// Whether the component exports an interface of the contract, in any compatible version.
fn exports(component: &wasmtime::component::Component, interface: &str) -> bool {
    component.get_export_index(None, format!("imc:component/{interface}@1.0.0").as_str()).is_some()
}

impl Compiled {
    pub(crate) fn new(wasm: &[u8], compiler: Compiler) -> Result<Self, LoadError> {
        let mut linker = linker()?;
        // Without its description, a package shares cached code with the component that it was made from.
        let component = cache::compile(linker.engine(), &without_description(wasm)?, compiler)
            .map_err(|error| LoadError::Invalid(error.root_cause().to_string()))?;
        if !exports(&component, "lifecycle") {
            return Err(LoadError::OtherWorld);
        }
        // The first instance would otherwise do this, perhaps in a failover.
        component.initialize_copy_on_write_image().map_err(|error| LoadError::Engine(format!("{error:#}")))?;
        wasi::refuse_sockets(&mut linker, &component)
            .and_then(|()| linker.instantiate_pre(&component))
            .and_then(Self::find_exports)
            .map_err(|error| LoadError::Misfit(format!("{error:#}")))
    }
}

/// A component's bytes, less any description that is embedded in them.
pub fn without_description(wasm: &[u8]) -> Result<Vec<u8>, DescriptionError> {
    const HEADER: usize = 8;
    const CUSTOM_SECTION: u8 = 0;
    let copy = || -> Result<Vec<u8>, BinaryReaderError> {
        let mut reader = BinaryReader::new(wasm, 0);
        let mut kept = reader.read_bytes(HEADER)?.to_vec();
        while !reader.eof() {
            let start = reader.current_position();
            let (id, mut content) = (reader.read_u8()?, reader.read_reader()?);
            if id != CUSTOM_SECTION || content.read_string()? != DESCRIPTION_SECTION {
                kept.extend_from_slice(&wasm[start..reader.current_position()]);
            }
        }
        Ok(kept)
    };
    copy().map_err(|error| DescriptionError::Damaged(error.offset()))
}
