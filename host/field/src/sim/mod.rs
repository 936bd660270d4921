//! The `sim` driver, and the protocol that it speaks to the plant process.
//!
//! Each owned device has one TCP connection. The driver opens with [`ToPlant::Hello`], and the plant
//! answers [`FromPlant::Welcome`] or [`FromPlant::Refused`]. From then on each side sends changes
//! as they happen. Points go by their whole address, such as `rack.coil.0`, and values are in the
//! machine's units: nothing is scaled or inverted.
//!
//! A frame is a 32-bit big-endian length and then that many bytes: a version byte, and a message in CBOR.

mod driver;
mod protocol;

pub(crate) use driver::Plant;
pub use protocol::{FromPlant, Receiver, Sender, ToPlant, decode, encode, split};
