//! WASI 0.2, as far as a deterministic state machine can have it.
//!
//! Clocks give machine time, random numbers follow from the step, stdout and stderr go to the log,
//! and files are read-only. Sleeping and sockets are faults. `wasmtime-wasi` does not serve here:
//! it waits on a tokio runtime, and its reads and timers finish when the real world lets them.

mod files;
mod streams;

mod types {
    wasmtime::component::bindgen!({ path: "wit", world: "files" });
    pub(super) use self::imc::sandbox::file_types::*;
}

use std::sync::Arc;

use cap_std::fs::{Dir, File};
use imc_contract::{Effect, Fault, FaultKind, Level, Setup};
use wasmtime::component::types::ComponentItem;
use wasmtime::component::{
    Component, ComponentNamedList, Lift, Linker, LinkerInstance, Lower, Resource, ResourceTable, ResourceType,
};
use wasmtime::{Result, StoreContextMut};

use self::types::Datetime;
use crate::host::{CALL_FUEL, Host, deny, fault};

/// Handles that an instance may hold at once. Files among them use up the node's descriptors.
const MOST_HANDLES: usize = 64;

/// What a WASI resource refers to. The component model keeps a component from mixing up their types.
enum Object {
    Folder(Arc<Dir>),
    File(Arc<File>),
    Listing(std::vec::IntoIter<types::DirectoryEntry>),
    /// A file and the place in it; none for stdin, which is empty.
    Reader(Option<(Arc<File>, u64)>),
    Stdout,
    Stderr,
    Pollable {
        ready: bool,
    },
    Network,
}

type Handle = Resource<Object>;

/// The WASI state of one instance.
pub(crate) struct Wasi {
    objects: ResourceTable,
    handles: usize,
    folders: Vec<(String, Arc<Dir>)>,
    /// Sets the random numbers of two components apart.
    name_hash: u64,
    random: fastrand::Rng,
    stdout: Vec<u8>,
    stderr: Vec<u8>,
}

impl Wasi {
    pub(crate) fn new(setup: &Setup) -> std::result::Result<Self, Fault> {
        let mut folders = Vec::new();
        for (seen_as, path) in &setup.folders {
            let folder = Dir::open_ambient_dir(path, cap_std::ambient_authority()).map_err(|error| {
                fault(FaultKind::Init, format!("cannot open its folder {}: {error}", path.display()))
            })?;
            folders.push((seen_as.clone(), Arc::new(folder)));
        }
        let name_hash = stable_hash(setup.name.bytes());
        Ok(Self {
            objects: ResourceTable::new(),
            handles: 0,
            folders,
            name_hash,
            random: fastrand::Rng::with_seed(name_hash),
            stdout: Vec::new(),
            stderr: Vec::new(),
        })
    }

    /// Starts the random numbers of a step.
    pub(crate) fn seed(&mut self, step: u64) {
        self.random.seed(self.name_hash ^ stable_hash(step.to_le_bytes()));
    }

    /// What was printed since the last time, as one log entry for each stream.
    pub(crate) fn take_printed(&mut self) -> impl Iterator<Item = Effect> {
        [(Level::Info, &mut self.stdout), (Level::Warning, &mut self.stderr)].into_iter().filter_map(
            |(level, bytes)| {
                let text = String::from_utf8_lossy(&std::mem::take(bytes)).trim_end().to_owned();
                (!text.is_empty()).then_some(Effect::Log { level, text })
            },
        )
    }

    /// The end of what this step printed on stderr, where a traceback has its message.
    pub(crate) fn stderr_tail(&self, bytes: usize) -> Option<String> {
        let tail = &self.stderr[self.stderr.len().saturating_sub(bytes)..];
        (!tail.is_empty()).then(|| String::from_utf8_lossy(tail).into_owned())
    }

    fn open(&mut self, object: Object) -> Result<Handle> {
        if self.handles >= MOST_HANDLES + self.folders.len() {
            return deny(format!("holds too many files and streams open (limit {MOST_HANDLES})"));
        }
        self.handles += 1;
        Ok(self.objects.push(object)?)
    }
}

/// FNV-1a. Unlike the standard library's hash, it is the same in every release.
fn stable_hash(bytes: impl IntoIterator<Item = u8>) -> u64 {
    bytes.into_iter().fold(0xcbf2_9ce4_8422_2325, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3))
}

/// One interface being defined.
struct Interface<'a>(LinkerInstance<'a, Host>);

impl<'a> Interface<'a> {
    /// The linker offers version 0.2.0 to a component that asks for any 0.2.
    fn new(linker: &'a mut Linker<Host>, name: &str, resources: &[&str]) -> Result<Self> {
        let mut interface = Self(linker.instance(&format!("wasi:{name}@0.2.0"))?);
        resources.iter().try_for_each(|resource| interface.resource(resource))?;
        Ok(interface)
    }

    fn resource(&mut self, name: &str) -> Result<()> {
        self.0.resource(name, ResourceType::host::<Object>(), |mut store, handle| {
            let wasi = &mut store.data_mut().wasi;
            wasi.objects.delete(Handle::new_own(handle))?;
            wasi.handles -= 1;
            Ok(())
        })
    }

