//! The SDK as a vendor meets it.

mod conversation;
mod data;
mod negotiation;
