/*
 * xfs-health for C and C++. Made by cbindgen: do not edit.
 *
 * Results   Each function that can fail returns an xfsh_result, and xfsh_last_error has the cause.
 * NULL      A NULL argument is XFSH_ERROR_NULL. Only the functions that free accept it.
 * Handles   Each has one function that frees it. If a call fails, its new handle is set to NULL.
 * Options   Zero the struct and set `size` to its sizeof. Zero is each member's default.
 * Growth    Later versions add members at the end of structs, and values to enums.
 *           Use the structs that the library lends through their pointers.
 * Paths     Paths are bytes, in no encoding. Messages and JSON are UTF-8.
 * Threads   Any thread may use any handle, and several at once, except for an xfsh_monitor and
 *           an xfsh_probe. Nothing may use a handle while it is freed.
 */

#ifndef XFS_HEALTH_H
#define XFS_HEALTH_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/**
 * For a disk: open and lock it for a repair or an undo.
 */
#define XFSH_WRITABLE 1024

/**
 * For a disk: open the backing file that a qcow2 image names, wherever that is.
 */
#define XFSH_BACKING_FILES 2048

/**
 * For a mountpath checker: use only your checkers and the standard probes, even on XFS.
 */
#define XFSH_NO_XFS_CHECKER 64

/**
 * Stands for a number that an item does not have.
 */
#define XFSH_NONE 18446744073709551615ull

/**
 * For a media scan: tell the kernel, and so its monitor, of the bad sectors.
 */
#define XFSH_TELL_KERNEL 8

/**
 * For a media scan: leave out free space.
 */
#define XFSH_SKIP_FREE 16

/**
 * For a monitor: also tell of metadata that a scrub finds healthy.
 */
#define XFSH_VERBOSE 32

/**
 * For a monitor: do not read every inode for earlier damage, at the start and after lost events.
 */
#define XFSH_NO_FILE_MARKS 128

/**
 * For a monitor: do not read the kernel's log. Before Linux 6.9, nothing else tells of corruption.
 */
#define XFSH_NO_KERNEL_LOG 256

/**
 * For an offline check: do not replay the log in memory. If it needs replay, nothing is checked.
 */
#define XFSH_NO_REPLAY 512

/**
 * For a rescue: copy nothing, and only report what would be lost. The folder may then be NULL.
 */
#define XFSH_DRY_RUN 4096

/**
 * For a scrub or a monitor: repair what is damaged. A repair can discard data and names.
 */
#define XFSH_REPAIR 1

/**
 * For a scrub, a media scan or a monitor: work as on an older kernel.
 */
#define XFSH_FALLBACK 2

/**
 * For a scrub: one thread, and a pause after each check.
 */
#define XFSH_GENTLE 4

/**
 * Whether a call did its job. A job that finds damage is `XFSH_OK`: its verdict says the rest.
 */
typedef enum xfsh_result {
  /**
   * It did.
   */
  XFSH_OK = 0,
  /**
   * The monitor has nothing yet.
   */
  XFSH_AGAIN = 1,
  /**
   * The monitor has given its last item, or a list has no more.
   */
  XFSH_END = 2,
  /**
   * An argument is NULL.
   */
  XFSH_ERROR_NULL = 100,
  /**
   * An argument, an option or a setting is out of range.
   */
  XFSH_ERROR_INVALID = 101,
  /**
   * A fault in the library. Only free the handle.
   */
  XFSH_ERROR_PANIC = 102,
  /**
   * A system call failed.
   */
  XFSH_ERROR_SYSTEM = 103,
  /**
   * The caller lacks a privilege or a permission.
   */
  XFSH_ERROR_PRIVILEGE = 104,
  /**
   * The kernel lacks a feature, or this library does.
   */
  XFSH_ERROR_UNSUPPORTED = 105,
  /**
   * The job was cancelled before it had a result.
   */
  XFSH_ERROR_CANCELLED = 106,
  /**
   * The path or the image is not XFS.
   */
  XFSH_ERROR_NOT_XFS = 200,
  /**
   * The path is not the root of its file system.
   */
  XFSH_ERROR_NOT_ROOT = 201,
  /**
   * The file system has left the path.
   */
  XFSH_ERROR_UNMOUNTED = 202,
  /**
   * The file system has shut down, or has lost a device. Count this as damage.
   */
  XFSH_ERROR_SHUT_DOWN = 203,
  /**
   * The device is mounted, or in use in another way.
   */
  XFSH_ERROR_IN_USE = 204,
  /**
   * The file system has no such device, or one was not given.
   */
  XFSH_ERROR_NO_DEVICE = 205,
  /**
   * The file system is read-only, or its log was not replayed.
   */
  XFSH_ERROR_READ_ONLY = 206,
  /**
   * The image, the metadata that is needed, or the state file cannot be understood.
   */
  XFSH_ERROR_CORRUPT = 207,
  /**
   * The disk has no such volume, or the file system no such file.
   */
  XFSH_ERROR_NOT_FOUND = 208,
  /**
   * A repair or an undo would do harm, or cannot succeed. Nothing was written.
   */
  XFSH_ERROR_REFUSED = 209,
  /**
   * The path is not a mountpath.
   */
  XFSH_ERROR_NOT_ATTACHED = 300,
  /**
   * The path overlaps a mountpath, or shares its file system.
   */
  XFSH_ERROR_CONFLICT = 301,
  /**
   * The disk does not answer.
   */
  XFSH_ERROR_HUNG = 302,
  /**
   * The disk takes no I/O, so it was not enabled.
   */
  XFSH_ERROR_FAILING = 303,
} xfsh_result;

