//! Runs that share nothing, on every core.

use std::collections::BTreeMap;
use std::sync::{Mutex, mpsc};
use std::thread;

/// Does `work` on every item, and hands the results to `report` in the items' order.
pub fn in_parallel<T, R: Send>(
    items: impl Iterator<Item = T> + Send,
    work: impl Fn(T) -> R + Sync,
    mut report: impl FnMut(R),
) {
    let items = Mutex::new(items.enumerate());
    let take = || items.lock().ok()?.next();
    let (sender, results) = mpsc::channel();
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().map_or(1, usize::from) {
            let (sender, take, work) = (sender.clone(), &take, &work);
            scope.spawn(move || std::iter::from_fn(take).all(|(at, item)| sender.send((at, work(item))).is_ok()));
        }
        drop(sender);
        let (mut early, mut next) = (BTreeMap::new(), 0);
        for (at, result) in results {
            early.insert(at, result);
            while let Some(result) = early.remove(&next) {
                report(result);
                next += 1;
            }
        }
    });
}
