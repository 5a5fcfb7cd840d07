//! The tests that run as root on Linux 7.x, inside the virtual machine. See `tests/vm/run`.

mod aging;
mod agreement;
mod c;
mod command;
mod errors;
mod expert;
mod lab;
mod media;
mod monitor;
mod mountpath;
mod owners;
mod scrub;
mod watch;
mod workload;
