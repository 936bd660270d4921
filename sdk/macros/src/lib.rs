//! The macros behind imc-sdk. Use them through that crate.

mod data;
mod options;
mod package;
mod ports;

use proc_macro::TokenStream;
use syn::parse_macro_input;

fn expand(result: syn::Result<proc_macro2::TokenStream>) -> TokenStream {
    result.unwrap_or_else(syn::Error::into_compile_error).into()
}

/// Makes a struct or an enum fit for saved state, timers and notes.
///
/// It derives `Clone`, `Debug`, `PartialEq` and serde's traits, with names in kebab case. A struct
/// that also derives `Default` reads state that lacks some of its fields.
#[proc_macro_attribute]
pub fn data(_: TokenStream, item: TokenStream) -> TokenStream {
    expand(data::expand(parse_macro_input!(item), false))
}

/// Like [`macro@data`], and puts the type and its doc comments in the package's description.
///
/// For parameters, skills, commands and faults. A field takes
/// `#[imc(unit = "mm", min = 1, max = 9, default = 3)]`; a command takes `#[imc(jog)]`.
#[proc_macro_attribute]
pub fn schema(_: TokenStream, item: TokenStream) -> TokenStream {
    expand(data::expand(parse_macro_input!(item), true))
}

/// Declares signals and links as constants, and the list `PORTS` of them all.
///
/// Each line is `input NAME: TYPE;`, `output NAME: TYPE;` or `link NAME;`, with these options in `#[imc(..)]`:
///
/// | option | meaning |
/// | --- | --- |
/// | `optional` | it may be left out |
/// | `many` | a family of signals, or a link to a list of components |
/// | `unit = "V"` | a signal's unit |
/// | `required_when(acting = "double")` | an optional signal is needed with these parameters |
/// | `safe = "hold"` | an output's safe value: `"off"` (the default), `"on"`, `"hold"` or a number |
/// | `safe_when(acting = "single", safe = "hold")` | its safe value with these parameters |
/// | `skills = ["grip"]` | what the far end of a link must offer |
#[proc_macro]
pub fn ports(input: TokenStream) -> TokenStream {
    expand(ports::expand(parse_macro_input!(input)))
}

/// Marks the `impl Component` of a package, whose doc comment becomes the package's.
///
/// Associated types that are left out become `()`. The version is the crate's.
///
/// | option | meaning |
/// | --- | --- |
/// | `name = "vendor/name"` | the package's name |
/// | `picture = "picture.svg"` | a file beside `Cargo.toml` |
/// | `model = Type` | its simulation model |
/// | `state = 2` | the number of the state format `vendor/name/N` that it writes; 1 if left out |
/// | `reads("vendor/name/1" = Old)` | other formats that it restores, through `From<Old>` |
#[proc_macro_attribute]
pub fn component(options: TokenStream, item: TokenStream) -> TokenStream {
    expand(package::component(options.into(), parse_macro_input!(item)))
}

/// Marks an `impl Model`. Associated types that are left out become `()`.
#[proc_macro_attribute]
pub fn model(_: TokenStream, item: TokenStream) -> TokenStream {
    expand(Ok(package::model(parse_macro_input!(item))))
}
