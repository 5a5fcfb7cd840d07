//! The parsers that the check spends its time in, each on a real block, beside its bare checksum.

use criterion::{Criterion, criterion_group, criterion_main};
use std::hint::black_box;
use xfs_health_dev::Image;
use xfs_ondisk::format::attr_leaf::AttrLeaf;
use xfs_ondisk::format::attr_short::ShortAttrs;
use xfs_ondisk::format::btree::{Node, Tree};
use xfs_ondisk::format::dir_data::DataBlock;
use xfs_ondisk::format::inode::{Fork, Inode};
use xfs_ondisk::format::reverse_map::ReverseMaps;
use xfs_ondisk::format::{Group, Origin};
use xfs_ondisk::{Devices, Volume};

fn parsers(criterion: &mut Criterion) {
    let image = Image::named("default.img");
    let volume = Volume::open(Devices::new(image.clone())).unwrap();
    let geometry = volume.geometry();
    let block_at =
        |offset: u64, owner| (image.bytes(offset, 4096), Origin { sector: offset / 512, owner });
    let first_block = |path, fork| {
        let file = volume.lookup(path).unwrap();
        block_at(geometry.block_offset(file.extents(fork).unwrap()[0].start), file.number().0)
    };

    let number = volume.lookup("/plain").unwrap().number();
    let bytes = image.bytes(geometry.inode_offset(number), 512);
    criterion.bench_function("inode: checksum alone", |bench| {
        bench.iter(|| crc32c::crc32c(black_box(&bytes)))
    });
    criterion.bench_function("inode", |bench| {
        bench.iter(|| {
            let inode = Inode::parse(black_box(&bytes), geometry, number).unwrap();
            inode.verify_details(geometry, inode.verify_shape(geometry).unwrap()).unwrap();
            ShortAttrs::parse(inode.fork(Fork::Attributes), geometry).unwrap().iter().count()
        })
    });

    let (block, origin) = first_block("/dir-leaf", Fork::Data);
    criterion.bench_function("block: checksum alone", |bench| {
        bench.iter(|| crc32c::crc32c(black_box(&block)))
    });
    criterion.bench_function("directory block", |bench| {
        bench.iter(|| {
            DataBlock::parse(black_box(&block), geometry, origin, false).unwrap().entries().count()
        })
    });

    let (block, origin) = first_block("/attr-leaf", Fork::Attributes);
    criterion.bench_function("attribute leaf", |bench| {
        bench.iter(|| AttrLeaf::parse(black_box(&block), geometry, origin).unwrap().iter().count())
    });

    let tree_block = |block: u64| block_at(geometry.group_offset(Group::Ag(0), block), 0);
    let (root, origin) = tree_block(volume.agf(0).unwrap().rmap_root.get().into());
    let (leaf, origin) = tree_block(
        Node::<ReverseMaps>::parse(&root, geometry, origin).unwrap().children().next().unwrap(),
    );
    criterion.bench_function("reverse-map leaf", |bench| {
        bench.iter(|| {
            let node = Node::<ReverseMaps>::parse(black_box(&leaf), geometry, origin).unwrap();
            node.records
                .iter()
                .all(|record| ReverseMaps::verify_record(record, geometry, Group::Ag(0)).is_ok())
        })
    });
}

criterion_group!(benches, parsers);
criterion_main!(benches);
