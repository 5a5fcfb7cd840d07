//! Follows whatever has destroyed metadata into the files beside it.
//!
//! Contents have no checksums, so an overwritten file reads like any other. But a wrong `dd` or
//! discard does not stop where the metadata does. So from each ruined block, this looks both ways for
//! as long as the same kind of bytes goes on.

use crate::device::read_vec;
use crate::format::unverified::magic;
use crate::format::{FsBlock, Ino, Sector};
use crate::inventory::facts::Facts;
use crate::inventory::inode_set::InodeSet;
use crate::{Result, Volume};
use std::collections::VecDeque;
use std::ops::Range;

/// So much of the space between two files is read. If the overwrite goes that far, it may cross all of it.
const LONGEST_LOOK: u64 = 1 << 20;
const PIECE: u64 = 16 << 10;
/// How many extents before a ruin are remembered.
const MOST_BEHIND: usize = 1 << 18;

#[derive(Default)]
pub(crate) struct Wipes {
    /// The files that the same bytes run into, and those that only begin with bytes of the same kind.
    pub reached: InodeSet,
    pub suspected: InodeSet,
    /// The first ruin from which an overwrite goes on for a length that nothing shows.
    pub open_ended: Option<Sector>,
    /// Whether zeroes lie in the place of some metadata.
    pub has_zeroes: bool,
}

/// What an end of a ruin has been overwritten with.
struct Fill {
    sector: Vec<u8>,
    /// Where that sector is.
    offset: u64,
    /// Whether the structure's first sector is gone too. If not, this may be its own, and is followed only if it is repeated or random.
    is_foreign: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Direction {
    Forward,
    Backward,
}

struct Search<'a> {
    /// As it is on the disk. A replay writes metadata into the middle of an overwrite.
    disk: &'a Volume,
    wipes: Wipes,
    /// The contents since the last ruin.
    behind: VecDeque<(Range<u64>, Ino)>,
    /// The overwrite that is being followed forward, and how far it is known to reach.
    ahead: Option<(Fill, u64)>,
}

pub(crate) fn follow(disk: &Volume, facts: &Facts) -> Result<Wipes> {
    let geometry = disk.geometry();
    let whole_sectors = |bytes: Range<u64>| {
        Sector::round_down(bytes.start)..bytes.end.next_multiple_of(Sector::BYTES)
    };
    let mut ruins: Vec<Range<u64>> = facts
        .ruins
        .iter()
        .cloned()
        .chain(facts.slots.overwritten(geometry))
        .filter(|it| !it.is_empty())
        .map(whole_sectors)
        .collect();
    ruins.sort_unstable_by_key(|ruin| ruin.start);
    ruins.dedup_by(|next, ruin| {
        let touches = next.start <= ruin.end;
        if touches {
            ruin.end = ruin.end.max(next.end);
        }
        touches
    });
    let mut search = Search { disk, wipes: Wipes::default(), behind: VecDeque::new(), ahead: None };
    if ruins.is_empty() || disk.readers.devices.is_dump {
        return Ok(search.wipes);
    }
    let mut ruins = ruins.into_iter().peekable();
    facts.records.each_claim(|claim| {
        if claim.content_sectors == 0 || claim.is_realtime() || claim.is_unlinked {
            return;
        }
        let start = geometry.block_offset(FsBlock(claim.start));
        while let Some(ruin) = ruins.next_if(|ruin| ruin.start <= start) {
            search.meet_ruin(ruin);
        }
        search.meet_contents(
            start..start + u64::from(claim.content_sectors) * Sector::BYTES,
            claim.inode(),
        );
    })?;
    ruins.take(1).for_each(|ruin| search.meet_ruin(ruin));
    Ok(search.wipes)
}

fn is_zero(sector: &[u8]) -> bool {
    sector.iter().all(|&byte| byte == 0)
}

/// 512 random bytes have about 220 different values, and text or metadata far fewer.
fn is_random(sector: &[u8]) -> bool {
    let mut seen = [false; 256];
    sector.iter().for_each(|&byte| seen[usize::from(byte)] = true);
    seen.iter().filter(|&&is_seen| is_seen).count() > 180
}

