//! Whole machines in virtual time, judged by what their plants saw.

mod examples;
mod tracking;
