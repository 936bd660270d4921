//! Loads, limits and calls components.
