//! Prints a file of an image that lies behind a network. Here the "network" is a local file, and the
//! program counts its requests: `remote_image IMAGE PATH`.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use xfs_ondisk::disk::Options;
use xfs_ondisk::{Device, Volume};

struct Bucket {
    object: File,
    length: u64,
    requests: AtomicU64,
}

impl Device for Bucket {
    fn size(&self) -> u64 {
        self.length
    }

    /// A real one sends a ranged GET. If that times out, it returns `ErrorKind::TimedOut`, which no
    /// check takes for damage.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.requests.fetch_add(1, Relaxed);
        self.object.read_exact_at(buffer, offset)
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, image, path] = &std::env::args_os().collect::<Vec<_>>()[..] else {
        return Err("usage: remote_image IMAGE PATH".into());
    };
    let object = File::open(image)?;
    let bucket = Arc::new(Bucket { length: object.metadata()?.len(), object, requests: 0.into() });

    let disk = Options::new().open_device(bucket.clone(), None)?;
    let volume = Volume::open_replayed(disk.only_xfs()?.devices()?)?;
    io::copy(&mut volume.lookup(path.as_encoded_bytes())?, &mut io::stdout())?;
    eprintln!("that took {} requests", bucket.requests.load(Relaxed));
    Ok(())
}
