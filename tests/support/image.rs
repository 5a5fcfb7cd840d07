//! A disk image in memory, without its zeroes.

use crate::fixture;
use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};
use xfs_ondisk::db::Session;
use xfs_ondisk::db::edit::{Editor, WritableDevice};
use xfs_ondisk::{Device, Devices};

const PAGE: usize = 4096;
type Pages = BTreeMap<u64, Box<[u8; PAGE]>>;

/// Cloning is cheap: clones share what was unpacked, and each has its own changes.
#[derive(Clone)]
pub struct Image {
    pub size: u64,
    unpacked: Arc<Pages>,
    changed: Pages,
    /// Sectors that fail to read.
    pub bad_sectors: Vec<u64>,
}

impl Image {
    pub fn unpack(packed: &[u8]) -> io::Result<Self> {
        let mut decoder = zstd::Decoder::with_buffer(packed)?;
        let mut pages = Pages::new();
        let mut size = 0;
        let mut page = [0; PAGE];
        loop {
            match decoder.read_exact(&mut page) {
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => break,
                result => result?,
            }
            pages.extend((page != [0; PAGE]).then(|| (size, Box::new(page))));
            size += PAGE as u64;
        }
        Ok(Self { size, unpacked: pages.into(), changed: Pages::new(), bad_sectors: Vec::new() })
    }

    pub fn empty() -> Self {
        Self { size: 0, unpacked: Arc::default(), changed: Pages::new(), bad_sectors: Vec::new() }
    }

    /// A file of `tests/images`, such as `default.img`, or one such as `tiny/default.img`. Each is unpacked once.
    pub fn named(name: &str) -> Self {
        static UNPACKED: Mutex<BTreeMap<String, Arc<OnceLock<Image>>>> =
            Mutex::new(BTreeMap::new());
        let slot = UNPACKED.lock().unwrap().entry(name.into()).or_default().clone();
        slot.get_or_init(|| Self::unpack(&std::fs::read(packed_file(name)).unwrap()).unwrap())
            .clone()
    }

    fn page(&self, start: u64) -> &[u8; PAGE] {
        self.changed
            .get(&start)
            .or_else(|| self.unpacked.get(&start))
            .map_or(&[0; PAGE], |page| page)
    }

    pub fn write(&mut self, mut offset: u64, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let skipped = offset as usize % PAGE;
            let start = offset - skipped as u64;
            let (part, rest) = bytes.split_at(bytes.len().min(PAGE - skipped));
            if self.page(start)[skipped..][..part.len()] != *part {
                let page =
                    self.changed.remove(&start).unwrap_or_else(|| Box::new(*self.page(start)));
                self.changed.entry(start).or_insert(page)[skipped..][..part.len()]
                    .copy_from_slice(part);
            }
            (offset, bytes) = (offset + part.len() as u64, rest);
        }
    }

    pub fn bytes(&self, offset: u64, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        self.read_at(offset, &mut bytes).unwrap();
        bytes
    }

    /// The offsets of the pages that are not all zeroes.
    pub fn used_pages(&self) -> impl Iterator<Item = u64> {
        self.unpacked.keys().copied()
    }

    /// Whether the two have the same bytes. Both must be changes to one image.
    pub fn is_same(&self, other: &Self) -> bool {
        self.changed
            .keys()
            .chain(other.changed.keys())
            .all(|&start| self.page(start) == other.page(start))
    }

    /// These bytes, which must be whole pages, as an image of their own.
    pub fn part(&self, bytes: std::ops::Range<u64>) -> Self {
        let pages = self.unpacked.range(bytes.clone()).chain(self.changed.range(bytes.clone()));
        Self {
            size: bytes.end - bytes.start,
            unpacked: Arc::new(
                pages.map(|(start, page)| (start - bytes.start, page.clone())).collect(),
            ),
            ..Self::empty()
        }
    }

    /// Writes it out as a sparse file.
    pub fn save(&self, path: impl AsRef<Path>) {
        let file = std::fs::File::create(path).unwrap();
        self.save_into(&file, 0);
    }

    /// Adds it to the end of a file, which is `offset` bytes long.
    pub fn save_into(&self, file: &std::fs::File, offset: u64) {
        for (start, page) in self.unpacked.iter().chain(&self.changed) {
            file.write_all_at(&page[..], offset + start).unwrap();
        }
        file.set_len(offset + self.size).unwrap();
    }
}

