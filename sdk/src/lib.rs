//! Write and unit-test an imc component in Rust.
//!
//! A component is a struct of parameters, a list of signals and links, a state type and one short
//! handler for each event that it cares about. Its description, `save` and `restore` come from the code.
//!
//! ```ignore
//! use imc_sdk::prelude::*;
//!
//! ports! {
//!     /// The push button.
//!     input BUTTON: bool;
//!     /// The lamp.
//!     output LAMP: bool;
//! }
//!
//! #[data]
//! #[derive(Default)]
//! struct Toggle {
//!     lit: bool,
//! }
//!
//! /// A lamp that each press of a button turns on or off.
//! #[component(name = "acme/toggle")]
//! impl Component for Toggle {
//!     fn update(&mut self, cx: &Cx) {
//!         self.lit ^= cx.rose(BUTTON);
//!         cx.set(LAMP, self.lit);
//!     }
//! }
//!
//! export!(Toggle);
//! ```
//!
//! [`Component`] lists the events, [`Context`] what a handler can know and do, [`Model`] the
//! simulated device, and [`bench::Bench`] runs them all natively in virtual time.

#[cfg(not(target_arch = "wasm32"))]
pub mod bench;
mod component;
mod context;
mod describe;
mod event;
#[cfg(target_arch = "wasm32")]
#[doc(hidden)]
pub mod guest;
mod instance;
mod job;
mod json;
mod model;
mod negotiate;
mod port;
mod table;
mod time;
mod verbs;

pub use component::{Component, Package};
pub use context::{Context, Cx};
pub use describe::{Schema, describe};
pub use event::{Cause, Level, Reason};
pub use imc_sdk_macros::{component, data, model, ports, schema};
pub use job::{Failure, FailureKind, Job, Offer, Outcome, Queue, Request};
pub use json::{decode, encode};
pub use model::Model;
pub use negotiate::{Bid, Reservations, Tender};
pub use port::{Family, Link, Sample, Signal, SignalValue};
pub use serde;
pub use serde_json::{Value, json};
pub use table::Table;
pub use time::{Span, Time};
pub use verbs::{Call, Verbs};

// The macros name this crate, and it uses them itself.
extern crate self as imc_sdk;

/// What nearly every component needs.
pub mod prelude {
    pub use crate::{
        Call, Cause, Component, Context, Cx, Failure, FailureKind, Job, Model, Offer, Outcome, Queue, Reason, Request,
        Sample, Span, Table, Time, Value, component, data, decode, encode, export, json, model, ports, schema,
    };
}

/// For the macros alone. Like all that these pages hide, it may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::describe::{array, declared_default, field};
    pub use crate::port::Ports;
}

/// Makes a [`Package`] the crate's WebAssembly component. It does nothing on other targets.
#[macro_export]
macro_rules! export {
    ($package:ty) => {
        #[cfg(target_arch = "wasm32")]
        #[allow(unsafe_code, reason = "the canonical ABI passes raw pointers")]
        const _: () = {
            type Exported = $crate::guest::Guest<$package>;
    $crate::guest::bindings::export_world!(Exported with_types_in $crate::guest::bindings);
        };
        // Natively nothing else may use the component, and its code would count as dead.
        #[cfg(not(target_arch = "wasm32"))]
        const _: fn() -> String = $crate::describe::<$package>;
    };
}