/**
 * What a part of a disk holds.
 */
typedef enum xfsh_content {
  /**
   * An XFS, which may be damaged.
   */
  XFSH_CONTENT_XFS = 1,
  /**
   * Nothing. Only such a part may be formatted.
   */
  XFSH_CONTENT_BLANK = 2,
  /**
   * Something else that is known, and holds no XFS.
   */
  XFSH_CONTENT_OTHER = 3,
  /**
   * Something that was not looked into, such as LUKS, and may hold an XFS.
   */
  XFSH_CONTENT_UNOPENED = 4,
  /**
   * Data without a known signature, or sectors that cannot be read.
   */
  XFSH_CONTENT_UNKNOWN = 5,
} xfsh_content;

/**
 * Whether a mountpath can be used. Use it only in the first state.
 */
typedef enum xfsh_state {
  /**
   * It can.
   */
  XFSH_STATE_AVAILABLE = 1,
  /**
   * It came from the state file, and has not been looked for yet.
   */
  XFSH_STATE_PENDING = 2,
  /**
   * Its file system is not mounted.
   */
  XFSH_STATE_ABSENT = 3,
  /**
   * A probe has not returned.
   */
  XFSH_STATE_SUSPECT = 4,
  /**
   * It is out of use until it is enabled.
   */
  XFSH_STATE_DISABLED = 5,
  /**
   * It is only remembered.
   */
  XFSH_STATE_DETACHED = 6,
  /**
   * Its root is there, and cannot be opened.
   */
  XFSH_STATE_UNREACHABLE = 7,
} xfsh_state;

/**
 * What a check of a mountpath concludes, from best to worst. The worst of all checkers wins.
 * No number is an `xfsh_verdict`'s too, so a checker that returns one of those is inconclusive.
 */
typedef enum xfsh_fshc_verdict {
  /**
   * The checker does not apply here, or there has been no check.
   */
  XFSH_FSHC_SKIPPED = 10,
  /**
   * Nothing is wrong.
   */
  XFSH_FSHC_HEALTHY = 11,
  /**
   * Something is amiss, and the mountpath stays in use.
   */
  XFSH_FSHC_WARNING = 12,
  /**
   * The check could not tell. This never disables.
   */
  XFSH_FSHC_INCONCLUSIVE = 13,
  /**
   * It cannot be trusted. This disables it.
   */
  XFSH_FSHC_DEGRADED = 14,
  /**
   * It cannot be used at all. This disables it.
   */
  XFSH_FSHC_FAULTED = 15,
} xfsh_fshc_verdict;

/**
 * What an item tells of.
 */
typedef enum xfsh_item_kind {
  /**
   * Damaged metadata.
   */
  XFSH_ITEM_DAMAGE = 1,
  /**
   * Something odd that does no harm.
   */
  XFSH_ITEM_WARNING = 2,
  /**
   * Something that could not be checked, or events that were lost.
   */
  XFSH_ITEM_NOT_CHECKED = 3,
  /**
   * Metadata that was repaired. Compare its file with a backup.
   */
  XFSH_ITEM_REPAIRED = 4,
  /**
   * Sectors that are all bad.
   */
  XFSH_ITEM_BAD_SECTORS = 5,
  /**
   * A stretch with bad sectors that was not narrowed.
   */
  XFSH_ITEM_BAD_STRETCH = 6,
  /**
   * What holds some bad sectors, or the sectors that were asked about.
   */
  XFSH_ITEM_OWNER = 7,
  /**
   * What holds a part of a bad stretch.
   */
  XFSH_ITEM_POSSIBLE_OWNER = 8,
  /**
   * A read or write that failed.
   */
  XFSH_ITEM_IO_ERROR = 9,
  /**
   * The file system has shut down.
   */
  XFSH_ITEM_SHUTDOWN = 10,
  /**
   * It was unmounted.
   */
  XFSH_ITEM_UNMOUNT = 11,
  /**
   * Metadata that a scrub has found healthy.
   */
  XFSH_ITEM_HEALTHY = 12,
  /**
   * The monitor's first item, which says what it cannot see.
   */
  XFSH_ITEM_STARTED = 13,
  /**
   * Something to know that changes no verdict.
   */
  XFSH_ITEM_NOTE = 14,
  /**
   * A likely cause of the damage. The likeliest comes first.
   */
  XFSH_ITEM_DIAGNOSIS = 15,
  /**
   * Something to do. They come in order: what loses nothing before what may.
   */
  XFSH_ITEM_NEXT_STEP = 16,
  /**
   * A file that is not whole, with the span from its first lost byte to its last.
   */
  XFSH_ITEM_LOSS = 17,
  /**
   * Something that may have made any file wrong or absent.
   */
  XFSH_ITEM_DOUBT = 18,
  /**
   * A step of a repair's plan.
   */
  XFSH_ITEM_ACTION = 19,
} xfsh_item_kind;