impl Device for Image {
    fn next_data(&self, offset: u64) -> u64 {
        let from = offset - offset % PAGE as u64;
        let pages =
            [&*self.unpacked, &self.changed].into_iter().filter_map(|it| it.range(from..).next());
        let bad = self.bad_sectors.iter().map(|sector| sector * 512).filter(|&bad| bad >= from);
        pages.map(|(page, _)| *page).chain(bad).min().unwrap_or(self.size).max(offset)
    }

    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let end = offset.saturating_add(buffer.len() as u64);
        if end > self.size {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        if self.bad_sectors.iter().any(|sector| (offset / 512..end.div_ceil(512)).contains(sector))
        {
            return Err(io::Error::other("bad sector"));
        }
        buffer.fill(0);
        let pages = offset - offset % PAGE as u64..end;
        for (&start, page) in self.unpacked.range(pages.clone()).chain(self.changed.range(pages)) {
            let from = start.max(offset);
            let length = (end.min(start + PAGE as u64) - from) as usize;
            buffer[(from - offset) as usize..][..length]
                .copy_from_slice(&page[(from - start) as usize..][..length]);
        }
        Ok(())
    }
}

#[derive(Clone)]
pub struct Writable(Arc<Mutex<Image>>);

impl Writable {
    pub fn new(image: Image) -> Self {
        Self(Arc::new(image.into()))
    }

    pub fn snapshot(&self) -> Image {
        self.0.lock().unwrap().clone()
    }
}

impl Device for Writable {
    fn size(&self) -> u64 {
        self.0.lock().unwrap().size
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.0.lock().unwrap().read_at(offset, buffer)
    }
}

impl WritableDevice for Writable {
    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.0.lock().unwrap().write(offset, bytes);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}

fn packed_file(name: &str) -> PathBuf {
    let folder = if name.contains('/') { "" } else { "images/" };
    fixture(format!("{folder}{name}.zst"))
}

/// Changes `image` in memory.
pub fn editor(image: Image) -> Editor {
    Editor::new(Writable::new(image))
}

/// The devices of `image` after the `db -x` commands of `script`, which has `; ` between them.
pub fn edited(image: Image, script: &str) -> Devices {
    Devices::new(edited_image(image, script))
}

pub fn edited_image(image: Image, script: &str) -> Image {
    let disk = Writable::new(image);
    let editor = Editor::new(disk.clone());
    let mut session = Session::new(editor.inspect().unwrap(), std::io::sink()).expert(editor);
    script.split("; ").for_each(|command| session.run(command).unwrap());
    disk.snapshot()
}

/// The file systems of `tests/images`.
pub fn image_names() -> Vec<String> {
    let files = std::fs::read_dir(fixture("images"))
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let mut names: Vec<String> =
        files.filter_map(|file| Some(file.strip_suffix(".img.zst")?.into())).collect();
    names.sort();
    names
}

/// `data`, with the log and realtime device that the file system `name` has.
pub fn devices(name: &str, data: Image) -> Devices {
    with_further_devices(name, Devices::new(data))
}

pub(crate) fn with_further_devices(name: &str, devices: Devices) -> Devices {
    let with_log = further_device(name, "log").into_iter().fold(devices, Devices::with_log);
    further_device(name, "rt").into_iter().fold(with_log, Devices::with_realtime)
}

pub(crate) fn further_device(name: &str, suffix: &str) -> Option<Image> {
    // Listed once: a fuzzer comes by here hundreds of times in a second.
    static FILES: OnceLock<BTreeSet<PathBuf>> = OnceLock::new();
    let files = FILES.get_or_init(|| {
        let folders = ["images", "tiny"].map(|folder| fixture(folder).read_dir().unwrap());
        folders.into_iter().flatten().map(|entry| entry.unwrap().path()).collect()
    });
    let name = format!("{name}.{suffix}");
    files.contains(&packed_file(&name)).then(|| Image::named(&name))
}