    fn define<P, R>(&mut self, name: &str, body: fn(&mut Host, P) -> Result<R>) -> Result<&mut Self>
    where
        P: ComponentNamedList + Lift + 'static,
        R: ComponentNamedList + Lower + 'static,
    {
        self.0.func_wrap(name, move |mut store: StoreContextMut<'_, Host>, params| {
            store.data_mut().burn(CALL_FUEL)?;
            body(store.data_mut(), params)
        })?;
        Ok(self)
    }

    /// Defines a function, of whatever type, that faults its caller.
    fn forbid(&mut self, name: &str, text: &'static str) -> Result<&mut Self> {
        self.0.func_new(name, move |_, _, _, _| deny(text))?;
        Ok(self)
    }
}

pub(crate) fn add_to_linker(linker: &mut Linker<Host>) -> Result<()> {
    add_clocks(linker)?;
    add_random(linker)?;
    add_cli(linker)?;
    streams::add_to_linker(linker)?;
    files::add_to_linker(linker)
}

fn add_clocks(linker: &mut Linker<Host>) -> Result<()> {
    fn nanos(host: &Host) -> u64 {
        host.time.0.saturating_mul(1000)
    }
    fn datetime(micros: u64) -> Result<(Datetime,)> {
        Ok((Datetime { seconds: micros / 1_000_000, nanoseconds: (micros % 1_000_000) as u32 * 1000 },))
    }
    Interface::new(linker, "clocks/monotonic-clock", &[])?
        .define("now", |host, ()| Ok((nanos(host),)))?
        .define("resolution", |_, ()| Ok((1000_u64,)))?
        .define("subscribe-instant", |host, (when,): (u64,)| streams::pollable(when <= nanos(host), host))?
        .define("subscribe-duration", |host, (after,): (u64,)| streams::pollable(after == 0, host))?;
    Interface::new(linker, "clocks/wall-clock", &[])?
        .define("now", |host, ()| datetime(host.time.0))?
        .define("resolution", |_, ()| datetime(1))?;
    Ok(())
}

fn add_random(linker: &mut Linker<Host>) -> Result<()> {
    for (interface, prefix) in [("random/random", "get-random"), ("random/insecure", "get-insecure-random")] {
        Interface::new(linker, interface, &[])?
            .define(&format!("{prefix}-u64"), |host, ()| Ok((host.wasi.random.u64(..),)))?
            .define(&format!("{prefix}-bytes"), |host, (length,): (u64,)| {
                host.burn(length)?;
                let mut bytes = vec![0_u8; length.min(host.limits.memory).try_into()?];
                host.wasi.random.fill(&mut bytes);
                Ok((bytes,))
            })?;
    }
    // This seeds hash tables, whose order must not depend on the step that first used one.
    Interface::new(linker, "random/insecure-seed", &[])?
        .define("insecure-seed", |host, ()| Ok(((host.wasi.name_hash, 0_u64),)))?;
    Ok(())
}

fn add_cli(linker: &mut Linker<Host>) -> Result<()> {
    const EXITED: &str = "called `exit`; a component returns from each event instead";
    Interface::new(linker, "cli/environment", &[])?
        .define("get-environment", |_, ()| Ok((Vec::<(String, String)>::new(),)))?
        .define("get-arguments", |_, ()| Ok((Vec::<String>::new(),)))?
        .define("initial-cwd", |_, ()| Ok((None::<String>,)))?;
    Interface::new(linker, "cli/exit", &[])?.forbid("exit", EXITED)?.forbid("exit-with-code", EXITED)?;
    Interface::new(linker, "cli/stdin", &[])?
        .define("get-stdin", |host, ()| Ok((host.wasi.open(Object::Reader(None))?,)))?;
    Interface::new(linker, "cli/stdout", &[])?
        .define("get-stdout", |host, ()| Ok((host.wasi.open(Object::Stdout)?,)))?;
    Interface::new(linker, "cli/stderr", &[])?
        .define("get-stderr", |host, ()| Ok((host.wasi.open(Object::Stderr)?,)))?;
    for terminal in ["terminal-input", "terminal-output"] {
        Interface::new(linker, &format!("cli/{terminal}"), &[terminal])?;
    }
    for stream in ["stdin", "stdout", "stderr"] {
        Interface::new(linker, &format!("cli/terminal-{stream}"), &[])?
            .define(&format!("get-terminal-{stream}"), |_, ()| Ok((None::<Handle>,)))?;
    }
    Ok(())
}

/// Lets a component import sockets, as a language's runtime does unasked, and faults it if it uses one.
pub(crate) fn refuse_sockets(linker: &mut Linker<Host>, component: &Component) -> Result<()> {
    let engine = component.engine();
    for (name, import) in component.component_type().imports(engine) {
        let (true, ComponentItem::ComponentInstance(items)) = (name.starts_with("wasi:sockets/"), import.ty) else {
            continue;
        };
        let mut interface = Interface(linker.instance(name)?);
        for (name, item) in items.exports(engine) {
            match item.ty {
                ComponentItem::Resource(_) => interface.resource(name)?,
                ComponentItem::ComponentFunc(_) if name == "instance-network" => {
                    interface.define(name, |host, ()| Ok((host.wasi.open(Object::Network)?,)))?;
                }
                ComponentItem::ComponentFunc(_) => {
                    interface.forbid(name, "tried to use a socket; components have no network")?;
                }
                _ => {}
            }
        }
    }
    Ok(())
}