/**
 * One of a file system's devices.
 */
typedef enum xfsh_device {
  /**
   * The main one.
   */
  XFSH_DEVICE_DATA = 0,
  /**
   * An external log.
   */
  XFSH_DEVICE_LOG = 1,
  /**
   * The realtime device.
   */
  XFSH_DEVICE_REALTIME = 2,
} xfsh_device;

/**
 * The numbers are the command's exit status.
 */
typedef enum xfsh_verdict {
  /**
   * All that the job covers was checked, and is sound.
   */
  XFSH_HEALTHY = 0,
  /**
   * Something is damaged.
   */
  XFSH_DAMAGED = 1,
  /**
   * No damage was found, but not all was checked.
   */
  XFSH_UNKNOWN = 2,
} xfsh_verdict;

/**
 * How much an error says about the disk.
 */
typedef enum xfsh_error_kind {
  /**
   * Its errno decides.
   */
  XFSH_KIND_BY_ERRNO = 0,
  /**
   * It starts a check.
   */
  XFSH_KIND_HARD = 1,
  /**
   * Too many within a while start a check.
   */
  XFSH_KIND_SOFT = 2,
  /**
   * Setting an attribute, renaming or flushing failed. It starts a check, unless it is `ENOENT`.
   */
  XFSH_KIND_METADATA = 3,
  /**
   * It says nothing about the disk.
   */
  XFSH_KIND_BENIGN = 4,
} xfsh_error_kind;

/**
 * Lets another thread follow or cancel the job whose options name it.
 */
typedef struct xfsh_control xfsh_control;

/**
 * A disk that is not mounted. Its volumes, files and plans stay valid after it is freed.
 */
typedef struct xfsh_disk xfsh_disk;

/**
 * A file of any type. All that it lends lasts until it is freed.
 */
typedef struct xfsh_file xfsh_file;

/**
 * Tells a server which of its directories it may use, on any file system. A path that names a
 * mountpath, or a file on one, must start as `xfsh_fshc_attach` gave it: absolute, with no symlink.
 */
typedef struct xfsh_fshc xfsh_fshc;

/**
 * Tells of damage from before its start, and then as the kernel meets it. It does not keep
 * `umount` from working. One thread at a time may use it.
 */
typedef struct xfsh_monitor xfsh_monitor;

/**
 * A mounted XFS. It holds no descriptor, so it does not keep `umount` from working.
 */
typedef struct xfsh_mount xfsh_mount;

/**
 * Mountpaths, sorted. All that it lends lasts until it is freed.
 */
typedef struct xfsh_mountpaths xfsh_mountpaths;

/**
 * A repair that has been worked out and checked, but not written.
 */
typedef struct xfsh_plan xfsh_plan;

/**
 * One run of a checker. It is lent to `check` until that returns, and is not freed.
 */
typedef struct xfsh_probe xfsh_probe;

/**
 * What a job has found. All that it lends lasts until it is freed.
 */
typedef struct xfsh_report xfsh_report;

/**
 * A file system that is not mounted, and may be damaged.
 */
typedef struct xfsh_volume xfsh_volume;

/**
 * How to open an `xfsh_disk`.
 */
typedef struct xfsh_disk_options {
  /**
   * The size of this struct.
   */
  size_t size;
  /**
   * Any of `XFSH_WRITABLE` and `XFSH_BACKING_FILES`.
   */
  uint32_t flags;
  /**
   * Must be 0.
   */
  uint32_t reserved;
  /**
   * The map file of GNU ddrescue, if the disk is a copy of one that has failed.
   */
  const char *bad_map;
} xfsh_disk_options;

/**
 * A disk that you read yourself, such as an image in an object store. Its functions must not throw or jump out.
 */
typedef struct xfsh_source {
  /**
   * The size of this struct.
   */
  size_t size;
  /**
   * The disk's length in bytes.
   */
  uint64_t length;
  /**
   * Passed to both functions.
   */
  void *user;
  /**
   * Fills all of `buffer` from `offset`, and returns 0 or an errno. Up to 32 threads call it at once.
   * An error counts as a bad sector, unless it is `ETIMEDOUT`, `EINTR`, `EAGAIN` or that of a lost connection.
   */
  int (*read)(void *user, uint64_t offset, void *buffer, size_t length);
  /**
   * If set, it is called once, on any thread, after the last `read`: when the disk and all that came from
   * it have been freed. It is not called if `xfsh_disk_open_source` fails.
   */
  void (*release)(void *user);
} xfsh_source;

/**
 * A partition, a logical volume, or a disk that is not divided.
 */
