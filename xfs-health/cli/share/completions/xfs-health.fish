# Print an optspec for argparse to handle cmd's options that are independent of any subcommand.
function __fish_xfs_health_global_optspecs
    string join \n json h/help V/version
end

function __fish_xfs_health_needs_command
    # Figure out if the current invocation already has a command.
    set -l cmd (commandline -opc)
    set -e cmd[1]
    argparse -s (__fish_xfs_health_global_optspecs) -- $cmd 2>/dev/null
    or return
    if set -q argv[1]
        # Also print the command, so this can be used to figure out what it is.
        echo $argv[1]
        return 1
    end
    return 0
end

function __fish_xfs_health_using_subcommand
    set -l cmd (__fish_xfs_health_needs_command)
    test -z "$cmd"
    and return 1
    contains -- $cmd[1] $argv
end

complete -c xfs-health -n "__fish_xfs_health_needs_command" -l json -d 'Print JSON in place of text, one object a line'
complete -c xfs-health -n "__fish_xfs_health_needs_command" -s h -l help -d 'Print help'
complete -c xfs-health -n "__fish_xfs_health_needs_command" -s V -l version -d 'Print version'
complete -c xfs-health -n "__fish_xfs_health_needs_command" -f -a "check" -d 'Check all metadata of each XFS on a disk or in an image that is not mounted'
complete -c xfs-health -n "__fish_xfs_health_needs_command" -f -a "db" -d 'Look at the structures of an image, device or metadump, with xfs_db\'s commands'
complete -c xfs-health -n "__fish_xfs_health_needs_command" -f -a "log" -d 'Tell what was going on at a crash: what the log holds, and which files it changes'
complete -c xfs-health -n "__fish_xfs_health_needs_command" -f -a "rescue" -d 'Copy the files out of an XFS that need not be mountable'
complete -c xfs-health -n "__fish_xfs_health_needs_command" -f -a "repair" -d 'Show how an XFS can be repaired and what that would cost, or do it'
complete -c xfs-health -n "__fish_xfs_health_needs_command" -f -a "undo" -d 'Take a repair back, byte for byte'
complete -c xfs-health -n "__fish_xfs_health_needs_command" -f -a "fsck" -d 'Check an XFS, and repair it if asked to, with the flags and exit statuses of fsck(8)'
complete -c xfs-health -n "__fish_xfs_health_needs_command" -f -a "ls" -d 'List a directory of an XFS that need not be mountable'
complete -c xfs-health -n "__fish_xfs_health_needs_command" -f -a "cat" -d 'Print a file of an XFS that need not be mountable'
complete -c xfs-health -n "__fish_xfs_health_needs_command" -f -a "status" -d 'Show what the kernel has marked as sick or checked'
complete -c xfs-health -n "__fish_xfs_health_needs_command" -f -a "scrub" -d 'Have the kernel check all metadata of a mounted file system'
complete -c xfs-health -n "__fish_xfs_health_needs_command" -f -a "verify-media" -d 'Read every sector, and name the owners of those that are bad'
complete -c xfs-health -n "__fish_xfs_health_needs_command" -f -a "monitor" -d 'Print health events until the unmount or a signal'
complete -c xfs-health -n "__fish_xfs_health_needs_command" -f -a "acknowledge" -d 'Tell monitors that the I/O errors so far have been dealt with'
complete -c xfs-health -n "__fish_xfs_health_needs_command" -f -a "patrol" -d 'Scrub and scan every mounted XFS on a schedule, out of the way of other work'
complete -c xfs-health -n "__fish_xfs_health_needs_command" -f -a "mountpath" -d 'Keep track of which directories a storage server may use, on any file system'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand check" -l volume -d 'Which partition or logical volume: `2`, or `vg/lv`' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand check" -l offset -d 'The byte at which the file system starts, in the disk or in that volume' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand check" -l rt-dev -d 'The realtime device, if the file system has one: a file, or a volume of the same disk' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand check" -l log-dev -d 'The log, if it is on a device of its own: a file, or a volume of the same disk' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand check" -l bad-map -d 'The map file of GNU ddrescue: what it does not mark as finished counts as unreadable' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand check" -l html -d 'Also write the result as a web page, with a map of the disk' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand check" -l threads -d 'How many threads to use [default: one for each processor]' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand check" -l rate -d 'Read no more than this many MiB a second' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand check" -l memory -d 'Take at most this many MiB to find out which links and blocks are wrong [default: 64]' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand check" -l allow-backing-file -d 'Open the backing file that a qcow2 image names, wherever that is'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand check" -l all -d 'List every finding, and every file that is hurt or cut off'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand check" -l no-replay -d 'Do not replay the log in memory: if it needs replay, check nothing'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand check" -l json -d 'Print JSON in place of text, one object a line'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand check" -s h -l help -d 'Print help'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand db" -l volume -d 'Which partition or logical volume: `2`, or `vg/lv`' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand db" -l offset -d 'The byte at which the file system starts, in the disk or in that volume' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand db" -s c -d 'Run this command, then those of each further -c, and exit' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand db" -s l -l logdev -l log-dev -d 'The log, if it is on a device of its own' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand db" -s p -d 'The name for the prompt' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand db" -s R -l rtdev -l rt-dev -d 'The realtime device, if the file system has one' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand db" -l allow-backing-file -d 'Open the backing file that a qcow2 image names, wherever that is'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand db" -s f -d 'Has no effect: files and devices are told apart without it'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand db" -s F -d 'Go on even if it does not look like XFS'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand db" -s i -d 'Allow a file system that is mounted read-only'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand db" -s r -d 'Allow a file system that is mounted; what is shown may be stale'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand db" -s x -d 'Allow the commands that write, unless -r or -i is given'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand db" -l replay -d 'Show the file system as it is once its log is replayed, in memory'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand db" -l json -d 'Print JSON in place of text, one object a line'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand db" -s h -l help -d 'Print help'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand db" -s V -l version -d 'Print version'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand log" -l volume -d 'Which partition or logical volume: `2`, or `vg/lv`' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand log" -l offset -d 'The byte at which the file system starts, in the disk or in that volume' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand log" -l rt-dev -d 'The realtime device, if the file system has one: a file, or a volume of the same disk' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand log" -l log-dev -d 'The log, if it is on a device of its own: a file, or a volume of the same disk' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand log" -l allow-backing-file -d 'Open the backing file that a qcow2 image names, wherever that is'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand log" -l json -d 'Print JSON in place of text, one object a line'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand log" -s h -l help -d 'Print help'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand rescue" -l volume -d 'Which partition or logical volume: `2`, or `vg/lv`' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand rescue" -l offset -d 'The byte at which the file system starts, in the disk or in that volume' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand rescue" -l rt-dev -d 'The realtime device, if the file system has one: a file, or a volume of the same disk' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand rescue" -l log-dev -d 'The log, if it is on a device of its own: a file, or a volume of the same disk' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand rescue" -l files-from -d 'Copy only the paths in this file, which end in newlines or in NULs; `-` is standard input' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand rescue" -l bad-map -d 'The map file of GNU ddrescue: what it does not mark as finished counts as unreadable' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand rescue" -l allow-backing-file -d 'Open the backing file that a qcow2 image names, wherever that is'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand rescue" -s n -l dry-run -d 'Copy nothing: say what would be listed, and how much room the copies need'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand rescue" -l json -d 'Print JSON in place of text, one object a line'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand rescue" -s h -l help -d 'Print help'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand repair" -l volume -d 'Which partition or logical volume: `2`, or `vg/lv`' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand repair" -l offset -d 'The byte at which the file system starts, in the disk or in that volume' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand repair" -l rt-dev -d 'The realtime device, if the file system has one: a file, or a volume of the same disk' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand repair" -l log-dev -d 'The log, if it is on a device of its own: a file, or a volume of the same disk' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand repair" -l undo-file -d 'A new file, on another disk, for the old bytes of all that the repair changes' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand repair" -l bad-map -d 'The map file of GNU ddrescue: what it does not mark as finished counts as unreadable' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand repair" -l allow-backing-file -d 'Open the backing file that a qcow2 image names, wherever that is'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand repair" -l apply -d 'Carry the plan out. Without this, nothing is written'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand repair" -l lossless -d 'Write nothing if any file would be lost or in doubt'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand repair" -l all -d 'List every step of the plan, and not only the first ten of each kind'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand repair" -l json -d 'Print JSON in place of text, one object a line'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand repair" -s h -l help -d 'Print help'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand undo" -l volume -d 'Which partition or logical volume: `2`, or `vg/lv`' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand undo" -l offset -d 'The byte at which the file system starts, in the disk or in that volume' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand undo" -l rt-dev -d 'The realtime device, if the file system has one: a file, or a volume of the same disk' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand undo" -l log-dev -d 'The log, if it is on a device of its own: a file, or a volume of the same disk' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand undo" -l allow-backing-file -d 'Open the backing file that a qcow2 image names, wherever that is'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand undo" -l json -d 'Print JSON in place of text, one object a line'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand undo" -s h -l help -d 'Print help'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand fsck" -l volume -d 'Which partition or logical volume: `2`, or `vg/lv`' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand fsck" -l offset -d 'The byte at which the file system starts, in the disk or in that volume' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand fsck" -l rt-dev -d 'The realtime device, if the file system has one: a file, or a volume of the same disk' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand fsck" -l log-dev -d 'The log, if it is on a device of its own: a file, or a volume of the same disk' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand fsck" -l undo-dir -d 'The folder for the undo file, and for temporary files' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand fsck" -l allow-backing-file -d 'Open the backing file that a qcow2 image names, wherever that is'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand fsck" -s n -d 'Write nothing, and only print the plan. This is the default'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand fsck" -s a -d 'Repair it, unless that loses something or leaves a file in doubt. -p is the same'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand fsck" -s y -d 'Repair it, even if that loses files'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand fsck" -s f -d 'Accepted, and changes nothing: the check is never skipped'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand fsck" -s v -d 'List every finding, and every step of the plan'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand fsck" -l json -d 'Print JSON in place of text, one object a line'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand fsck" -s h -l help -d 'Print help'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand ls" -l volume -d 'Which partition or logical volume: `2`, or `vg/lv`' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand ls" -l offset -d 'The byte at which the file system starts, in the disk or in that volume' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand ls" -l rt-dev -d 'The realtime device, if the file system has one: a file, or a volume of the same disk' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand ls" -l log-dev -d 'The log, if it is on a device of its own: a file, or a volume of the same disk' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand ls" -l bad-map -d 'The map file of GNU ddrescue: what it does not mark as finished counts as unreadable' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand ls" -l allow-backing-file -d 'Open the backing file that a qcow2 image names, wherever that is'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand ls" -l json -d 'Print JSON in place of text, one object a line'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand ls" -s h -l help -d 'Print help'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand cat" -l volume -d 'Which partition or logical volume: `2`, or `vg/lv`' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand cat" -l offset -d 'The byte at which the file system starts, in the disk or in that volume' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand cat" -l rt-dev -d 'The realtime device, if the file system has one: a file, or a volume of the same disk' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand cat" -l log-dev -d 'The log, if it is on a device of its own: a file, or a volume of the same disk' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand cat" -l bad-map -d 'The map file of GNU ddrescue: what it does not mark as finished counts as unreadable' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand cat" -l allow-backing-file -d 'Open the backing file that a qcow2 image names, wherever that is'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand cat" -l json -d 'Print JSON in place of text, one object a line'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand cat" -s h -l help -d 'Print help'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand status" -l json -d 'Print JSON in place of text, one object a line'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand status" -s h -l help -d 'Print help'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand scrub" -l threads -d 'How many threads to use [default: one for each processor]' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand scrub" -l metrics -d 'Write the verdict and the time to this file, for node_exporter\'s textfile collector' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand scrub" -l repair -d 'Repair what is damaged, then scrub again. A repair can discard data and names'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand scrub" -l gentle -d 'Leave the disk to other work: one thread, and a pause after each check'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand scrub" -l fallback -d 'Make one call for each check, as on a kernel before 6.10'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand scrub" -l json -d 'Print JSON in place of text, one object a line'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand scrub" -s h -l help -d 'Print help'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand verify-media" -l device -d 'Scan only this device [default: all that the file system has]' -r -f -a "data\t''
log\t''
rt\t''"
complete -c xfs-health -n "__fish_xfs_health_using_subcommand verify-media" -l rate -d 'Read no more than this many MiB a second' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand verify-media" -l from -d 'Start at this 512-byte sector, where an earlier scan stopped' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand verify-media" -l metrics -d 'Write the verdict and the time to this file, for node_exporter\'s textfile collector' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand verify-media" -l report -d 'Tell the kernel, and so its health monitor, of the bad sectors'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand verify-media" -l skip-free -d 'Leave out free space'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand verify-media" -l fallback -d 'Read the block device directly, as on a kernel before 7.0'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand verify-media" -l json -d 'Print JSON in place of text, one object a line'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand verify-media" -s h -l help -d 'Print help'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand monitor" -l fallback -d 'Leave the kernel\'s monitor alone, and use this in its place' -r -f -a "fanotify\t'Polling and fanotify, as beside xfs_healer'
polling\t'Polling alone, as on a kernel before 7.0'"
complete -c xfs-health -n "__fish_xfs_health_using_subcommand monitor" -l metrics -d 'Keep Prometheus metrics in this file, for node_exporter\'s textfile collector' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand monitor" -l verbose -d 'Also print metadata that a scrub finds healthy'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand monitor" -l repair -d 'Repair what is reported as damaged. A repair can discard data and names'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand monitor" -l no-kernel-log -d 'Do not read the kernel\'s log. Before Linux 6.9, nothing else tells of corruption'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand monitor" -l json -d 'Print JSON in place of text, one object a line'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand monitor" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand acknowledge" -l json -d 'Print JSON in place of text, one object a line'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand acknowledge" -s h -l help -d 'Print help'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand patrol" -l state -d 'The file that keeps each volume\'s position and last verdict' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand patrol" -l scrub-every -d 'How often to scrub the metadata, or `never`' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand patrol" -l scan-every -d 'How often to read every sector, or `never`' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand patrol" -l hours -d 'Work only in these hours of local time, such as 22-6' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand patrol" -l rate -d 'Read no more than this many MiB a second from each disk' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand patrol" -l metrics -d 'Keep Prometheus metrics in this file, for node_exporter\'s textfile collector' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand patrol" -l no-yield -d 'Keep to that rate even while others use the disk, and do not slow down for them'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand patrol" -l snapshots -d 'On a kernel without online scrub, check each logical volume through an LVM snapshot'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand patrol" -l once -d 'Do what is due now, and exit'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand patrol" -l remove-snapshots -d 'Only remove the snapshots that a killed patrol has left'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand patrol" -l json -d 'Print JSON in place of text, one object a line'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand patrol" -s h -l help -d 'Print help'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and not __fish_seen_subcommand_from show attach detach enable disable fshc rescan-disks watch" -l state -d 'The file that keeps the mountpaths' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and not __fish_seen_subcommand_from show attach detach enable disable fshc rescan-disks watch" -l config -d 'Settings: AIStore\'s `fshc` section, alone or in a cluster\'s configuration. `-` is standard input' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and not __fish_seen_subcommand_from show attach detach enable disable fshc rescan-disks watch" -l json -d 'Print JSON in place of text, one object a line'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and not __fish_seen_subcommand_from show attach detach enable disable fshc rescan-disks watch" -s h -l help -d 'Print help'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and not __fish_seen_subcommand_from show attach detach enable disable fshc rescan-disks watch" -f -a "show" -d 'List the mountpaths, detached ones too (the default)'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and not __fish_seen_subcommand_from show attach detach enable disable fshc rescan-disks watch" -f -a "attach" -d 'Take a directory into use'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and not __fish_seen_subcommand_from show attach detach enable disable fshc rescan-disks watch" -f -a "detach" -d 'Take a mountpath out of use for good'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and not __fish_seen_subcommand_from show attach detach enable disable fshc rescan-disks watch" -f -a "enable" -d 'Take a disabled mountpath back into use, if its disk takes I/O'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and not __fish_seen_subcommand_from show attach detach enable disable fshc rescan-disks watch" -f -a "disable" -d 'Take a mountpath out of use until it is enabled'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and not __fish_seen_subcommand_from show attach detach enable disable fshc rescan-disks watch" -f -a "fshc" -d 'Check a mountpath now, and disable it if it fails'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and not __fish_seen_subcommand_from show attach detach enable disable fshc rescan-disks watch" -f -a "rescan-disks" -d 'Find a mountpath\'s disks and capacity again'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and not __fish_seen_subcommand_from show attach detach enable disable fshc rescan-disks watch" -f -a "watch" -d 'Keep watch, and print each change, until a signal. SIGHUP reads the settings again'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from show" -l state -d 'The file that keeps the mountpaths' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from show" -l config -d 'Settings: AIStore\'s `fshc` section, alone or in a cluster\'s configuration. `-` is standard input' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from show" -l json -d 'Print JSON in place of text, one object a line'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from show" -s h -l help -d 'Print help'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from attach" -l state -d 'The file that keeps the mountpaths' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from attach" -l config -d 'Settings: AIStore\'s `fshc` section, alone or in a cluster\'s configuration. `-` is standard input' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from attach" -l exist-ok -d 'Succeed, and change nothing, if it is attached already'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from attach" -l json -d 'Print JSON in place of text, one object a line'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from attach" -s h -l help -d 'Print help'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from detach" -l state -d 'The file that keeps the mountpaths' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from detach" -l config -d 'Settings: AIStore\'s `fshc` section, alone or in a cluster\'s configuration. `-` is standard input' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from detach" -l json -d 'Print JSON in place of text, one object a line'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from detach" -s h -l help -d 'Print help'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from enable" -l state -d 'The file that keeps the mountpaths' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from enable" -l config -d 'Settings: AIStore\'s `fshc` section, alone or in a cluster\'s configuration. `-` is standard input' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from enable" -l json -d 'Print JSON in place of text, one object a line'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from enable" -s h -l help -d 'Print help'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from disable" -l reason -d 'Why, for `show`' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from disable" -l state -d 'The file that keeps the mountpaths' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from disable" -l config -d 'Settings: AIStore\'s `fshc` section, alone or in a cluster\'s configuration. `-` is standard input' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from disable" -l json -d 'Print JSON in place of text, one object a line'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from disable" -s h -l help -d 'Print help'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from fshc" -l state -d 'The file that keeps the mountpaths' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from fshc" -l config -d 'Settings: AIStore\'s `fshc` section, alone or in a cluster\'s configuration. `-` is standard input' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from fshc" -l json -d 'Print JSON in place of text, one object a line'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from fshc" -s h -l help -d 'Print help'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from rescan-disks" -l state -d 'The file that keeps the mountpaths' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from rescan-disks" -l config -d 'Settings: AIStore\'s `fshc` section, alone or in a cluster\'s configuration. `-` is standard input' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from rescan-disks" -l json -d 'Print JSON in place of text, one object a line'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from rescan-disks" -s h -l help -d 'Print help'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from watch" -l probe-interval -d 'Check each mountpath this often, such as 1h, unless the settings say how often' -r
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from watch" -l metrics -d 'Keep Prometheus metrics in this file, for node_exporter\'s textfile collector' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from watch" -l state -d 'The file that keeps the mountpaths' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from watch" -l config -d 'Settings: AIStore\'s `fshc` section, alone or in a cluster\'s configuration. `-` is standard input' -r -F
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from watch" -l no-monitor -d 'Leave each XFS\'s health monitor to xfs_healer'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from watch" -l json -d 'Print JSON in place of text, one object a line'
complete -c xfs-health -n "__fish_xfs_health_using_subcommand mountpath; and __fish_seen_subcommand_from watch" -s h -l help -d 'Print help'
