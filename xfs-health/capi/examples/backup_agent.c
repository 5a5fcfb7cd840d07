/* A backup agent. It reads a virtual machine's disk through a callback, as it would from an object store.
 * Of each sound XFS it prints a catalogue with a checksum for every file. A damaged one is rescued. */
#define _POSIX_C_SOURCE 200809L
#include "common.h"
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static int read_disk(void *user, uint64_t offset, void *buffer, size_t length)
{
    ssize_t done = pread(*(int *)user, buffer, length, (off_t)offset);
    return done < 0 ? errno : (size_t)done < length ? EIO : 0;
}

/* FNV-1a of the first MiB, which is enough for an example. */
static uint32_t checksum(const xfsh_file *file)
{
    static unsigned char buffer[1 << 20];
    size_t length;
    require(xfsh_file_read(file, 0, buffer, sizeof buffer, &length));
    uint32_t sum = 2166136261u;
    for (size_t at = 0; at < length; at++)
        sum = (sum ^ buffer[at]) * 16777619u;
    return sum;
}

static void catalogue(const xfsh_volume *volume, const char *path)
{
    xfsh_file *file;
    const xfsh_stat *stat;
    require(xfsh_file_open(volume, path, &file));
    require(xfsh_file_stat(file, &stat));
    printf("%06" PRIo32 " %" PRIu64 " %08" PRIx32 " ", stat->mode, stat->size, S_ISREG(stat->mode) ? checksum(file) : 0);
    print_name(path, strlen(path));
    putchar('\n');

    const xfsh_entry *entry;
    xfsh_result result = XFSH_END;
    for (size_t i = 0; S_ISDIR(stat->mode) && (result = xfsh_file_entry(file, i, &entry)) == XFSH_OK; i++) {
        char *inner = malloc(strlen(path) + entry->name.length + 2);
        if (!inner)
            abort();
        sprintf(inner, "%s/%s", path, entry->name.bytes);
        catalogue(volume, inner);
        free(inner);
    }
    if (result != XFSH_END)
        require(result);
    xfsh_file_free(file);
}

static xfsh_verdict back_up(const xfsh_disk *disk, const xfsh_part *part, const char *folder)
{
    xfsh_volume_options which = {.size = sizeof which, .name = part->name};
    xfsh_check_options check = {.size = sizeof check};
    xfsh_rescue_options rescue = {.size = sizeof rescue};
    xfsh_volume *volume;
    xfsh_report *report;
    require(xfsh_volume_open(disk, &which, &volume));
    require(xfsh_volume_check(volume, &check, &report));
    xfsh_verdict verdict = finish(report);
    if (verdict == XFSH_HEALTHY) {
        catalogue(volume, "");
    } else if (verdict == XFSH_DAMAGED) {
        require(xfsh_rescue(volume, folder, &rescue, &report));
        finish(report);
    }
    xfsh_volume_free(volume);
    return verdict;
}

int main(int argc, char **argv)
{
    int fd = argc == 3 ? open(argv[1], O_RDONLY) : -1;
    if (fd < 0) {
        fputs("usage: backup_agent DISK FOLDER_FOR_RESCUED_FILES\n", stderr);
        return 2;
    }
    uint64_t length = (uint64_t)lseek(fd, 0, SEEK_END);
    xfsh_source source = {.size = sizeof source, .length = length, .user = &fd, .read = read_disk};
    xfsh_disk_options options = {.size = sizeof options};
    xfsh_disk *disk;
    require(xfsh_disk_open_source(&source, &options, &disk));

    bool has_xfs = false, is_damaged = false, is_unsure = false;
    const xfsh_part *part;
    for (size_t i = 0; xfsh_disk_part(disk, i, &part) == XFSH_OK; i++) {
        puts(part->text);
        is_unsure |= part->content == XFSH_CONTENT_UNOPENED || part->content == XFSH_CONTENT_UNKNOWN;
        if (part->content == XFSH_CONTENT_XFS) {
            char folder[4096];
            snprintf(folder, sizeof folder, "%s/%zu", argv[2], i);
            xfsh_verdict verdict = back_up(disk, part, folder);
            has_xfs = true;
            is_damaged |= verdict == XFSH_DAMAGED;
            is_unsure |= verdict == XFSH_UNKNOWN;
        }
    }
    xfsh_disk_free(disk);
    close(fd);
    return is_damaged ? XFSH_DAMAGED : is_unsure || !has_xfs ? XFSH_UNKNOWN : XFSH_HEALTHY;
}
