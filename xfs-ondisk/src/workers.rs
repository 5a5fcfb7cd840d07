//! Runs one piece of work on several threads.

/// One for each processor.
pub(crate) fn default_threads() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Runs `worker` on this many threads, the caller's among them, and returns what each returned.
/// The workers share the work out among themselves.
pub(crate) fn in_parallel<S: Send>(threads: usize, worker: impl Fn() -> S + Sync) -> Vec<S> {
    let worker = &worker;
    std::thread::scope(|scope| {
        // If the system refuses a thread, the others do its share.
        let spawn = |_| std::thread::Builder::new().spawn_scoped(scope, worker).ok();
        let helpers: Vec<_> = (1..threads).filter_map(spawn).collect();
        let mut states = vec![worker()];
        states.extend(
            helpers.into_iter().map(|helper| {
                helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            }),
        );
        states
    })
}

/// Lets `consume` go through `items`, while another thread makes the next one, if that is worth a thread.
pub(crate) fn one_ahead<T: Send, R>(
    items: &mut (impl Iterator<Item = T> + Send),
    is_worth_it: bool,
    consume: impl FnOnce(&mut dyn Iterator<Item = T>) -> R,
) -> R {
    if !is_worth_it {
        return consume(items);
    }
    let items = std::sync::Mutex::new(items);
    let next = || items.lock().ok()?.next();
    let (sender, ready) = std::sync::mpsc::sync_channel(0);
    std::thread::scope(|scope| {
        let make = move || std::iter::from_fn(next).try_for_each(|item| sender.send(item).ok());
        _ = std::thread::Builder::new().spawn_scoped(scope, make);
        // If there is no thread to be had, this one makes them all.
        consume(&mut ready.into_iter().chain(std::iter::from_fn(next)))
    })
}