typedef struct xfsh_part {
  /**
   * Its name for `xfsh_volume_open`: "2", "vg/lv", or "" for a whole disk.
   */
  const char *name;
  /**
   * Its first byte on the disk, or `XFSH_NONE`.
   */
  uint64_t offset;
  /**
   * Its length in bytes.
   */
  uint64_t length;
  /**
   * What it holds.
   */
  enum xfsh_content content;
  /**
   * All of it in words.
   */
  const char *text;
  /**
   * All of it in JSON.
   */
  const char *json;
} xfsh_part;

/**
 * A path, a name or a value. This struct will never grow, so its arrays may be indexed.
 */
typedef struct xfsh_path {
  /**
   * Its bytes, and then a NUL. A damaged name can hold a NUL too.
   */
  const char *bytes;
  /**
   * How many, without the last NUL.
   */
  size_t length;
} xfsh_path;

/**
 * What `stat` would say of a file. Times count from 1970.
 */
typedef struct xfsh_stat {
  /**
   * Its inode number.
   */
  uint64_t inode;
  /**
   * Its length in bytes.
   */
  uint64_t size;
  /**
   * Its type and permissions, as `st_mode` has them.
   */
  uint32_t mode;
  /**
   * How many hard links it has.
   */
  uint32_t links;
  /**
   * Its owner.
   */
  uint32_t uid;
  /**
   * Its group.
   */
  uint32_t gid;
  /**
   * When it was last read.
   */
  int64_t accessed_seconds;
  /**
   * When its contents last changed.
   */
  int64_t modified_seconds;
  /**
   * When its inode last changed.
   */
  int64_t changed_seconds;
  /**
   * Added to `accessed_seconds`.
   */
  uint32_t accessed_nanoseconds;
  /**
   * Added to `modified_seconds`.
   */
  uint32_t modified_nanoseconds;
  /**
   * Added to `changed_seconds`.
   */
  uint32_t changed_nanoseconds;
  /**
   * A device's major number, or 0.
   */
  uint32_t device_major;
  /**
   * A device's minor number, or 0.
   */
  uint32_t device_minor;
  /**
   * A symlink's target, or "".
   */
  struct xfsh_path target;
} xfsh_stat;

/**
 * A name in a directory.
 */
typedef struct xfsh_entry {
  /**
   * The name. "." and ".." are left out.
   */
  struct xfsh_path name;
  /**
   * The inode that it leads to.
   */
  uint64_t inode;
} xfsh_entry;

/**
 * An extended attribute.
 */
typedef struct xfsh_attribute {
  /**
   * Its name with the prefix, such as "user.origin". An ACL is "trusted.SGI_ACL_FILE", in XFS's own form.
   */
  struct xfsh_path name;
  /**
   * Its value.
   */
  struct xfsh_path value;
} xfsh_attribute;

/**
 * Your own way to judge a mountpath. Its functions must not throw or jump out.
 */
typedef struct xfsh_checker {
  /**
   * The size of this struct.
   */
  size_t size;
  /**
   * A short name, for messages. It is copied.
   */
  const char *name;
  /**
   * Passed to both functions.
   */
  void *user;
  /**
   * Returns an `xfsh_fshc_verdict`. `offender` is the file whose error started the check, or NULL.
   * It may block. It runs on a thread of each mountpath, so on several at once.
   */
  uint32_t (*check)(void *user,
                    const char *mountpath,
                    const char *offender,
                    struct xfsh_probe *probe);
  /**
   * If set, it is called once, on any thread, when the last `check` has returned: on a hung disk,
   * long after `xfsh_fshc_free`. It is not called if `xfsh_fshc_new` fails.
   */
  void (*release)(void *user);
} xfsh_checker;

/**
 * A mountpath, and how it is.
 */
typedef struct xfsh_mountpath {
  /**
   * Its directory, with symlinks resolved.
   */
  const char *path;
  /**
   * Whether it can be used.
   */
  enum xfsh_state state;
  /**
   * The verdict of its last check in this process.
   */
  enum xfsh_fshc_verdict last_check;
  /**
   * All of it in words, with the reason if it is disabled.
   */
  const char *text;
  /**
   * All of it in JSON.
   */
  const char *json;
} xfsh_mountpath;

/**
 * Something that an operator may want to know. It is lent until the callback returns.
 */
typedef struct xfsh_alert {
  /**
   * It in words.
   */
  const char *text;
  /**
   * It in JSON, with its kind under "alert".
   */
  const char *json;
  /**
   * The mountpath whose state has changed, or NULL for other alerts.
   */
  const struct xfsh_mountpath *changed;
} xfsh_alert;

/**
 * Hears each alert, in order, on a thread of the library. It may call any function but
 * `xfsh_fshc_free`, and must not throw or jump out.
 */
typedef void (*xfsh_alert_callback)(void *user, const struct xfsh_alert *alert);

/**
 * How to make an `xfsh_fshc`.
 */
