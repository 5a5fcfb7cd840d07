//! From the kernel's 64 bytes to an [`Event`].

use super::{Condition, Event, EventKind, FileOperation, ShutdownReasons};
use crate::kernel::read;
use crate::{
    Ag, AgParts, Device, Errno, FsParts, Inode, InodeParts, Parts, RtGroup, RtGroupParts,
    SectorRange,
};
use std::time::{Duration, SystemTime};
use xfs_health_sys::*;

impl Event {
    /// The size of an event as the kernel writes it.
    pub const SIZE: usize = size_of::<xfs_health_monitor_event>();

    /// Decodes an event, for those who read a monitor's descriptor themselves. Any bytes will do.
    pub fn from_bytes(bytes: &[u8; Self::SIZE]) -> Self {
        let raw = read::<xfs_health_monitor_event>(bytes).unwrap_or_default();
        let payload = *bytes[std::mem::offset_of!(xfs_health_monitor_event, e)..]
            .first_chunk()
            .unwrap_or(&[0; 32]);
        let unknown = EventKind::Unknown { domain: raw.domain, kind: raw.r#type, payload };
        let time = SystemTime::UNIX_EPOCH
            .checked_add(Duration::from_nanos(raw.time_ns))
            .unwrap_or(SystemTime::UNIX_EPOCH);
        Self { time, kind: kind(raw.domain, raw.r#type, &payload).unwrap_or(unknown) }
    }
}

fn kind(domain: u32, kind: u32, payload: &[u8]) -> Option<EventKind> {
    let metadata =
        |condition| Some(EventKind::Metadata { condition, parts: parts(domain, payload)? });
    let file_error = |operation| {
        let range = read::<xfs_health_monitor_filerange>(payload)
            .filter(|_| domain == XFS_HEALTH_MONITOR_DOMAIN_FILERANGE)?;
        let error = Errno((range.error as i32).wrapping_abs());
        Some(EventKind::FileError {
            operation,
            inode: Inode::new(range.ino, range.r#gen),
            offset: range.pos,
            length: range.len,
            error,
        })
    };
    let of_mount = domain == XFS_HEALTH_MONITOR_DOMAIN_MOUNT;
    match kind {
        XFS_HEALTH_MONITOR_TYPE_RUNNING if of_mount => Some(EventKind::Running),
        XFS_HEALTH_MONITOR_TYPE_LOST if of_mount => {
            Some(EventKind::Lost { count: read::<xfs_health_monitor_lost>(payload)?.count })
        }
        XFS_HEALTH_MONITOR_TYPE_UNMOUNT if of_mount => Some(EventKind::Unmount),
        XFS_HEALTH_MONITOR_TYPE_SHUTDOWN if of_mount => Some(EventKind::Shutdown {
            reasons: ShutdownReasons::from_bits_retain(
                read::<xfs_health_monitor_shutdown>(payload)?.reasons,
            ),
        }),
        XFS_HEALTH_MONITOR_TYPE_SICK => metadata(Condition::Sick),
        XFS_HEALTH_MONITOR_TYPE_CORRUPT => metadata(Condition::Corrupt),
        XFS_HEALTH_MONITOR_TYPE_HEALTHY => metadata(Condition::Healthy),
        XFS_HEALTH_MONITOR_TYPE_MEDIA_ERROR => {
            let device = match domain {
                XFS_HEALTH_MONITOR_DOMAIN_DATADEV => Device::Data,
                XFS_HEALTH_MONITOR_DOMAIN_LOGDEV => Device::Log,
                XFS_HEALTH_MONITOR_DOMAIN_RTDEV => Device::Realtime,
                _ => return None,
            };
            let media = read::<xfs_health_monitor_media>(payload)?;
            Some(EventKind::MediaError {
                range: SectorRange::of(
                    device,
                    media.daddr..media.daddr.saturating_add(media.bbcount),
                ),
            })
        }
        XFS_HEALTH_MONITOR_TYPE_BUFREAD => file_error(FileOperation::BufferedRead),
        XFS_HEALTH_MONITOR_TYPE_BUFWRITE => file_error(FileOperation::BufferedWrite),
        XFS_HEALTH_MONITOR_TYPE_DIOREAD => file_error(FileOperation::DirectRead),
        XFS_HEALTH_MONITOR_TYPE_DIOWRITE => file_error(FileOperation::DirectWrite),
        XFS_HEALTH_MONITOR_TYPE_DATALOST => file_error(FileOperation::DataLost),
        _ => None,
    }
}

fn parts(domain: u32, payload: &[u8]) -> Option<Parts> {
    let group = read::<xfs_health_monitor_group>(payload)?;
    let file = read::<xfs_health_monitor_inode>(payload)?;
    Some(match domain {
        XFS_HEALTH_MONITOR_DOMAIN_FS => Parts::FileSystem {
            parts: FsParts::from_bits_retain(read::<xfs_health_monitor_fs>(payload)?.mask),
        },
        XFS_HEALTH_MONITOR_DOMAIN_AG => {
            Parts::Ag { group: Ag(group.gno), parts: AgParts::from_bits_retain(group.mask) }
        }
        XFS_HEALTH_MONITOR_DOMAIN_RTGROUP => Parts::RtGroup {
            group: RtGroup(group.gno),
            parts: RtGroupParts::from_bits_retain(group.mask),
        },
        XFS_HEALTH_MONITOR_DOMAIN_INODE => Parts::Inode {
            inode: Inode::new(file.ino, file.r#gen),
            parts: InodeParts::from_bits_retain(file.mask),
        },
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn text(domain: u32, kind: u32, payload: [u32; 2]) -> String {
        let mut bytes = [0; Event::SIZE];
        for (at, word) in [(0, domain), (4, kind), (16, payload[0]), (20, payload[1])] {
            bytes[at..at + 4].copy_from_slice(&word.to_ne_bytes());
        }
        Event::from_bytes(&bytes).to_string()
    }

    #[test]
    fn domains_go_by_their_numbers_and_not_the_order_of_the_manual() {
        assert_eq!(text(3, 4, [1 << 4, 9]), "corrupt: directory entries of inode 0");
        assert_eq!(text(4, 3, [1 << 1, 9]), "sick: bitmap of realtime group 9");
        assert_eq!(text(6, 7, [0, 0]), "media error: sector 0 of the realtime device");
        assert_eq!(text(7, 7, [0, 0]), "media error: sector 0 of the log device");
    }

    #[test]
    fn what_a_newer_kernel_says_survives() {
        assert_eq!(text(2, 3, [1 << 1 | 1 << 20, 3]), "sick: AGF, unknown (0x100000) of AG 3");
        assert_eq!(text(9, 5, [0, 0]), "an unknown event of domain 9 and type 5");
        assert_eq!(text(0, 13, [0, 0]), "an unknown event of domain 0 and type 13");
    }
}
