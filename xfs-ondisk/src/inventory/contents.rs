//! Reads a file's contents, around the sectors that fail.

use crate::volume::file::contents::Run;
use crate::{Error, Result, Volume};
use bytes::Bytes;
use std::io::ErrorKind;
use std::ops::Range;

/// Hands each part of `run` to `visit`, as bytes of the file: with its contents, or with why they are lost.
pub(crate) fn read_run(
    volume: &Volume,
    run: Run,
    mut visit: impl FnMut(Range<u64>, Result<Bytes, String>) -> Result<()>,
) -> Result<()> {
    let device = match volume.device(run.section) {
        Ok(device) => device,
        Err(missing) => {
            return visit(run.file_range(&run.device_range()), Err(missing.to_string()));
        }
    };
    device.read_around_damage(run.device_range(), |part, read| {
        let read = match read {
            Err(_) if device.is_cancelled() => return Err(Error::Cancelled),
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => {
                Err("they lie past the end of the device".into())
            }
            read => read.map_err(|error| error.to_string()),
        };
        visit(run.file_range(&part), read)
    })
}
