//! Finds the manipulators that a parts list can build.
