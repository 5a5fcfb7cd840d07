//! The tests that run as root inside the virtual machine: on Linux 7.x, but for `any_kernel`.
//! See `tests/vm/run`.

mod aging;
mod agreement;
mod any_kernel;
mod c;
mod command;
mod documentation;
mod errors;
mod expert;
mod lab;
mod media;
mod monitor;
mod mountpath;
mod mountpath_model;
mod owners;
mod repaired;
mod scrub;
mod watch;
mod workload;
mod written;
