//! Explores the reachable states of a machine.
