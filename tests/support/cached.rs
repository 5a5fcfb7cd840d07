//! A machine whose disks have write caches, so that its power can be cut at any moment.

use crate::Image;
use crate::image::further_device;
use std::io::{self, Write};
use std::sync::{Arc, Mutex};
use xfs_ondisk::repair::{UndoFile, UndoSink};
use xfs_ondisk::write::WritableDevice;
use xfs_ondisk::{Device, Devices};

const SECTOR: usize = 512;
/// The devices are numbered 0 to 2, as `Section` has them.
const UNDO_FILE: usize = 3;

enum Event {
    Write { device: usize, offset: u64, bytes: Vec<u8> },
    Flush { device: usize },
}

struct State {
    at_start: [Option<Image>; 3],
    now: [Option<Image>; 3],
    undo_file: Vec<u8>,
    events: Vec<Event>,
}

/// The data device, the log and the realtime device, and an undo file. It records all writes and flushes.
#[derive(Clone)]
pub struct Machine(Arc<Mutex<State>>);

/// What is left after a power cut.
pub struct Cut {
    pub machine: Machine,
    pub undo_file: Vec<u8>,
}

#[derive(Clone)]
struct Disk(Machine, usize);

impl Machine {
    pub fn new(devices: [Option<Image>; 3]) -> Self {
        Self(Arc::new(Mutex::new(State {
            at_start: devices.clone(),
            now: devices,
            undo_file: Vec::new(),
            events: Vec::new(),
        })))
    }

    /// `data`, with the log and realtime device that the file system `name` has.
    pub fn named(name: &str, data: Image) -> Self {
        Self::new([Some(data), further_device(name, "log"), further_device(name, "rt")])
    }

    pub fn images(&self) -> [Option<Image>; 3] {
        self.0.lock().unwrap().now.clone()
    }

    pub fn has_same_bytes(&self, images: &[Option<Image>; 3]) -> bool {
        self.images()
            .iter()
            .flatten()
            .zip(images.iter().flatten())
            .all(|(own, other)| own.is_same(other))
    }

    pub fn devices(&self) -> Devices {
        let [_, log, realtime] = [0, 1, 2].map(|device| {
            self.0.lock().unwrap().now[device].is_some().then(|| Disk(self.clone(), device))
        });
        realtime.into_iter().fold(
            log.into_iter().fold(Devices::new(Disk(self.clone(), 0)), Devices::with_log),
            Devices::with_realtime,
        )
    }

    pub fn new_undo_file(&self) -> UndoFile {
        UndoFile::new(Disk(self.clone(), UNDO_FILE))
    }

    pub fn undo_file(&self) -> Vec<u8> {
        self.0.lock().unwrap().undo_file.clone()
    }

    /// How many writes and flushes there have been.
    pub fn events(&self) -> usize {
        self.0.lock().unwrap().events.len()
    }

    /// Which of those were flushes.
    pub fn flushes(&self) -> Vec<usize> {
        self.0
            .lock()
            .unwrap()
            .events
            .iter()
            .enumerate()
            .filter(|it| matches!(it.1, Event::Flush { .. }))
            .map(|it| it.0)
            .collect()
    }

    /// The power fails after `events`. Of each write that was not flushed, all, none or some sectors
    /// arrive. The flush `ignored` counts as never made.
    pub fn cut(&self, events: usize, ignored: Option<usize>, random: &mut fastrand::Rng) -> Cut {
        let state = self.0.lock().unwrap();
        let (mut images, mut undo_file) = (state.at_start.clone(), Vec::new());
        let mut durable = [0; 4];
        for (number, event) in
            state.events[..events].iter().enumerate().filter(|it| Some(it.0) != ignored)
        {
            if let Event::Flush { device } = event {
                durable[*device] = number;
            }
        }
        for (number, event) in state.events[..events].iter().enumerate() {
            let Event::Write { device, offset, bytes } = event else { continue };
            let chance =
                if number < durable[*device] { 1.0 } else { [0.0, 0.5, 1.0][random.usize(..3)] };
            for (sector, at) in bytes
                .chunks(SECTOR)
                .zip((*offset..).step_by(SECTOR))
                .filter(|_| random.f32() < chance)
            {
                match images.get_mut(*device) {
                    Some(image) => image.as_mut().unwrap().write(at, sector),
                    None => {
                        undo_file.resize(at as usize, 0);
                        undo_file.extend_from_slice(sector);
                    }
                }
            }
        }
        Cut { machine: Self::new(images), undo_file }
    }
}

impl Disk {
    fn with<T>(&self, access: impl FnOnce(&mut Image) -> T) -> T {
        access(self.0.0.lock().unwrap().now[self.1].as_mut().unwrap())
    }

    fn record(&self, event: Event) -> io::Result<()> {
        self.0.0.lock().unwrap().events.push(event);
        Ok(())
    }
}

impl Device for Disk {
    fn size(&self) -> u64 {
        self.with(|image| image.size)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.with(|image| image.read_at(offset, buffer))
    }

    fn next_data(&self, offset: u64) -> u64 {
        self.with(|image| image.next_data(offset))
    }

    fn writable(&self) -> Option<Arc<dyn WritableDevice>> {
        Some(Arc::new(self.clone()))
    }
}

impl WritableDevice for Disk {
    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.with(|image| image.write(offset, bytes));
        self.record(Event::Write { device: self.1, offset, bytes: bytes.into() })
    }

    fn sync(&self) -> io::Result<()> {
        self.record(Event::Flush { device: self.1 })
    }
}

impl Write for Disk {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let offset = self.0.0.lock().unwrap().undo_file.len() as u64;
        self.0.0.lock().unwrap().undo_file.extend_from_slice(bytes);
        self.record(Event::Write { device: UNDO_FILE, offset, bytes: bytes.into() })
            .map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl UndoSink for Disk {
    fn sync(&mut self) -> io::Result<()> {
        WritableDevice::sync(self)
    }
}
