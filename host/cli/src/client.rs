//! Reaches a running machine through the `http` addresses in its file.
