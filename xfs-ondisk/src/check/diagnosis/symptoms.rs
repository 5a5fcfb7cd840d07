//! A closer look at a damaged file system: what lies in the blocks that were found wrong?

use super::misplaced::{self, Sightings};
use crate::advice::Target;
use crate::check::{Report, Severity, Verdict};
use crate::device::{Device, Readers, Section, read_vec};
use crate::format::agf::{self, Agf};
use crate::format::quota::QuotaRecord;
use crate::format::reverse_map::Owner;
use crate::format::superblock::{self, Superblock};
use crate::format::v5::checksum;
use crate::format::v5::offsets::V5FieldOffsets;
use crate::format::verify::fault::Rule;
use crate::format::{Code, Features, Geometry, Group, Layout, Sector};
use crate::probe::superblock_at;
use crate::probe::superblock_at::group_behind;
use crate::volume::{DirEntry, File};
use crate::{Place, Structure, Volume};

const SMALLEST_READ: u32 = Sector::BYTES as u32;
/// How many of the suspect blocks are read again.
const MOST_EXAMINED: usize = 256;
/// So many can follow from one wrong pointer.
const FEW: usize = 32;
const LONGEST_RUN: u64 = 16 << 20;

#[derive(Default)]
pub(in crate::check) struct Symptoms {
    /// How many pages of 4 KiB hold something else than the metadata that they should.
    pub(super) suspects: usize,
    /// How many of those were read again, and which of these are zeroes.
    pub(super) examined: usize,
    pub(super) zeroed: Vec<u64>,
    /// How many bytes of zeroes there are in a row from the first of those on, up to [`LONGEST_RUN`].
    pub(super) first_zeroes: u64,
    pub(super) flipped: Vec<FlippedBit>,
    pub(super) sightings: Sightings,
    pub(super) shift: Option<Shift>,
    /// What was written over the start.
    pub(super) label: Option<&'static str>,
    /// Whether a copy has stood in for the first superblock.
    pub(super) went_by_a_copy: bool,
    /// The AGs whose free list is right if it has one slot fewer.
    pub(super) padded_free_lists: Vec<u32>,
    /// Whether any superblock could be used, whether it is of version 5, and whether the first lacks only its magic number.
    pub(super) has_superblock: bool,
    pub(super) has_checksums: bool,
    pub(super) lacks_only_signature: bool,
    pub(super) is_dump: bool,
    /// Whether the root directory was never made, or is seen to be empty.
    pub(super) has_no_names: bool,
    /// Where on its disk the device starts, if that goes on far enough for the whole file system.
    pub(super) fits_on_disk_at: Option<u64>,
}

pub(super) struct FlippedBit {
    pub structure: Structure,
    pub byte: u64,
    /// From the lowest.
    pub bit: u32,
}

/// Where a superblock says that the file system starts, if not at 0.
pub(super) struct Shift {
    pub start: i64,
    /// The file system at that start, for the command that checks it.
    pub target: Target,
    /// How much longer the device is than the file system.
    pub spare_bytes: i128,
}

impl Symptoms {
    pub(in crate::check) fn examine(
        volume: &Volume,
        as_on_disk: &Volume,
        report: &Report,
        suspects: &[(u64, Place)],
    ) -> Self {
        if report.verdict != Verdict::Damaged {
            return Self::default();
        }
        let geometry = volume.geometry();
        let suspects: Vec<_> =
            suspects.iter().copied().filter(|(_, place)| place.device == Section::Data).collect();
        let mut symptoms = Self {
            suspects: suspects.len(),
            label: volume.label_over_start().map(|label| label.name),
            went_by_a_copy: volume.primary_error().is_some(),
            padded_free_lists: padded_free_lists(volume, report),
            has_superblock: true,
            has_checksums: geometry.is_v5(),
            lacks_only_signature: volume.primary_error().is_some() && lacks_only_signature(volume),
            is_dump: volume.readers.devices.is_dump,
            has_no_names: volume.superblock().in_progress != 0 && has_no_names(volume),
            fits_on_disk_at: volume.readers.devices.on_disk.as_ref().and_then(|part| {
                let needed = geometry.bytes(geometry.data_blocks);
                let fits = |start: &u64| needed <= part.disk_size().saturating_sub(*start);
                part.only_start().filter(fits).filter(|_| part.size() < needed)
            }),
            ..Self::default()
        };
        for &(offset, place) in
            suspects.iter().step_by(suspects.len().div_ceil(MOST_EXAMINED).max(1))
        {
            // A replay shows a clean log in the real one's place.
            let source = if place.structure == Structure::Log { as_on_disk } else { volume };
            symptoms.examine_block(source, offset, place.structure);
        }
        if suspects.len() <= FEW {
            let is_contested = report.findings.iter().any(|it| it.code == Code::DoublyOwned);
            let is_real = |(offset, place): &&(u64, Place)| {
                !is_contested && is_its_own(volume, *offset, place)
            };
            symptoms.zeroed.retain(|zeroed| {
                suspects.iter().find(|it| it.0 == *zeroed).filter(is_real).is_some()
            });
        }
        symptoms.first_zeroes =
            symptoms.zeroed.first().map_or(0, |&at| zeroes_from(as_on_disk, at));
        // A device that starts at an AG starts with a sound superblock.
        let first_ag = group_behind(volume.data(), 0, geometry).filter(|&ag| ag > 0);
        let start =
            first_ag.and_then(|ag| i64::try_from(geometry.group_offset(Group::Ag(ag), 0)).ok());
        symptoms.shift = start.map(|start| Shift::new(&volume.readers, geometry, -start));
        // The search reads much, which a failing disk should be spared.
        let is_failing = report
            .findings
            .iter()
            .any(|it| it.code == Code::Unreadable && it.severity == Severity::Damage);
        let unexplained = suspects.len().saturating_sub(symptoms.flipped.len());
        let has_bad_log = suspects.iter().any(|(_, place)| place.structure == Structure::Log);
        if (unexplained > 1 || has_bad_log) && !is_failing && !volume.readers.devices.is_dump {
            symptoms.sightings = misplaced::around_damage(volume, &suspects);
        }
        symptoms
    }

