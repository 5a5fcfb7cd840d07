//! XFS's ioctls, each as a safe function.

use super::read;
use super::{Call, checked};
use std::os::fd::{AsRawFd, BorrowedFd};
use xfs_health_sys::*;

/// # Safety
///
/// `argument` must be what `request` takes, with room for all that its counts announce, and any
/// address in it must be that of live memory which the kernel may write.
pub(super) unsafe fn ioctl<T>(
    fd: BorrowedFd<'_>,
    request: u32,
    argument: &mut T,
) -> Call<libc::c_int> {
    // SAFETY: the caller's promise.
    checked(unsafe { libc::ioctl(fd.as_raw_fd(), request as _, std::ptr::from_mut(argument)) })
}

/// An ioctl whose argument is one structure with no addresses in it.
macro_rules! simple {
    ($($name:ident($request:ident, $type:ty);)*) => {$(
        pub(crate) fn $name(fd: BorrowedFd<'_>, mut argument: $type) -> Call<$type> {
            // SAFETY: the argument is the request's own structure, or starts with it.
            unsafe { ioctl(fd, $request, &mut argument) }.map(|_| argument)
        }
    )*};
}

simple! {
    geometry(XFS_IOC_FSGEOMETRY, xfs_fsop_geom);
    old_geometry(XFS_IOC_FSGEOMETRY_V4, xfs_fsop_geom);
    ag_geometry(XFS_IOC_AG_GEOMETRY, xfs_ag_geometry);
    rt_group_geometry(XFS_IOC_RTGROUP_GEOMETRY, xfs_rtgroup_geometry);
    scrub(XFS_IOC_SCRUB_METADATA, xfs_scrub_metadata);
    verify_media(XFS_IOC_VERIFY_MEDIA, xfs_verify_media);
    is_monitored(XFS_IOC_HEALTH_FD_ON_MONITORED_FS, xfs_health_file_on_monitored_fs);
}

fn address<T: ?Sized>(value: &mut T) -> u64 {
    std::ptr::from_mut(value).expose_provenance() as u64
}

pub(crate) fn scrub_vectors(
    fd: BorrowedFd<'_>,
    head: xfs_scrub_vec_head,
    vectors: &mut [xfs_scrub_vec],
) -> Call<()> {
    let count = u16::try_from(vectors.len()).map_err(|_| crate::Errno(libc::EINVAL))?;
    let mut head = xfs_scrub_vec_head { svh_nr: count, svh_vectors: address(vectors), ..head };
    // SAFETY: the address and count are those of `vectors`.
    unsafe { ioctl(fd, XFS_IOC_SCRUBV_METADATA, &mut head) }.map(drop)
}

/// A header, and room for the records that the kernel writes after it.
#[repr(C)]
pub(super) struct Batch<H, R, const N: usize> {
    pub header: H,
    pub records: [R; N],
}

impl<H, R: Copy + Default, const N: usize> Batch<H, R, N> {
    pub(super) fn new(header: H) -> Self {
        Self { header, records: [R::default(); N] }
    }

    fn take(&self, count: u32) -> Vec<R> {
        self.records[..N.min(count as usize)].to_vec()
    }
}

/// Up to `icount` inodes from `ino` on; at most a chunk's 64.
pub(crate) fn bulkstat(fd: BorrowedFd<'_>, request: xfs_bulk_ireq) -> Call<Vec<xfs_bulkstat>> {
    let mut batch = Batch::<_, xfs_bulkstat, 64>::new(xfs_bulk_ireq {
        icount: request.icount.min(64),
        ..request
    });
    // SAFETY: there is room for `icount` records.
    unsafe { ioctl(fd, XFS_IOC_BULKSTAT, &mut batch) }.map(|_| batch.take(batch.header.ocount))
}

pub(crate) fn inumbers(fd: BorrowedFd<'_>, request: xfs_bulk_ireq) -> Call<Vec<xfs_inumbers>> {
    let mut batch = Batch::<_, xfs_inumbers, 64>::new(xfs_bulk_ireq {
        icount: request.icount.min(64),
        ..request
    });
    // SAFETY: there is room for `icount` records.
    unsafe { ioctl(fd, XFS_IOC_INUMBERS, &mut batch) }.map(|_| batch.take(batch.header.ocount))
}