typedef struct xfsh_fshc_options {
  /**
   * The size of this struct.
   */
  size_t size;
  /**
   * `XFSH_NO_XFS_CHECKER`, or `XFSH_FALLBACK` to leave each XFS's monitor to xfs_healer.
   */
  uint32_t flags;
  /**
   * How many `checkers` there are.
   */
  uint32_t checker_count;
  /**
   * Pointers to your checkers, which are copied. They run in this order, before the built-in ones.
   */
  const struct xfsh_checker *const *checkers;
  /**
   * The settings as JSON text, if not the defaults.
   */
  const char *config_json;
  /**
   * A file to keep the mountpaths in, if wanted. It should not be on one of them.
   */
  const char *state_file;
  /**
   * The callback, if wanted.
   */
  xfsh_alert_callback on_alert;
  /**
   * Passed to `on_alert`.
   */
  void *user;
} xfsh_fshc_options;

/**
 * How to run `xfsh_verify_media`.
 */
typedef struct xfsh_media_options {
  /**
   * The size of this struct.
   */
  size_t size;
  /**
   * For progress and cancelling, if wanted.
   */
  const struct xfsh_control *control;
  /**
   * Any of `XFSH_TELL_KERNEL`, `XFSH_SKIP_FREE` and `XFSH_FALLBACK`.
   */
  uint32_t flags;
  /**
   * An `xfsh_device`.
   */
  uint32_t device;
  /**
   * The first 512-byte sector; to resume, an earlier summary's `next_sector`.
   */
  uint64_t start_sector;
  /**
   * The sector after the last, or 0 for the device's end.
   */
  uint64_t end_sector;
  /**
   * The most to read in a second, or 0 for no limit.
   */
  uint64_t bytes_per_second;
} xfsh_media_options;

/**
 * How to start an `xfsh_monitor`.
 */
typedef struct xfsh_monitor_options {
  /**
   * The size of this struct.
   */
  size_t size;
  /**
   * Any of `XFSH_VERBOSE`, `XFSH_REPAIR`, `XFSH_NO_FILE_MARKS`, `XFSH_NO_KERNEL_LOG` and
   * `XFSH_FALLBACK`, which leaves the kernel's one monitor to xfs_healer.
   */
  uint32_t flags;
  /**
   * How often a fallback polls, or 0 for each second.
   */
  uint32_t poll_interval_ms;
  /**
   * For cancelling a reading of all inodes, if wanted. It may be freed before the monitor.
   */
  const struct xfsh_control *control;
} xfsh_monitor_options;

/**
 * One thing that was found. A number that it lacks is `XFSH_NONE`.
 */
typedef struct xfsh_item {
  /**
   * What it tells of.
   */
  enum xfsh_item_kind kind;
  /**
   * The device of its sectors, if it has any.
   */
  enum xfsh_device device;
  /**
   * A stable word, as in JSON: a finding's code, a scrub's check, or an owner's kind. Or "".
   */
  const char *code;
  /**
   * All of it in words, as the command prints it.
   */
  const char *text;
  /**
   * All of it, as the command's `--json` prints it.
   */
  const char *json;
  /**
   * Its allocation group.
   */
  uint64_t allocation_group;
  /**
   * Its realtime group.
   */
  uint64_t realtime_group;
  /**
   * Its inode.
   */
  uint64_t inode;
  /**
   * Its first 512-byte sector.
   */
  uint64_t start_sector;
  /**
   * The sector after its last.
   */
  uint64_t end_sector;
  /**
   * Its first byte in the file.
   */
  uint64_t start_byte;
  /**
   * The byte after its last.
   */
  uint64_t end_byte;
  /**
   * The paths of the files that it hurts, with every hard link.
   */
  const struct xfsh_path *paths;
  /**
   * How many.
   */
  size_t path_count;
  /**
   * Its errno, or 0.
   */
  int64_t error;
} xfsh_item;

/**
 * How to run `xfsh_check`.
 */
typedef struct xfsh_check_options {
  /**
   * The size of this struct.
   */
  size_t size;
  /**
   * `XFSH_NO_REPLAY`, or 0.
   */
  uint32_t flags;
  /**
   * How many threads, or 0 for one for each processor.
   */
  uint32_t threads;
  /**
   * The log, if it is on a device of its own.
   */
  const char *log_device;
  /**
   * The realtime device, if there is one.
   */
  const char *realtime_device;
  /**
   * For progress and cancelling, if wanted.
   */
  const struct xfsh_control *control;
  /**
   * The most bytes to read in a second, or 0 for no limit.
   */
  uint64_t bytes_per_second;
  /**
   * The most bytes to take for finding out which links and blocks are wrong, or 0 for 64 MiB.
   */
  uint64_t memory;
} xfsh_check_options;

/**
 * How to run `xfsh_repair_plan`.
 */
typedef struct xfsh_repair_options {
  /**
   * The size of this struct.
   */
  size_t size;
  /**
   * For progress and cancelling, if wanted.
   */
  const struct xfsh_control *control;
  /**
   * Where to keep what does not fit in memory, if not in the system's folder for temporary files.
   */
  const char *temporary_folder;
} xfsh_repair_options;

