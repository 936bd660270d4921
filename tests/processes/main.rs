//! Tests of `imc` as real processes, with real sockets, disks and signals. They run one at a time.
//!
//! With `IMC_KEEP` set, a test that fails leaves its folder and its logs behind. `IMC_PROGRAM`
//! names another `imc` to test, such as an installed one.

mod api;
mod assembly_line;
mod changes;
mod compat;
mod demo;
mod endurance;
mod failover;
mod machines;
mod network;
mod owners;
mod packages;
mod page;
mod recovery;
mod reference;
mod refusals;
mod registries;
mod security;
mod service;
mod vendor;
mod verbs;
mod watchers;
