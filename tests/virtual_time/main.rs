//! Whole machines in virtual time, judged by what their plants saw. `plant_process` alone runs in real time.

mod bench;
mod changes;
mod components;
mod elections;
mod every_moment;
mod examples;
mod hold;
mod hunter;
mod io_owners;
mod log;
mod placement;
mod plant_process;
mod safety;
mod scenarios;
mod script;
mod swaps;
mod tracking;