/**
 * A report as a whole.
 */
typedef struct xfsh_summary {
  /**
   * What the job concludes.
   */
  enum xfsh_verdict verdict;
  /**
   * How many items there are.
   */
  size_t item_count;
  /**
   * How many more were left out, to bound the report.
   */
  uint64_t omitted;
  /**
   * The sector where a media scan stopped, or `XFSH_NONE`.
   */
  uint64_t next_sector;
  /**
   * The report in words.
   */
  const char *text;
  /**
   * The report in JSON.
   */
  const char *json;
} xfsh_summary;

/**
 * How to run `xfsh_rescue`.
 */
typedef struct xfsh_rescue_options {
  /**
   * The size of this struct.
   */
  size_t size;
  /**
   * `XFSH_DRY_RUN`, or 0.
   */
  uint32_t flags;
  /**
   * How many `paths` there are. With none, everything is copied.
   */
  uint32_t path_count;
  /**
   * The files and directories to copy.
   */
  const char *const *paths;
  /**
   * For progress and cancelling, if wanted.
   */
  const struct xfsh_control *control;
} xfsh_rescue_options;

/**
 * How to run `xfsh_scrub`.
 */
typedef struct xfsh_scrub_options {
  /**
   * The size of this struct.
   */
  size_t size;
  /**
   * Any of `XFSH_REPAIR`, `XFSH_FALLBACK` and `XFSH_GENTLE`.
   */
  uint32_t flags;
  /**
   * How many threads, or 0 for one for each processor.
   */
  uint32_t threads;
  /**
   * For progress and cancelling, if wanted.
   */
  const struct xfsh_control *control;
} xfsh_scrub_options;

/**
 * Which file system to open.
 */
typedef struct xfsh_volume_options {
  /**
   * The size of this struct.
   */
  size_t size;
  /**
   * The `name` of a part. NULL stands for the only XFS or, with an `offset`, for the whole disk.
   */
  const char *name;
  /**
   * The byte at which the file system starts in that part, if it is not the first.
   */
  int64_t offset;
  /**
   * The log, if it is on a device of its own: a path, or the name of a part.
   */
  const char *log_device;
  /**
   * The realtime device, if there is one: a path, or the name of a part.
   */
  const char *realtime_device;
} xfsh_volume_options;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

/**
 * Adds words to what the verdict rests on.
 */
enum xfsh_result xfsh_probe_note(struct xfsh_probe *probe, const char *note);

/**
 * Says that the disk has answered, so that a long check does not count as hung.
 */
enum xfsh_result xfsh_probe_keep_alive(const struct xfsh_probe *probe);

/**
 * Makes a control.
 */
enum xfsh_result xfsh_control_new(struct xfsh_control **out);

/**
 * Ends the job soon, and any later one, with what it has found. A signal handler may call this.
 */
enum xfsh_result xfsh_control_cancel(const struct xfsh_control *control);

/**
 * How far the job is: in sectors for a media scan, and otherwise in inodes.
 */
enum xfsh_result xfsh_control_progress(const struct xfsh_control *control,
                                       uint64_t *done,
                                       uint64_t *total);

/**
 * Frees a control, once its job has returned.
 */
void xfsh_control_free(struct xfsh_control *control);

/**
 * Opens a device, an image or a metadump, compressed or not. One that is mounted for writing is refused.
 */
enum xfsh_result xfsh_disk_open(const char *path,
                                const struct xfsh_disk_options *options,
                                struct xfsh_disk **out);

/**
 * The same from a descriptor that can seek. It is duplicated, so you may close it. Nothing checks that the disk is not in use.
 */
enum xfsh_result xfsh_disk_open_fd(int fd,
                                   const struct xfsh_disk_options *options,
                                   struct xfsh_disk **out);

/**
 * The same from a callback. `source` is copied.
 */
enum xfsh_result xfsh_disk_open_source(const struct xfsh_source *source,
                                       const struct xfsh_disk_options *options,
                                       struct xfsh_disk **out);

/**
 * Lends one of a disk's parts, counted from 0, until the disk is freed. After the last it gives `XFSH_END`.
 */
enum xfsh_result xfsh_disk_part(const struct xfsh_disk *disk,
                                size_t index,
                                const struct xfsh_part **out);

/**
 * Frees a disk.
 */
void xfsh_disk_free(struct xfsh_disk *disk);

/**
 * Opens a file by its path from the root. Symlinks are not followed. The log is replayed in memory.
 */
enum xfsh_result xfsh_file_open(const struct xfsh_volume *volume,
                                const char *path,
                                struct xfsh_file **out);

/**
 * Lends a file's type, size, owner and times.
 */
enum xfsh_result xfsh_file_stat(const struct xfsh_file *file, const struct xfsh_stat **out);

/**
 * Lends one of a directory's entries, counted from 0. After the last it gives `XFSH_END`.
 */
enum xfsh_result xfsh_file_entry(const struct xfsh_file *directory,
                                 size_t index,
                                 const struct xfsh_entry **out);