impl Fill {
    /// Whether `sector` may be more of the same overwrite.
    fn may_go_on_in(&self, sector: &[u8]) -> bool {
        let is_noise =
            || !is_zero(&self.sector) && !is_zero(sector) && magic::start_of(sector).is_none();
        self.sector == sector || (self.is_foreign || is_random(&self.sector)) && is_noise()
    }
}

impl Search<'_> {
    /// A sector that cannot be read is no evidence. Whoever needs it reports it.
    fn sector_at(&self, offset: u64) -> Option<Vec<u8>> {
        read_vec(self.disk.data(), Sector::round_down(offset), Sector::LEN).ok()
    }

    fn meet_ruin(&mut self, ruin: Range<u64>) {
        let fill_at = |offset: u64, is_foreign| {
            let sector = self.sector_at(offset).filter(|it| magic::start_of(it).is_none())?;
            Some(Fill { sector, offset, is_foreign })
        };
        let first = fill_at(ruin.start, true);
        self.ahead = fill_at(ruin.end - 1, first.is_some()).map(|fill| (fill, ruin.end));
        let behind = std::mem::take(&mut self.behind);
        let Some(fill) = first else { return };
        self.wipes.has_zeroes |= is_zero(&fill.sector);
        let mut edge = Some(ruin.start);
        for (bytes, inode) in behind.iter().rev() {
            edge =
                edge.and_then(|edge| self.enter(&fill, edge, bytes, *inode, Direction::Backward));
        }
        if edge.is_some() && behind.len() == MOST_BEHIND {
            self.wipes.open_ended.get_or_insert(Sector::containing(ruin.start));
        }
    }

    #[inline]
    fn meet_contents(&mut self, bytes: Range<u64>, inode: Ino) {
        if let Some((fill, edge)) = self.ahead.take() {
            self.ahead =
                self.enter(&fill, edge, &bytes, inode, Direction::Forward).map(|edge| (fill, edge));
        }
        if self.behind.len() == MOST_BEHIND {
            self.behind.pop_front();
        }
        self.behind.push_back((bytes, inode));
    }

    /// Follows an overwrite from `edge` into a file's contents. Returns the new edge if it comes out on the other side.
    fn enter(
        &mut self,
        fill: &Fill,
        edge: u64,
        bytes: &Range<u64>,
        inode: Ino,
        direction: Direction,
    ) -> Option<u64> {
        let (gap, near, far, new_edge) = match direction {
            Direction::Forward => {
                (edge..bytes.start, bytes.start, bytes.end - 1, edge.max(bytes.end))
            }
            Direction::Backward => {
                (bytes.end..edge, bytes.end - 1, bytes.start, edge.min(bytes.start))
            }
        };
        let sector = self.sector_at(near).filter(|it| fill.may_go_on_in(it))?;
        if !self.crosses(gap.clone(), fill, direction) {
            return None;
        }
        if sector == fill.sector {
            self.wipes.reached.insert(inode);
            return self.sector_at(far).filter(|it| *it == fill.sector).map(|_| new_edge);
        }
        // Other bytes in the ruin alone, with different contents beside them, say nothing of those.
        if !gap.is_empty() || is_random(&sector) && is_random(&fill.sector) {
            self.wipes.suspected.insert(inode);
            self.wipes.open_ended.get_or_insert(Sector::containing(fill.offset));
        }
        None
    }

    /// Whether `fill` goes on through `gap`, as far as it is looked at.
    fn crosses(&self, gap: Range<u64>, fill: &Fill, direction: Direction) -> bool {
        let length = gap.end.saturating_sub(gap.start).min(LONGEST_LOOK);
        (0..length).step_by(PIECE as usize).all(|done| {
            let size = PIECE.min(length - done);
            let start = match direction {
                Direction::Forward => gap.start + done,
                Direction::Backward => gap.end - done - size,
            };
            let piece = read_vec(self.disk.data(), start, size as usize);
            piece.is_ok_and(|piece| piece.chunks(Sector::LEN).all(|it| fill.may_go_on_in(it)))
        })
    }
}
