//! The root directories, and the files that hold metadata: that they exist and are what they should be.

use crate::check::context::Context;
use crate::check::inodes::unknown::UnknownInodes;
use crate::check::report::collector::Problem;
use crate::check::report::detail::Detail;
use crate::check::report::unchecked::Unchecked;
use crate::format::inode::{FileType, Flags, Inode, MetadataKind};
use crate::format::quota::QuotaKind;
use crate::format::verify::fault::{Verified, equal, require};
use crate::format::{Code, Features, Ino};
use crate::volume::metadata_files::realtime_files;
use crate::volume::{File, MetadataFile, Observer};
use crate::{Error, Place, Structure};

pub(crate) struct MetadataFiles {
    /// The root directory, then any metadata directory.
    pub roots: Vec<Ino>,
    files: Vec<MetadataFile>,
    /// Whether the list is known to be whole.
    pub complete: bool,
    /// Whether any quota is marked as matching the real usage.
    pub counts_quota: bool,
    quota_files: [Option<Ino>; 3],
}

impl MetadataFiles {
    pub(crate) fn find(context: &Context<'_>) -> Self {
        let volume = context.volume;
        let trusted = volume.primary_error().is_none();
        let listed = volume.metadata_files().ok();
        let mut found = Self {
            roots: [Some(volume.root()), volume.metadata_root()].into_iter().flatten().collect(),
            complete: listed.is_some() && (trusted || volume.metadata_root().is_some()),
            files: listed.unwrap_or_default(),
            counts_quota: trusted
                && QuotaKind::ALL.iter().any(|kind| kind.is_checked(volume.superblock())),
            quota_files: [None; 3],
        };
        found.quota_files = QuotaKind::ALL.map(|kind| found.inode(kind.into(), 0));
        found
    }

    pub(crate) fn inode(&self, kind: MetadataKind, group: u32) -> Option<Ino> {
        self.files
            .binary_search_by_key(&(kind, group), |file| (file.kind, file.group))
            .ok()
            .map(|at| self.files[at].inode)
    }

    /// The files whose one link is the superblock's.
    pub(crate) fn anchored(&self, context: &Context<'_>) -> impl Iterator<Item = Ino> {
        let in_superblock =
            if context.geometry.has(Features::METADIR) { &[] } else { &self.files[..] };
        in_superblock.iter().map(|file| file.inode)
    }

    #[inline]
    pub(crate) fn is_quota_file(&self, inode: Ino) -> bool {
        self.quota_files.contains(&Some(inode))
    }

    /// Verifies the flag that only one file may have.
    #[inline]
    pub(crate) fn verify_flags(&self, inode: &Inode<'_>) -> Verified {
        let is_bitmap = || {
            self.files.iter().any(|file| {
                (file.kind, file.inode) == (MetadataKind::RealtimeBitmap, inode.number())
            })
        };
        require(
            !inode.has(Flags::NEW_RT_BITMAP) || !self.complete || is_bitmap(),
            "newrtbm",
            1u8,
            "the flag only on the realtime bitmap",
        )
    }

    /// Opens a file that [`check`](Self::check) has nothing against.
    pub(crate) fn open<'a>(
        &self,
        context: &Context<'a>,
        unknown: &UnknownInodes,
        kind: MetadataKind,
        group: u32,
    ) -> Option<File<'a>> {
        let inode =
            self.inode(kind, group).filter(|&inode| !unknown.covers(context.geometry, inode))?;
        let file = context
            .volume
            .file(inode)
            .ok()
            .filter(|file| verify_role(context, file, kind, group).is_ok());
        if file.is_none() {
            context.skip(Unchecked::MetadataFile(kind));
        }
        file
    }

    pub(crate) fn check(&self, context: &Context<'_>, unknown: &UnknownInodes) {
        let volume = context.volume;
        let geometry = context.geometry;
        let in_superblock = volume.header_place(Structure::Superblock, 0);
        let open = |field: &'static str, inode: Ino| {
            if unknown.covers(geometry, inode) {
                return None;
            }
            match volume.file(inode) {
                Ok(file) => return Some(file),
                Err(error @ (Error::Read { .. } | Error::Cancelled)) => _ = context.failed(error),
                Err(_) => context
                    .report(Problem::new(in_superblock, Detail::DanglingField { field, inode })),
            }
            None
        };
        for (&root, (field, metadata)) in
            self.roots.iter().zip([("rootino", false), ("metadirino", true)])
        {
            // A copy of the superblock need not know where the roots are.
            if let Some(file) =
                volume.primary_error().is_none().then(|| open(field, root)).flatten()
            {
                let fits = file.file_type() == FileType::Directory
                    && file.inode().has(Flags::METADATA) == metadata
                    && file.inode().links() > 0;
                context.verify(
                    in_superblock,
                    require(fits, field, root, "a root directory")
                        .map_err(|fault| fault.code(Code::WrongFileType)),
                );
            }
        }
        if !self.complete {
            return context.skip(Unchecked::MetadataFiles);
        }
        for listed in &self.files {
            // In the metadata directory, an entry that leads nowhere is reported with the other entries.
            let file = if geometry.has(Features::METADIR) {
                volume.file(listed.inode).ok()
            } else {
                open(listed.kind.field(), listed.inode)
            };
            if let Some(file) = file.filter(|_| !unknown.covers(geometry, listed.inode)) {
                context.verify(
                    volume.inode_place(Structure::Inode, listed.inode),
                    verify_role(context, &file, listed.kind, listed.group),
                );
            }
        }
        // A hostile group count must not set the length of this loop.
        let missing = needed(context)
            .take(self.files.len() + 1)
            .find(|&(kind, group)| self.inode(kind, group).is_none());
        if let Some((kind, group)) = missing {
            let place = volume
                .metadata_root()
                .map_or(in_superblock, |root| Place::in_inode(Structure::Directory, root));
            context.report(Problem::new(place, Detail::MissingMetadataFile { kind, group }));
        }
    }
}

/// The files that the features and quota flags call for.
fn needed(context: &Context<'_>) -> impl Iterator<Item = (MetadataKind, u32)> {
    let sb = context.volume.superblock();
    let trusted = context.volume.primary_error().is_none();
    QuotaKind::ALL
        .into_iter()
        .filter(move |kind| trusted && kind.is_checked(sb))
        .map(|kind| (kind.into(), 0))
        .chain(realtime_files(context.geometry))
}

fn verify_role(context: &Context<'_>, file: &File<'_>, kind: MetadataKind, group: u32) -> Verified {
    let inode = file.inode();
    require(file.file_type() == FileType::Regular, "mode", inode.core().mode, "a regular file")?;
    require(
        !inode.has(Flags::REALTIME | Flags::REFLINK),
        "flags",
        inode.core().flags,
        "metadata that is neither realtime nor shared",
    )?;
    equal("nlinkv2", inode.links(), 1u8)?;
    // The kernel goes by a quota file's extents, and never sets its size.
    if kind < MetadataKind::RealtimeBitmap {
        equal("size", inode.size(), 0u8)?;
    }
    if context.geometry.has(Features::METADIR) {
        require(
            inode.metadata_kind() == Some(kind),
            "metatype",
            inode.core().old_links,
            "the kind that its name says",
        )?;
        if kind >= MetadataKind::RealtimeBitmap {
            equal("projid", inode.project(), group)?;
        }
    }
    Ok(())
}