/**
 * Lends one of a file's extended attributes, counted from 0. After the last it gives `XFSH_END`.
 */
enum xfsh_result xfsh_file_attribute(const struct xfsh_file *file,
                                     size_t index,
                                     const struct xfsh_attribute **out);

/**
 * Reads a regular file from `offset`, and gives how many bytes that was: fewer than `length` only at its end.
 */
enum xfsh_result xfsh_file_read(const struct xfsh_file *file,
                                uint64_t offset,
                                void *buffer,
                                size_t length,
                                size_t *out);

/**
 * Frees a file.
 */
void xfsh_file_free(struct xfsh_file *file);

/**
 * Starts a checker.
 */
enum xfsh_result xfsh_fshc_new(const struct xfsh_fshc_options *options, struct xfsh_fshc **out);

/**
 * Stops a checker and frees it. It waits for a running `on_alert`, and for no disk. Alerts that
 * have not been delivered are dropped.
 */
void xfsh_fshc_free(struct xfsh_fshc *fshc);

/**
 * Takes a directory into use, and lends the path to call it by until the checker is freed.
 */
enum xfsh_result xfsh_fshc_attach(const struct xfsh_fshc *fshc, const char *path, const char **out);

/**
 * Takes a mountpath out of use for good.
 */
enum xfsh_result xfsh_fshc_detach(const struct xfsh_fshc *fshc, const char *path);

/**
 * Takes a mountpath back into use, if it is still the same file system.
 */
enum xfsh_result xfsh_fshc_enable(const struct xfsh_fshc *fshc, const char *path);

/**
 * Takes a mountpath out of use until it is enabled.
 */
enum xfsh_result xfsh_fshc_disable(const struct xfsh_fshc *fshc,
                                   const char *path,
                                   const char *reason);

/**
 * Finds a mountpath's disks and capacity again.
 */
enum xfsh_result xfsh_fshc_rescan_disks(const struct xfsh_fshc *fshc, const char *path);

/**
 * Hands over the errno that `path` gave, of either sign, with an `xfsh_error_kind`. It never blocks
 * and never touches the disk. A path on no mountpath is ignored.
 */
enum xfsh_result xfsh_fshc_report(const struct xfsh_fshc *fshc,
                                  const char *path,
                                  int error,
                                  uint32_t kind);

/**
 * Whether this mountpath may be used. It takes no lock.
 */
enum xfsh_result xfsh_fshc_is_available(const struct xfsh_fshc *fshc, const char *path, bool *out);

/**
 * Checks a mountpath now, disables it if it fails, and waits for the verdict.
 */
enum xfsh_result xfsh_fshc_check_now(const struct xfsh_fshc *fshc,
                                     const char *path,
                                     enum xfsh_fshc_verdict *out);

/**
 * Lists every mountpath, detached ones too. It first waits for up to `settle_ms` until those from
 * the state file have been looked for. It never touches a disk.
 */
enum xfsh_result xfsh_fshc_show(const struct xfsh_fshc *fshc,
                                uint32_t settle_ms,
                                struct xfsh_mountpaths **out);

/**
 * Changes the settings.
 */
enum xfsh_result xfsh_fshc_set_config(const struct xfsh_fshc *fshc, const char *config_json);

/**
 * Reads one device, and reports its bad sectors and then their owners. Needs `CAP_SYS_ADMIN`.
 */
enum xfsh_result xfsh_verify_media(const struct xfsh_mount *mount,
                                   const struct xfsh_media_options *options,
                                   struct xfsh_report **out);

/**
 * Reports what holds the sectors from `start_sector` up to `end_sector` of an `xfsh_device`.
 * Nothing is checked, so the verdict is `XFSH_UNKNOWN`. Needs `CAP_SYS_ADMIN`.
 */
enum xfsh_result xfsh_owners(const struct xfsh_mount *mount,
                             uint32_t device,
                             uint64_t start_sector,
                             uint64_t end_sector,
                             struct xfsh_report **out);

/**
 * Starts a monitor. Needs `CAP_SYS_ADMIN`.
 */
enum xfsh_result xfsh_monitor_start(const struct xfsh_mount *mount,
                                    const struct xfsh_monitor_options *options,
                                    struct xfsh_monitor **out);

/**
 * Lends a descriptor to poll for reading. Take items until `XFSH_AGAIN` before each poll, the
 * first one too. Do not read or close it.
 */
enum xfsh_result xfsh_monitor_fd(const struct xfsh_monitor *monitor, int *out);

/**
 * Lends the next item, until the next call. It waits for up to `timeout_ms`, or for ever if that is
 * negative, and then gives `XFSH_AGAIN`. After the unmount it gives `XFSH_END`.
 */
enum xfsh_result xfsh_monitor_next(struct xfsh_monitor *monitor,
                                   int timeout_ms,
                                   const struct xfsh_item **out);

/**
 * Looks now, without waiting for the next poll. Call it before a last verdict, which could otherwise
 * miss a shutdown of a moment ago. What it finds waits as items.
 */
enum xfsh_result xfsh_monitor_catch_up(struct xfsh_monitor *monitor);

