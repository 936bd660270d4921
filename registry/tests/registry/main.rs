//! Publishing, finding and checking packages, in real folders and over real sockets.

mod compat;
mod keys;
mod locking;
mod parsers;
mod publishing;
mod refusals;
mod servers;
mod shop;
