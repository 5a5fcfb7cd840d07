//! Shares tasks among threads.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// One for each processor.
pub(crate) fn default_threads() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Runs `work` on each task while `go_on` holds. Each thread has a state of its own, which is returned.
pub(crate) fn for_each<T: Sync, S: Send>(
    threads: usize,
    tasks: &[T],
    go_on: impl Fn() -> bool + Sync,
    start: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, &T) + Sync,
) -> Vec<S> {
    let next = AtomicUsize::new(0);
    let worker = || {
        let mut state = start();
        while let Some(task) = tasks.get(next.fetch_add(1, Relaxed)).filter(|_| go_on()) {
            work(&mut state, task);
        }
        state
    };
    std::thread::scope(|scope| {
        // If the system refuses a thread, the others do its share.
        let spawn = |_| std::thread::Builder::new().spawn_scoped(scope, worker).ok();
        let helpers: Vec<_> = (1..threads.min(tasks.len())).filter_map(spawn).collect();
        let mut states = vec![worker()];
        states.extend(
            helpers.into_iter().map(|helper| {
                helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            }),
        );
        states
    })
}