/**
 * The sum of what it has seen. Healthy means that the kernel has run into nothing that it can see.
 */
enum xfsh_result xfsh_monitor_verdict(const struct xfsh_monitor *monitor, enum xfsh_verdict *out);

/**
 * Stops a monitor and frees it.
 */
void xfsh_monitor_free(struct xfsh_monitor *monitor);

/**
 * Names the XFS whose root is at `path`.
 */
enum xfsh_result xfsh_mount_open(const char *path, struct xfsh_mount **out);

/**
 * Frees a mount. Its monitors and reports stay valid.
 */
void xfsh_mount_free(struct xfsh_mount *mount);

/**
 * Reports what the kernel has marked as sick, or not checked yet. It does not cover files.
 */
enum xfsh_result xfsh_status(const struct xfsh_mount *mount, struct xfsh_report **out);

/**
 * How many mountpaths a list has.
 */
enum xfsh_result xfsh_mountpaths_count(const struct xfsh_mountpaths *list, size_t *out);

/**
 * Lends one of them, counted from 0.
 */
enum xfsh_result xfsh_mountpaths_get(const struct xfsh_mountpaths *list,
                                     size_t index,
                                     const struct xfsh_mountpath **out);

/**
 * Frees a list.
 */
void xfsh_mountpaths_free(struct xfsh_mountpaths *list);

/**
 * Checks all metadata of a bare file system that is not mounted. For any other disk, see `xfsh_disk_open`.
 */
enum xfsh_result xfsh_check(const char *image,
                            const struct xfsh_check_options *options,
                            struct xfsh_report **out);

/**
 * Checks all metadata of a volume. Its further devices come from the volume, so those in `options` must be NULL.
 */
enum xfsh_result xfsh_volume_check(const struct xfsh_volume *volume,
                                   const struct xfsh_check_options *options,
                                   struct xfsh_report **out);

/**
 * Works a repair out. This only reads.
 */
enum xfsh_result xfsh_repair_plan(const struct xfsh_volume *volume,
                                  const struct xfsh_repair_options *options,
                                  struct xfsh_plan **out);

/**
 * Reports a plan's steps, and each file that it costs. The verdict is `XFSH_HEALTHY` if nothing needs doing.
 */
enum xfsh_result xfsh_plan_report(const struct xfsh_plan *plan,
                                  struct xfsh_report **out);

/**
 * Whether a plan loses and doubts nothing, so that it can be applied with nobody to ask.
 */
enum xfsh_result xfsh_plan_is_lossless(const struct xfsh_plan *plan, bool *out);

/**
 * Writes the undo file, which must be new and on another disk, and then the repair. The disk must have been
 * opened with `XFSH_WRITABLE`. Files that were opened before are then stale.
 */
enum xfsh_result xfsh_plan_apply(const struct xfsh_plan *plan,
                                 const char *undo_file);

/**
 * Frees a plan.
 */
void xfsh_plan_free(struct xfsh_plan *plan);

/**
 * Takes a repair back, unless the disk has been mounted or changed since. It must have been opened with `XFSH_WRITABLE`.
 */
enum xfsh_result xfsh_undo(const struct xfsh_volume *volume,
                           const char *undo_file);

/**
 * Lends a report's summary.
 */
enum xfsh_result xfsh_report_summary(const struct xfsh_report *report,
                                     const struct xfsh_summary **out);

/**
 * Lends one of a report's items, counted from 0. Warnings, and what was not checked, come last.
 */
enum xfsh_result xfsh_report_item(const struct xfsh_report *report,
                                  size_t index,
                                  const struct xfsh_item **out);

/**
 * Frees a report.
 */
void xfsh_report_free(struct xfsh_report *report);

/**
 * Copies files into `folder`, and reports those that are not whole. The verdict is `XFSH_HEALTHY` if all
 * are. Nothing in the folder is overwritten, and a rescue that was stopped goes on.
 */
enum xfsh_result xfsh_rescue(const struct xfsh_volume *volume,
                             const char *folder,
                             const struct xfsh_rescue_options *options,
                             struct xfsh_report **out);

/**
 * A few words for any `xfsh_result`. They last for ever.
 */
const char *xfsh_result_message(uint32_t result);

/**
 * The cause of this thread's last failure, and what to do. It lasts until the thread's next one.
 */
const char *xfsh_last_error(void);

/**
 * Has the kernel check all metadata. Needs `CAP_SYS_ADMIN`.
 */
enum xfsh_result xfsh_scrub(const struct xfsh_mount *mount,
                            const struct xfsh_scrub_options *options,
                            struct xfsh_report **out);

/**
 * Chooses a file system. This succeeds however damaged it is.
 */
enum xfsh_result xfsh_volume_open(const struct xfsh_disk *disk,
                                  const struct xfsh_volume_options *options,
                                  struct xfsh_volume **out);

/**
 * Frees a volume. Its files, plans and reports stay valid.
 */
void xfsh_volume_free(struct xfsh_volume *volume);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* XFS_HEALTH_H */
