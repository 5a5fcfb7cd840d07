//! Every command: its name, its options, and what runs it. No other file lists them.
//!
//! A row has the name and any aliases, the usage, `[options, fewest operands, most operands]`, the
//! function, and the summary. A command that can work on changes that are not written yet then says so.

use super::args::Syntax;
use super::session::{Batching, Command};
use super::{
    attributes, computing, files, moving, printing, reservations, scanning, summary, survey,
    utility,
};
use crate::db::Kind;
use crate::format::inode::Fork;

#[cfg(feature = "write")]
use super::{allocating, expert};
#[cfg(not(feature = "write"))]
use super::{read_only as allocating, read_only as expert};

const ANY: usize = usize::MAX;

macro_rules! commands {
    ($($name:literal $(| $alias:literal)* $usage:literal [$options:literal, $least:literal, $most:expr]
        $run:expr, $summary:literal $(, $batching:ident)?;)*) => {
        pub(super) static COMMANDS: &[Command] = &[$(Command {
            syntax: Syntax { name: $name, usage: $usage, options: $options, operands: ($least, $most) },
            aliases: &[$($alias),*],
            summary: $summary,
            batching: [$(Batching::$batching,)? Batching::Ends][0],
            run: $run,
        }),*];
    };
}

commands! {
    "ablock" "BLOCK" ["", 1, 1] |session, args| moving::file_block(session, args, Fork::Attributes),
        "go to a block of the current inode's attribute fork";
    "addr" | "a" "[FIELD]" ["", 0, 1] moving::addr, "go where a field points, or show the position";
    "agf" "[AG]" ["", 0, 1] |session, args| moving::header(session, args, Kind::Agf), "go to an AG's free-space header";
    "agfl" "[AG]" ["", 0, 1] |session, args| moving::header(session, args, Kind::Agfl), "go to an AG's free list";
    "agi" "[AG]" ["", 0, 1] |session, args| moving::header(session, args, Kind::Agi), "go to an AG's inode header";
    "agresv" "[AG]..." ["", 0, ANY] scanning::agresv, "show the blocks that AGs set aside for their btrees";
    "attr_get" "[-r|-s|-u|-p|-Z] NAME" ["r s u p Z", 1, 1] attributes::attr_get, "print the value of an attribute of the current inode";
    "attr_list" "[-r|-s|-u|-p|-Z] [-v]" ["r s u p Z v", 0, 0] attributes::attr_list, "list the attributes of the current inode in one namespace";
    "attr_remove" "[-r|-s|-u|-p|-Z] [-n] [-V FILE] -N FILE | NAME" ["r s u p Z n N: V: v:", 0, 2] allocating::attr_remove,
        "remove an attribute from the current inode", Joins;
    "attr_set" "[-r|-s|-u|-p|-Z] [-n] [-R|-C] [-v LENGTH | -V FILE] -N FILE | NAME [VALUE]" ["r s u p Z n R C N: V: v:", 0, 2]
        allocating::attr_set, "set an attribute of the current inode", Queues;
    "back" | "b" "" ["", 0, 0] moving::back, "go to the position before this one in the ring";
    "blockfree" "" ["", 0, 0] survey::blockfree, "forget what blockget found";
    "blockget" | "check" "[-npsv] [-b BLOCK]... [-i INODE]..." ["n p s t v b: i:", 0, 0] survey::blockget,
        "check all metadata, and prepare for blockuse and, with -n, for ncheck";
    "blocktrash" "[-0|-1|-2|-3] [-z] [-n COUNT] [-o [+]BIT] [-s SEED] [-x MIN] [-y MAX] [-t TYPE]..."
        ["0 1 2 3 z n: o: s: t: x: y:", 0, 0] expert::blocktrash, "damage runs of bits in random blocks, or with -z in this one";
    "blockuse" "[-n] [-c COUNT]" ["n c:", 0, 0] survey::blockuse, "show what the current block and those after it are used for";
    "bmap" "[-a] [-d] [BLOCK [LENGTH]]" ["a d", 0, 2] files::bmap, "list the current inode's extents";
    "bmapinflate" "[-e] [-d BYTES] [-n COPIES]" ["e d: n:", 0, 0] allocating::bmapinflate,
        "repeat the current file's only extent, which leaves the file system in need of repair";
    "btdump" "[-a] [-i]" ["a i", 0, 0] printing::btdump, "print the records below this btree block or inode; with -i, the nodes too";
    "btheight" "[-b BLOCK_SIZE] -n RECORDS [-w max|avg|min|absmax] TREE..." ["b: n: w:", 1, ANY] computing::btheight,
        "work out how large a btree of so many records is";
    "convert" "FORM NUMBER [FORM NUMBER]... FORM" ["", 3, 9] computing::convert, "say an address in another form";
    "crc" "[-i|-r|-v]" ["i r v", 0, 0] printing::crc, "verify this structure's checksum; with -i spoil it, with -r mend it";
    "daddr" "[-l|-r] [SECTOR]" ["l r", 0, 1] moving::daddr, "go to a 512-byte sector, or show the current one";
    "dblock" "BLOCK" ["", 1, 1] |session, args| moving::file_block(session, args, Fork::Data),
        "go to a block of the current inode's data fork";
    "debug" "[FLAGS]" ["", 0, 1] utility::debug, "show or set the debug flags, which change nothing here";
    "dquot" "[-g|-p|-u] ID" ["g p u", 1, 1] moving::dquot, "go to the quota record of a group, project or user";
    "dump_iunlinked" "[-a AG] [-b BUCKET] [-q] [-v]" ["a: b: q v", 0, 0] scanning::dump_iunlinked,
        "list the inodes that were deleted while open";
    "echo" "[WORD]..." ["", 0, ANY] utility::echo, "print the words";
    "forward" | "f" "" ["", 0, 0] moving::forward, "go to the position after this one in the ring";
    "frag" "[-adflqRrv]" ["a d f l q R r v", 0, 0] scanning::frag, "count how many more extents files have than they need";
    "freesp" "[-bcds] [-A ALIGNMENT] [-a AG]... [-e WIDTH | -m BASE | -H START...]" ["b c d s A: a: e: h: H: m:", 0, 0] scanning::freesp,
        "show free space by the length of its runs";
    "fsblock" | "fsb" "[BLOCK]" ["", 0, 1] moving::fsblock, "go to a block, or show the current one";
    "fsmap" "[-r] [FIRST [LAST]]" ["r", 0, 2] scanning::fsmap, "list the reverse maps of these blocks";
    "fuzz" "[-c|-d] FIELD zeroes|ones|firstbit|middlebit|lastbit|add|sub|random" ["c d", 2, 2] expert::fuzz, "damage a field";
    "hash" "[-d | -p PARENT] NAME..." ["d p:", 1, ANY] computing::hash, "hash names as attributes, entries (-d) or parent pointers (-p)";
    "hashcoll" "[-a] [-n COUNT] [-p PATH] [-s SEED] -i | NAME..." ["a i n: p: s:", 0, ANY] computing::hashcoll,
        "print other names with the same hash, each before a NUL";
    "help" | "?" "[COMMAND]" ["", 0, 1] utility::help, "describe one command, or all";
    "info" "" ["", 0, 0] summary::info, "show the geometry, as mkfs.xfs does";
    "inode" "[INODE]" ["", 0, 1] moving::inode, "go to an inode, or show the current one", Joins;
    "iunlink" "[-n COUNT]" ["n:", 0, 0] allocating::iunlink, "make files that have no name", Joins;
    "label" "[LABEL | --]" ["", 0, 1] summary::label, "show, set or clear the label";
    "link" "[-m] [-t TYPE] -i INODE | -p PATH  NAME" ["m i: p: t:", 1, 1] allocating::link, "give a file a name in the current directory", Joins;
    "log" "[start FILE | stop]" ["", 0, 2] utility::log, "copy the output to a file too";
    "logblock" "[BLOCK]" ["", 0, 1] moving::logblock, "go to a block of the log, or show the current one";
    "logformat" "[-c CYCLE] [-s STRIPE_BYTES]" ["c: s:", 0, 0] expert::logformat, "write the log anew, empty";
    "logres" "" ["", 0, 0] reservations::logres, "list what each kind of transaction reserves of the log";
    "ls" | "l" "[-i] [-m] [PATH]..." ["i m", 0, ANY] files::ls, "list directories, or with -i show inode numbers";
    "makecfg" "[FILE]" ["", 0, 1] reservations::makecfg, "write the mkfs.xfs configuration for a file system with these features";
    "metadump" "[-aegow] [-m LONGEST_EXTENT] [-v 1|2] [--keep-log|--drop-log] FILE|-" ["a e g o w m: v: keep-log drop-log", 1, 1]
        files::metadump, "copy all metadata to a file, with names hidden unless -o is given";
    "ncheck" "[-s] [-i INODE]..." ["s i:", 0, 0] survey::ncheck, "list inodes with a path of each";
    "parent" "[-m] [PATH]..." ["m", 0, ANY] attributes::parent, "list the parent pointers of files";
    "path" "[-m] PATH" ["m", 1, 1] files::path, "go to the inode at a path; with -m, in the metadata directory", Joins;
    "pop" "" ["", 0, 0] moving::pop, "go back to the position that push saved";
    "print" | "p" "[FIELD]..." ["", 0, ANY] printing::print, "print these fields, or all; such as core.size or recs[1-3].startblock";
    "push" "[COMMAND]" ["", 0, ANY] moving::push, "save the position, then run the command";
    "quit" | "q" "" ["", 0, 0] utility::quit, "end the session";
    "rdump" "[-s] [PATH]... FOLDER" ["s", 1, ANY] files::rdump, "copy files out, as `xfs-health rescue` does";
    "rgresv" "[GROUP]..." ["", 0, ANY] reservations::rgresv, "show the space that realtime groups keep for their btrees";
    "ring" "[SLOT]" ["", 0, 1] moving::ring, "list the recent positions, or go to one";
    "rtblock" "[BLOCK]" ["", 0, 1] moving::rtblock, "go to a block of the realtime device, or show the current one";
    "rtconvert" "FORM NUMBER [FORM NUMBER]... FORM" ["", 3, 9] reservations::rtconvert, "convert an address on the realtime device";
    "rtextent" "[EXTENT]" ["", 0, 1] moving::rtextent, "go to an extent of the realtime device, or show the current one";
    "rtsb" "" ["", 0, 0] moving::rtsb, "go to the realtime superblock";
    "sb" "[AG]" ["", 0, 1] |session, args| moving::header(session, args, Kind::Superblock), "go to an AG's superblock";
    "source" "FILE" ["", 1, 1] utility::source, "run the commands in a file";
    "stack" "" ["", 0, 0] moving::stack, "list the current position and the saved ones";
    "timelimit" "[--classic|--bigtime] [--compact|--pretty]" ["classic bigtime compact pretty", 0, 0] summary::timelimit,
        "show the range of timestamps and quota timers";
    "type" "[TYPE]" ["", 0, 1] moving::set_type, "read this position as another type, or list the types";
    "unlink" "NAME" ["", 1, 1] allocating::unlink, "take a name from the current directory", Joins;
    "untorn_write_max" "-b BLOCKS | -l BYTES" ["b: l:", 0, 0] reservations::untorn_write_max,
        "relate the size of an untorn write to what it reserves of the log";
    "uuid" "[UUID|generate|nil|rewrite|restore]" ["", 0, 1] summary::uuid, "show or set the UUID";
    "version" "[FEATURE | VERSIONNUM FEATURES2]" ["", 0, 2] summary::version, "name the features, or add one to a v4 file system";
    "write" "[-c|-d] FIELD VALUE | OPERATION [NUMBER]... | STRING" ["c d", 0, 5] expert::write,
        "change a field, raw data, or a v4 symlink; -d skips the verifier, and -c the checksum too";
}
