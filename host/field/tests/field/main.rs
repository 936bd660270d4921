//! The drivers, through their public interface, against real sockets and pseudo-terminals.

mod coupler;
mod demands;
mod faulty_link;
mod feed;
mod node;
mod plant;
mod pymodbus;
mod quirks;
