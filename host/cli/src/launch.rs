//! Starts and ends the processes of a machine that runs on this computer.
