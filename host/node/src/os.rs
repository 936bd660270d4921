//! What a node needs of Linux, and that its libraries have no setting for.
#![allow(unsafe_code, reason = "these calls have no safe wrapper")]

use std::{env, fs, io};

use nix::libc;

/// The threads between an input and its output: ours, and zenoh's for sending and receiving.
const URGENT_THREADS: [&str; 5] = ["control", "io", "store", "rx-", "tx-"];

/// Gives the urgent threads that exist now a real-time priority. What they spawn does not inherit it.
pub(crate) fn make_realtime(priority: u8) -> io::Result<()> {
    for thread in numbers_in("/proc/self/task")? {
        let name = fs::read_to_string(format!("/proc/self/task/{thread}/comm")).unwrap_or_default();
        if URGENT_THREADS.contains(&name.trim_end().trim_end_matches(|c: char| c.is_ascii_digit())) {
            // The C libraries disagree on `sched_param`; the kernel's is this one number.
            let parameter = libc::c_int::from(priority);
            let policy = libc::SCHED_FIFO | libc::SCHED_RESET_ON_FORK;
            // SAFETY: the kernel reads one int through the pointer, which outlives the call.
            if unsafe { libc::syscall(libc::SYS_sched_setscheduler, thread, policy, &raw const parameter) } != 0 {
                let error = io::Error::last_os_error();
                if error.raw_os_error() != Some(libc::ESRCH) {
                    return Err(error);
                }
            }
        }
    }
    Ok(())
}

/// Makes closing any socket of this process return at once.
///
/// zenoh sets `SO_LINGER` to 10 s on each connection, and closes it on one of the two threads that
/// receive for the whole process. With data unsent, as to a frozen watcher or over a pulled cable,
/// that thread would sleep for those 10 s.
pub(crate) fn stop_lingering() {
    let off = libc::linger { l_onoff: 0, l_linger: 0 };
    let size = size_of::<libc::linger>() as libc::socklen_t;
    for descriptor in numbers_in("/proc/self/fd").unwrap_or_default() {
        // SAFETY: the kernel reads `size` bytes of `off`, which outlives the call. On a descriptor
        // that is closed or is no socket the call fails, and on any other socket off is the default.
        unsafe { libc::setsockopt(descriptor, libc::SOL_SOCKET, libc::SO_LINGER, (&raw const off).cast(), size) };
    }
}

/// Sets this process up to be a node. Call it before there is a second thread; after that it does nothing.
pub fn tune_process() {
    if !numbers_in("/proc/self/task").is_ok_and(|threads| threads.len() == 1) {
        return;
    }
    // By default one of zenoh's threads waits for the sockets, and wakes another for every packet.
    if env::var_os("ZENOH_RUNTIME").is_none() {
        // SAFETY: there is no other thread that could be reading the environment.
        unsafe { env::set_var("ZENOH_RUNTIME", "(net: (handover: rx))") };
    }
    // glibc raises these to the largest block that it has seen, and then keeps as much free in every thread's heap.
    // Its first value, 128 KB, makes a step of components with 10 KB of state take half as long again.
    #[cfg(target_env = "gnu")]
    for threshold in [libc::M_MMAP_THRESHOLD, libc::M_TRIM_THRESHOLD] {
        // SAFETY: it takes no pointer, and no other thread is allocating.
        unsafe { libc::mallopt(threshold, 1 << 20) };
    }
}

/// Lets the calling thread run only as much as the urgent ones leave room for.
pub(crate) fn make_humble() {
    // SAFETY: it takes no pointer. On Linux it changes this thread alone, and a failure changes nothing.
    unsafe { libc::nice(10) };
}

/// Pages of memory that are resident.
pub(crate) fn resident_pages() -> u64 {
    let counts = fs::read_to_string("/proc/self/statm").unwrap_or_default();
    counts.split(' ').nth(1).and_then(|pages| pages.parse().ok()).unwrap_or(0)
}

/// Gives freed memory back to the system, which glibc does not do for the middle of a heap.
pub(crate) fn release_memory() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it takes the allocator's own locks, and touches only memory that is free.
    unsafe {
        libc::malloc_trim(0);
    }
}

fn numbers_in(folder: &str) -> io::Result<Vec<i32>> {
    Ok(fs::read_dir(folder)?.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok()).collect())
}
