//! Changing a file system, mostly to damage it on purpose. This needs the feature `write`.
//!
//! Each change is written and synced before its call returns, or else nothing is changed.
//!
//! ```
//! # let _folder = xfs_health_dev::enter_samples(&["disk.img"]);
//! use xfs_ondisk::db::edit::{Care, Editor, Fuzz};
//!
//! let editor = Editor::open("disk.img")?;
//! let mut inode = editor.inspect()?.path("/etc/passwd")?;
//! editor.fuzz(&mut inode, "core.nblocks", Fuzz::Add, Care::Checksum)?;
//! # Ok::<(), xfs_ondisk::Error>(())
//! ```

mod field;
mod identity;
mod random;
mod trash;

pub use crate::device::{WritableDevice, file::writable::WritableFile};
pub use field::{Fuzz, NewValue};
pub use identity::V4Feature;
pub(super) use random::Random;
pub use trash::{Trash, TrashMode, Trashed};

use super::{Inspector, Kind, Object, invalid};
use crate::format::quota::QuotaRecord;
use crate::format::v5::checksum;
use crate::format::verify::fault::equal;
use crate::format::{Code, Fault, Layout};
use crate::volume::Section;
use crate::{Devices, Error, Result, Structure};
use std::fmt;
use std::path::Path;
use std::sync::Arc;

/// What is done for a structure before it is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Care {
    /// Its checksum is made right, and it is refused if it has a [fault](Object::fault).
    Verify,
    /// Its checksum is made right, so that only a closer look finds the damage.
    Checksum,
    /// Nothing.
    Raw,
}

/// The devices of a file system, open for writing.
#[derive(Clone)]
pub struct Editor {
    data: Arc<dyn WritableDevice>,
    log: Option<Arc<dyn WritableDevice>>,
    realtime: Option<Arc<dyn WritableDevice>>,
}

impl Editor {
    /// Starts from the data device.
    pub fn new(data: impl WritableDevice + 'static) -> Self {
        Self { data: Arc::new(data), log: None, realtime: None }
    }

    /// Starts from the image or block device at `path`, as [`WritableFile::open`] opens it.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let file = WritableFile::open(path)?;
        if crate::metadump::read::is_dump(&file) {
            return Err(invalid!(
                "a metadump cannot be changed; restore it with xfs_mdrestore first"
            ));
        }
        Ok(Self::new(file))
    }

    /// Adds an external log.
    #[must_use]
    pub fn with_log(self, log: impl WritableDevice + 'static) -> Self {
        Self { log: Some(Arc::new(log)), ..self }
    }

    /// Adds a realtime device.
    #[must_use]
    pub fn with_realtime(self, realtime: impl WritableDevice + 'static) -> Self {
        Self { realtime: Some(Arc::new(realtime)), ..self }
    }

    /// The same devices, for reading.
    pub fn devices(&self) -> Devices {
        let with_log =
            self.log.iter().cloned().fold(Devices::new(self.data.clone()), Devices::with_log);
        let mut devices = self.realtime.iter().cloned().fold(with_log, Devices::with_realtime);
        devices.may_change = true;
        devices
    }

    /// Opens the file system as it is now, to find the structures to change.
    pub fn inspect(&self) -> Result<Inspector> {
        Inspector::open(self.devices())
    }

    /// Starts a change that keeps the file system sound.
    pub fn change(&self) -> Result<crate::write::Change> {
        crate::write::Change::new(self.data.clone(), self.devices())
    }

    fn device(&self, section: Section) -> Result<&dyn WritableDevice> {
        match section {
            Section::Data => Ok(&*self.data),
            Section::Log => self.log.as_deref().ok_or(Error::MissingDevice(Structure::LogDevice)),
            Section::Realtime => {
                self.realtime.as_deref().ok_or(Error::MissingDevice(Structure::RealtimeDevice))
            }
        }
    }

    /// Gives `object` other bytes of the same length.
    pub fn replace(&self, object: &mut Object, bytes: &[u8], care: Care) -> Result<()> {
        if bytes.len() != object.bytes.len() {
            return Err(invalid!("{} bytes cannot replace {}", bytes.len(), object.bytes.len()));
        }
        let mut changed = Object { bytes: bytes.to_vec(), ..object.clone() };
        // Where it was, since the change may have hit what tells the structure's form.
        if let Some(at) = object.checksum_offset().filter(|_| care != Care::Raw) {
            checksum::store(&mut changed.bytes, at, checksum::compute(bytes, at));
        }
        // xfs_db verifies an inode only as far as the block that holds it.
        let counts = |fault: &Fault| object.kind != Kind::Inode || fault.code != Code::WrongUuid;
        // A quota record's place says what its ID must be.
        let id = |bytes| QuotaRecord::view(bytes).map_or(0, |record| record.id.get());
        let moved = || {
            (object.kind == Kind::Quota).then(|| equal("id", id(bytes), id(&object.bytes)).err())?
        };
        let fault = || changed.fault().filter(counts).or_else(moved);
        if let Some(fault) = (care == Care::Verify).then(fault).flatten() {
            return Err(invalid!(
                "write error: {fault}; nothing was changed, and -d or -c would skip this test"
            ));
        }
        self.store(&changed)?;
        *object = changed;
        Ok(())
    }

    fn store(&self, object: &Object) -> Result<()> {
        let device = self.device(object.section)?;
        let mut rest = &object.bytes[..];
        for piece in &object.pieces {
            let (part, after) = rest.split_at((piece.end - piece.start) as usize);
            device.write_at(piece.start, part).map_err(Error::Write)?;
            rest = after;
        }
        device.sync().map_err(Error::Write)
    }

    /// Makes a structure's checksum right, or wrong as xfs_db's `crc -i` does.
    pub fn set_checksum(&self, object: &mut Object, right: bool) -> Result<()> {
        let at = object
            .checksum_offset()
            .ok_or_else(|| invalid!("type {} has no checksum", object.type_name()))?;
        let mut bytes = object.bytes.clone();
        let correct = checksum::compute(&object.bytes, at);
        let spoiled = checksum::stored(&bytes, at).swap_bytes().wrapping_add(1);
        checksum::store(
            &mut bytes,
            at,
            if right { correct } else { spoiled ^ u32::from(spoiled == correct) },
        );
        self.replace(object, &bytes, Care::Raw)
    }
}

impl fmt::Debug for Editor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Editor").field(&self.devices()).finish()
    }
}
