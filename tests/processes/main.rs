//! Tests of `imc` as real processes, with real sockets, disks and signals. They run one at a time.
//!
//! With `IMC_KEEP` set, a test that fails leaves its folder and its logs behind.

mod assembly_line;
mod changes;
mod compat;
mod demo;
mod endurance;
mod failover;
mod machines;
mod network;
mod owners;
mod recovery;
mod reference;
mod refusals;
mod registries;
mod security;
mod service;
mod vendor;
mod watchers;
