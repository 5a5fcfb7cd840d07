//! The commands of `db` that show the structure which a finding is about.

use crate::format::{Group, Sector};
use crate::{Place, Structure, Volume};

pub(crate) fn commands(place: &Place, volume: Option<&Volume>) -> Vec<String> {
    let ag = match place.group {
        Some(Group::Ag(ag)) => ag,
        _ => 0,
    };
    let realtime = matches!(place.group, Some(Group::Realtime(_)));
    let inode = place.inode.map(|inode| format!("inode {inode}"));
    // A tree's root in an inode has the inode's own offset.
    let in_inode =
        volume.zip(place.inode).map(|(volume, inode)| volume.geometry().inode_offset(inode));
    let sector = place.offset.filter(|&offset| Some(offset) != in_inode).map(Sector::containing);
    let tree = |kind: &str, header: &str, root: &str| match (sector, &inode) {
        (Some(sector), _) => inode
            .iter()
            .cloned()
            .chain([format!("daddr {sector}"), format!("type {kind}"), "print".into()])
            .collect(),
        (None, Some(inode)) => vec![inode.clone(), "print".into()],
        (None, None) if realtime => vec!["ls -m /rtgroups".into()],
        (None, None) => vec![format!("{header} {ag}"), format!("addr {root}"), "btdump -i".into()],
    };
    let header = |name: &str| vec![format!("{name} {ag}"), "print".into()];
    match (place.structure, &inode, place.file_block) {
        (Structure::Attributes, Some(inode), Some(block)) => {
            vec![inode.clone(), format!("ablock {block}"), "print".into()]
        }
        (_, Some(inode), Some(block)) => {
            vec![inode.clone(), format!("dblock {block}"), "print".into()]
        }
        (Structure::FreeSpaceByBlock, ..) => tree("bnobt", "agf", "bnoroot"),
        (Structure::FreeSpaceBySize, ..) => tree("cntbt", "agf", "cntroot"),
        (Structure::InodeBtree, ..) => tree("inobt", "agi", "root"),
        (Structure::FreeInodeBtree, ..) => tree("finobt", "agi", "free_root"),
        (Structure::ReverseMapBtree, ..) => {
            tree(if realtime { "rtrmapbt" } else { "rmapbt" }, "agf", "rmaproot")
        }
        (Structure::RefcountBtree, ..) => {
            tree(if realtime { "rtrefcntbt" } else { "refcntbt" }, "agf", "refcntroot")
        }
        (Structure::DataMap, ..) => tree("bmapbtd", "", ""),
        (Structure::AttributeMap, ..) => tree("bmapbta", "", ""),
        (Structure::Directory, Some(inode), None) => {
            vec![inode.clone(), "print".into(), "ls".into()]
        }
        (_, Some(inode), None) => vec![inode.clone(), "print".into()],
        (Structure::Agf, ..) => header("agf"),
        (Structure::Agi, ..) => header("agi"),
        (Structure::Agfl, ..) => header("agfl"),
        (Structure::RealtimeSuperblock, ..) => vec!["rtsb".into(), "print".into()],
        (Structure::Space, ..) if !realtime => match sector {
            Some(sector) => {
                vec!["blockget -n".into(), format!("daddr {sector}"), "blockuse -n".into()]
            }
            None => header("agf"),
        },
        (Structure::Log, ..)
            if sector.is_some()
                && volume.is_some_and(|volume| volume.geometry().log_start.is_some()) =>
        {
            vec![format!("daddr {}", sector.unwrap_or(Sector(0))), "print".into()]
        }
        _ => header("sb"),
    }
}