    /// For a device on which a superblock was found that does not fit its start.
    pub(in crate::check) fn of_shift(readers: &Readers, start: i64, superblock_at: u64) -> Self {
        let Ok(found) = superblock_at::read(&readers.data, superblock_at) else {
            return Self::default();
        };
        Self {
            sightings: misplaced::around_headers(
                &readers.data,
                &found.geometry,
                &found.superblock,
                start,
            ),
            shift: Some(Shift::new(readers, &found.geometry, start)),

            ..Self::default()
        }
    }

    fn examine_block(&mut self, volume: &Volume, offset: u64, structure: Structure) {
        let geometry = volume.geometry();
        let length = match structure {
            Structure::Superblock | Structure::Agf | Structure::Agi | Structure::Agfl => {
                geometry.sector_size
            }
            Structure::Inode => geometry.inode_size,
            Structure::Directory => geometry.dir_block_size,
            Structure::Log => SMALLEST_READ,
            _ => geometry.block_size,
        };
        let Ok(mut bytes) = read_vec(volume.data(), offset, length.max(SMALLEST_READ) as usize)
        else {
            return;
        };
        self.examined += 1;
        if bytes.iter().all(|&byte| byte == 0) {
            self.zeroed.push(offset);
        } else if geometry.is_v5() {
            bytes.truncate(length as usize);
            let found = match structure {
                Structure::Log => crate::log::flipped_bit(volume.data(), offset),
                _ => flipped_bit(&mut bytes, structure),
            };
            self.flipped.extend(found.map(|(byte, bit)| FlippedBit {
                structure,
                byte: offset + byte as u64,
                bit,
            }));
        }
    }
}

impl Shift {
    fn new(readers: &Readers, geometry: &Geometry, start: i64) -> Self {
        let part = readers.devices.on_disk.as_ref();
        let first = part.and_then(|part| i64::try_from(part.only_start()?).ok());
        let spare_bytes =
            i128::from(readers.data.size()) - i128::from(geometry.bytes(geometry.data_blocks));
        // The true start may lie outside the partition, so it is given on the whole disk where that can be done.
        let own = &readers.devices.context.target;
        let (volume, base) = match first {
            Some(first) => (None, first),
            None => (own.volume.clone(), own.offset.unwrap_or(0)),
        };
        let target = Target { volume, offset: Some(base.saturating_add(start)), bytes: None };
        Self { start, target, spare_bytes }
    }
}

fn zeroes_from(volume: &Volume, offset: u64) -> u64 {
    const PIECE: usize = 64 << 10;
    let is_zeroes = |done: &u64| {
        read_vec(volume.data(), offset + done, PIECE)
            .is_ok_and(|it| it.iter().all(|&byte| byte == 0))
    };
    ((0..LONGEST_RUN).step_by(PIECE).take_while(is_zeroes).count() * PIECE) as u64
}