/// Exactly this inode, by the ioctl that all kernels have. Only what we use is filled in.
#[cfg(target_pointer_width = "64")]
pub(crate) fn old_bulkstat_single(fd: BorrowedFd<'_>, mut inode: u64) -> Call<xfs_bulkstat> {
    let mut stat = xfs_bstat::default();
    let mut request = xfs_fsop_bulkreq {
        lastip: address(&mut inode),
        icount: 1,
        ubuffer: address(&mut stat),
        ocount: 0,
    };
    // SAFETY: the addresses are those of the inode number and of room for one record.
    unsafe { ioctl(fd, XFS_IOC_FSBULKSTAT_SINGLE, &mut request) }?;
    let xfs_bstat { bs_ino, bs_gen, bs_mode, bs_sick, .. } = stat;
    Ok(xfs_bulkstat {
        bs_ino,
        bs_gen,
        bs_mode,
        bs_sick,
        bs_blocks: stat.bs_blocks as u64,
        bs_xflags: stat.bs_xflags.into(),
        ..Default::default()
    })
}

/// The chunks from inode `first` on, by the ioctl that all kernels have.
#[cfg(target_pointer_width = "64")]
pub(crate) fn old_inumbers(fd: BorrowedFd<'_>, first: u64) -> Call<Vec<xfs_inumbers>> {
    let mut last = first.saturating_sub(1);
    let mut groups = [xfs_inogrp::default(); 64];
    let mut count = 0i32;
    let mut request = xfs_fsop_bulkreq {
        lastip: address(&mut last),
        icount: 64,
        ubuffer: address(&mut groups),
        ocount: address(&mut count),
    };
    // SAFETY: the addresses are those of the cursor, of room for `icount` records, and of a count.
    unsafe { ioctl(fd, XFS_IOC_FSINUMBERS, &mut request) }?;
    let convert = |group: &xfs_inogrp| xfs_inumbers {
        xi_startino: group.xi_startino,
        xi_allocmask: group.xi_allocmask,
        ..Default::default()
    };
    Ok(groups.iter().take(count as usize).map(convert).collect())
}

#[cfg(not(target_pointer_width = "64"))]
pub(crate) fn old_bulkstat_single(_: BorrowedFd<'_>, _: u64) -> Call<xfs_bulkstat> {
    Err(crate::Errno(libc::ENOTTY))
}

#[cfg(not(target_pointer_width = "64"))]
pub(crate) fn old_inumbers(_: BorrowedFd<'_>, _: u64) -> Call<Vec<xfs_inumbers>> {
    Err(crate::Errno(libc::ENOTTY))
}

/// A file's extents from sector `offset` of a fork on.
pub(crate) fn extents(fd: BorrowedFd<'_>, offset: i64, flags: i32) -> Call<Vec<getbmapx>> {
    let request = getbmapx {
        bmv_offset: offset,
        bmv_length: -1,
        bmv_count: 129,
        bmv_iflags: flags,
        ..Default::default()
    };
    let mut batch = Batch::<_, getbmapx, 128>::new(request);
    // SAFETY: `bmv_count` is the header and the records together.
    unsafe { ioctl(fd, XFS_IOC_GETBMAPX, &mut batch) }
        .map(|_| batch.take(batch.header.bmv_entries as u32))
}

pub(crate) enum Parents {
    IsRoot,
    /// Each is a directory, and the file's name in it.
    Links(Vec<(crate::Inode, Vec<u8>)>),
}

/// Up to `most` of a file's links, or a few more.
pub(crate) fn parents(fd: BorrowedFd<'_>, handle: xfs_handle, most: usize) -> Call<Parents> {
    let mut buffer = vec![0u8; 16 << 10];
    let mut found = Vec::new();
    let mut request = xfs_getparents_by_handle { gph_handle: handle, ..Default::default() };
    while request.gph_request.gp_oflags & XFS_GETPARENTS_OFLAG_DONE == 0 && found.len() < most {
        buffer.fill(0);
        let gp_bufsize = buffer.len() as u32;
        let gp_buffer = address(&mut buffer[..]);
        request.gph_request =
            xfs_getparents { gp_bufsize, gp_buffer, gp_oflags: 0, ..request.gph_request };
        // SAFETY: the address and size are those of `buffer`.
        unsafe { ioctl(fd, XFS_IOC_GETPARENTS_BY_HANDLE, &mut request) }?;
        if request.gph_request.gp_oflags & XFS_GETPARENTS_OFLAG_ROOT != 0 {
            return Ok(Parents::IsRoot);
        }
        let mut rest = &buffer[..];
        let before = found.len();
        while let Some(record) =
            read::<xfs_getparents_rec>(rest).filter(|record| record.gpr_reclen != 0)
        {
            let name =
                rest[size_of_val(&record)..].split(|&byte| byte == 0).next().unwrap_or_default();
            let xfs_fid { fid_ino, fid_gen, .. } = record.gpr_parent.ha_fid;
            found.push((crate::Inode::new(fid_ino, fid_gen), name.to_vec()));
            rest = rest.get(record.gpr_reclen as usize..).unwrap_or_default();
        }
        if found.len() == before {
            break;
        }
    }
    Ok(Parents::Links(found))
}
