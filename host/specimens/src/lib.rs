//! Small packages for tests, made on the spot from WebAssembly text: no toolchain is needed.
//!
//! Each is `test/relay`, with the input `in`, the output `out` and the optional output `count`. While
//! safe, `out` follows `in` and `count` is the number of rising edges. All read each other's state.
//! Unless it says otherwise, a specimen misbehaves each time that `in` goes on.

use imc_contract::DESCRIPTION_SECTION;
use serde_json::{Value, json};
use wasm_encoder::{ComponentSection, CustomSection};
use wit_component::{ComponentEncoder, StringEncoding};
use wit_parser::Resolve;

const FOLDER: &str = env!("CARGO_MANIFEST_DIR");

/// What a specimen does besides being a relay.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Specimen {
    /// Nothing. It is version 1.0.0, and every other is 1.1.0.
    Sound,
    /// Logs this as an error and traps, as a panic does.
    Panics(&'static str),
    /// Loops for ever.
    EndlessLoop,
    /// Asks the time for ever.
    EndlessCalls,
    /// Grows its memory by a gigabyte.
    MemoryGrab,
    /// Calls itself for ever.
    DeepRecursion,
    /// Sets `out` for ever.
    EffectFlood,
    /// Saves half a megabyte from then on.
    HugeState,
    /// Sets the output of this name.
    SetsSignal(&'static str),
    /// Sets `out` to an integer.
    WrongType,
    /// Publishes this as its status.
    Publishes(&'static str),
    /// Sets `count` to the bits of 0.0 / 0.0.
    DividesByZero,
    /// Sets `count` to the first byte of this file in its first folder, or to minus WASI's error code.
    ReadsFile(&'static str),
    /// The same, but opens the file for writing.
    WritesFile(&'static str),
    /// Creates a TCP socket.
    OpensSocket,
    /// Sleeps for a minute.
    Sleeps,
    /// Prints this on stdout.
    Prints(&'static str),
    /// Sets `count` to WASI's monotonic clock.
    ReadsClock,
    /// Sets `count` to a random number.
    RollsDice,
    /// Sets `out` in `init`.
    ActsInInit,
    /// Traps in `restore`.
    TrapsOnRestore,
    /// Traps on its tenth event, counted in its saved state, and so on every retry as well.
    TrapsOnTenthEvent,
    /// Does not declare the signal `count`.
    LacksCount,
    /// Counts edges in a variable that it does not save.
    HidesState,
    /// Switches `out` on even while unsafe.
    MovesWhileUnsafe,
    /// Has the skill `switch`, and never answers a request for an offer.
    NeverAnswers,
}

impl Specimen {
    /// The package.
    pub fn wasm(self) -> Vec<u8> {
        self.wasm_described(|_| {})
    }

    /// The package, with its description edited: another version, say, or another package's signals.
    pub fn wasm_described(self, edit: impl FnOnce(&mut Value)) -> Vec<u8> {
        let mut description = self.description();
        edit(&mut description);
        let description = description.to_string();
        let mut encoder = ComponentEncoder::default().module(&self.module_with(&description)).expect("a module");
        let mut wasm = encoder.encode().expect("the module fits its world");
        CustomSection { name: DESCRIPTION_SECTION.into(), data: description.as_bytes().into() }
            .append_to_component(&mut wasm);
        wasm
    }

    /// The core module, as a compiler would leave it.
    pub fn module(self) -> Vec<u8> {
        self.module_with(&self.description().to_string())
    }

    fn description(self) -> Value {
        let mut signals = vec![
            json!({"name": "in", "direction": "input", "type": "bool"}),
            json!({"name": "out", "direction": "output", "type": "bool"}),
        ];
        if self != Self::LacksCount {
            signals.push(json!({"name": "count", "direction": "output", "type": "integer", "optional": true}));
        }
        json!({
            "format": 1,
            "name": "test/relay",
            "version": if self == Self::Sound { "1.0.0" } else { "1.1.0" },
            "doc": "A relay for tests.",
            "signals": signals,
            "skills": if self == Self::NeverAnswers { json!([{"name": "switch"}]) } else { json!([]) },
            "state": {"writes": "test/relay/1"},
        })
    }

    fn module_with(self, description: &str) -> Vec<u8> {
        let escape = |text: &str| text.bytes().map(|byte| format!("\\{byte:02x}")).collect::<String>();
        let text = match self {
            Self::Panics(text) | Self::SetsSignal(text) | Self::Publishes(text) => text,
            Self::ReadsFile(text) | Self::WritesFile(text) | Self::Prints(text) => text,
            _ => "",
        };
        let (hole, code) = self.misdeed(&format!("(i32.const 256) (i32.const {})", text.len()));
        let imports = IMPORTS.iter().filter(|(name, ..)| code.contains(&format!("(call ${name}")));
        let imports: String = imports
            .map(|(name, interface, function, ty)| {
                format!(r#"(import "{interface}" "{function}" (func ${name} {ty}))"#)
            })
            .collect();
        let wat = include_str!("relay.wat")
            .replace("(;IMPORTS;)", &imports)
            .replace("(;TEXT;)", &escape(text))
            .replace("(;DESCRIPTION;)", &escape(description))
            .replace("(;DESCRIPTION_LENGTH;)", &description.len().to_string())
            .replace(&format!("(;{hole};)"), &code);
        let mut module = wat::parse_str(wat).expect("valid WebAssembly text");

        let mut resolve = Resolve::default();
        let mut read = |path| resolve.push_path(format!("{FOLDER}/{path}")).expect("valid WIT").0;
        let [.., package] = ["../../wit", "../sandbox/wit", "src/world.wit"].map(&mut read);
        let world = if self == Self::NeverAnswers { "provider" } else { "relay" };
        let world = resolve.packages[package].worlds[world];
        wit_component::embed_component_metadata(&mut module, &resolve, world, StringEncoding::UTF8).expect("a world");
        module
    }

    /// The hole in `relay.wat` to fill, and the code for it. `text` pushes the specimen's text.
    fn misdeed(self, text: &str) -> (&'static str, String) {
        let code = match self {
            Self::Sound | Self::LacksCount | Self::NeverAnswers => "",
            Self::ActsInInit => return ("INIT", "(call $set_out (i32.const 1))".to_owned()),
            Self::TrapsOnRestore => return ("RESTORE", "unreachable".to_owned()),
            Self::TrapsOnTenthEvent => {
                let code = "(call $increment (i32.const 76))
                    (if (i32.ge_u (i32.load (i32.const 76)) (i32.const 10)) (then unreachable))";
                return ("EVENT", code.to_owned());
            }
            Self::Panics(_) => &format!("(call $log (i32.const 3) {text}) unreachable"),
            Self::EndlessLoop => "(loop (br 0))",
            Self::EndlessCalls => "(loop (drop (call $now)) (br 0))",
            Self::MemoryGrab => "(drop (memory.grow (i32.const 16384)))",
            Self::DeepRecursion => "(call $rose) (call $event)",
            Self::EffectFlood => "(loop (call $set_out (i32.const 1)) (br 0))",
            Self::HugeState => "(global.set $state_length (i32.const 524288))",
            Self::SetsSignal(_) => &format!("(call $set {text} (i32.const 0) (i64.const 1) (i32.const 0))"),
            Self::WrongType => "(call $set (i32.const 128) (i32.const 3) (i32.const 1) (i64.const 7) (i32.const 0))",
            Self::Publishes(_) => &format!("(call $status {text})"),
            Self::DividesByZero => {
                "(call $set_count (i64.reinterpret_f64 (f64.div (f64.load (i32.const 96)) (f64.load (i32.const 104)))))"
            }
            Self::ReadsFile(_) => &open_and_read(text, 0b01),
            Self::WritesFile(_) => &open_and_read(text, 0b11),
            Self::OpensSocket => "(call $socket (i32.const 0) (i32.const 0))",
            Self::Sleeps => "(call $block (call $subscribe (i64.const 60000000000)))",
            Self::Prints(_) => &format!("(call $write (call $stdout) {text} (i32.const 0))"),
            Self::ReadsClock => "(call $set_count (call $monotonic))",
            Self::RollsDice => "(call $set_count (call $random))",
            Self::HidesState => {
                "(global.set $unsaved (i32.add (global.get $unsaved) (i32.const 1)))
                (i32.store (i32.const 64) (global.get $unsaved)) (call $drive)"
            }
            Self::MovesWhileUnsafe => "(call $set_out (i32.const 1))",
        };
        ("ROSE", code.to_owned())
    }
}

fn open_and_read(path: &str, access: u8) -> String {
    format!(
        "(call $folders (i32.const 0))
        (call $open (i32.load (i32.load (i32.const 0))) (i32.const 1) {path} (i32.const 0) (i32.const {access}) (i32.const 0))
        (if (i32.load8_u (i32.const 0))
          (then (call $set_count (i64.sub (i64.const 0) (i64.load8_u (i32.const 4)))) return))
        (call $read (i32.load (i32.const 4)) (i64.const 1) (i64.const 0) (i32.const 0))
        (call $set_count (i64.load8_u (i32.load (i32.const 4))))"
    )
}

/// What misdeeds call: the name in the text, the interface, the function and its core type.
const IMPORTS: [(&str, &str, &str, &str); 13] = [
    ("log", "imc:component/publish@1.0.0", "log", "(param i32 i32 i32)"),
    ("status", "imc:component/publish@1.0.0", "status", "(param i32 i32)"),
    ("now", "imc:component/clock@1.0.0", "now", "(result i64)"),
    ("stdout", "wasi:cli/stdout@0.2.3", "get-stdout", "(result i32)"),
    ("write", "wasi:io/streams@0.2.3", "[method]output-stream.blocking-write-and-flush", "(param i32 i32 i32 i32)"),
    ("block", "wasi:io/poll@0.2.3", "[method]pollable.block", "(param i32)"),
    ("monotonic", "wasi:clocks/monotonic-clock@0.2.3", "now", "(result i64)"),
    ("subscribe", "wasi:clocks/monotonic-clock@0.2.3", "subscribe-duration", "(param i64) (result i32)"),
    ("random", "wasi:random/random@0.2.3", "get-random-u64", "(result i64)"),
    ("folders", "wasi:filesystem/preopens@0.2.3", "get-directories", "(param i32)"),
    ("open", "wasi:filesystem/types@0.2.3", "[method]descriptor.open-at", "(param i32 i32 i32 i32 i32 i32 i32)"),
    ("read", "wasi:filesystem/types@0.2.3", "[method]descriptor.read", "(param i32 i64 i64 i32)"),
    ("socket", "wasi:sockets/tcp-create-socket@0.2.3", "create-tcp-socket", "(param i32 i32)"),
];