fn has_no_names(volume: &Volume) -> bool {
    let is_dots = |entry: DirEntry| matches!(entry.name.as_bytes(), b"." | b"..");
    let is_empty = |root: File<'_>| root.read_dir().all(|entry| entry.is_ok_and(is_dots));
    volume.inode_chunks(0).is_ok_and(|chunks| chunks.is_empty())
        || volume.file(volume.root()).is_ok_and(is_empty)
}

/// A wrong pointer finds zeroes too: in free space, or in a block of something else.
fn is_its_own(volume: &Volume, offset: u64, place: &Place) -> bool {
    let geometry = volume.geometry();
    let (ag, block) = geometry.split_offset(offset);
    let is_header = block < geometry.header_blocks(Group::Ag(ag));
    let is_fixed =
        [Structure::Superblock, Structure::Agf, Structure::Agi, Structure::Agfl, Structure::Log];
    if is_fixed.contains(&place.structure) {
        return true;
    }
    let is_free =
        volume.free_bytes(ag).is_ok_and(|free| free.iter().any(|it| it.contains(&offset)))
            || volume.free_list(ag).is_ok_and(|list| list.contains(&(block as u32)));
    // Without reverse maps that would take every inode.
    let owners =
        geometry.has(Features::REVERSE_MAP).then(|| volume.owners(Group::Ag(ag), block..block + 1));
    let is_anothers = owners.into_iter().flatten().flatten().any(|it| match it.owner {
        Owner::Inode(owner) => place.inode != Some(owner) || place.structure == Structure::Inode,
        Owner::Inodes => place.structure != Structure::Inode,
        _ => place.inode.is_some(),
    });
    !(is_header || is_free || is_anothers || volume.log_bytes().contains(&offset))
}

/// The one bit that would make the checksum right. By chance there is one in fewer than 1 of 8,000 blocks.
fn flipped_bit(bytes: &mut [u8], structure: Structure) -> Option<(usize, u32)> {
    const RECORD: usize = size_of::<QuotaRecord>();
    match structure {
        Structure::Inode => checksum::flipped_bit(bytes, V5FieldOffsets::INODE.crc),
        Structure::Quota => {
            bytes.chunks_exact_mut(RECORD).enumerate().find_map(|(index, record)| {
                checksum::flipped_bit(record, V5FieldOffsets::QUOTA_RECORD.crc)
                    .map(|(byte, bit)| (index * RECORD + byte, bit))
            })
        }
        _ => V5FieldOffsets::of_any_block(bytes)
            .and_then(|seal| checksum::flipped_bit(bytes, seal.crc))
            .or_else(|| {
                // The magic number says where the checksum is, so it cannot be found that way.
                let mut in_magic = [0, 1, 2, 3, 8, 9]
                    .into_iter()
                    .flat_map(|byte| (0..8).map(move |bit| (byte, bit)));
                in_magic.find(|&(byte, bit)| {
                    with_flip(bytes, byte, bit, |it| {
                        V5FieldOffsets::of_any_block(it).is_some_and(|seal| seal.error(it) == 0)
                    })
                })
            }),
    }
}

fn with_flip(bytes: &mut [u8], byte: usize, bit: u32, test: impl Fn(&[u8]) -> bool) -> bool {
    bytes[byte] ^= 1 << bit;
    let passes = test(bytes);
    bytes[byte] ^= 1 << bit;
    passes
}

/// The list is a ring. Before Linux 4.5, and in RHEL 7, 64-bit kernels wrapped it one slot early.
fn padded_free_lists(volume: &Volume, report: &Report) -> Vec<u32> {
    let geometry = volume.geometry();
    let is_padded = |offset| {
        let sector = read_vec(volume.data(), offset, geometry.sector_size as usize).ok()?;
        let header = Agf::view(&sector).ok().filter(|it| it.magic == agf::MAGIC)?;
        let [first, last, count] =
            [header.list_first, header.list_last, header.list_count].map(|it| u64::from(it.get()));
        let slots = geometry.agfl_slots() as u64 - 1;
        let is_sealed = V5FieldOffsets::of_block(&sector)?.error(&sector) == 0;
        (is_sealed && last < first && first < slots && count == slots - first + last + 1)
            .then(|| header.ag.get())
    };
    let wrong_counts = report.findings.iter().filter(|it| it.breaks(Rule::FreeListCount));
    wrong_counts.filter(|_| geometry.is_v5()).filter_map(|it| is_padded(it.place.offset?)).collect()
}

fn lacks_only_signature(volume: &Volume) -> bool {
    read_vec(volume.data(), 0, volume.geometry().sector_size as usize).is_ok_and(|mut sector| {
        sector[..4].copy_from_slice(&superblock::MAGIC.to_be_bytes());
        Superblock::parse(&sector).is_ok()
    })
}
