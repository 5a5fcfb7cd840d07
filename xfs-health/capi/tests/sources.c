/* A descriptor as the source, and a callback that times out. */
#define _POSIX_C_SOURCE 200809L
#include "../examples/common.h"
#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

static int fd, releases;
static bool is_late;

static int read_late(void *user, uint64_t offset, void *buffer, size_t length)
{
    (void)user;
    return is_late ? ETIMEDOUT : pread(fd, buffer, length, (off_t)offset) == (ssize_t)length ? 0 : EIO;
}

static void release(void *user) { ++*(int *)user; }

int main(int argc, char **argv)
{
    assert(argc == 2);
    fd = open(argv[1], O_RDONLY);
    xfsh_disk_options how = {.size = sizeof how};
    xfsh_volume_options which = {.size = sizeof which};
    xfsh_check_options check = {.size = sizeof check};
    xfsh_disk *disk;
    xfsh_volume *volume;
    xfsh_file *file;
    xfsh_report *report;
    const xfsh_attribute *attribute;

    assert(xfsh_disk_open_fd(-1, &how, &disk) == XFSH_ERROR_INVALID && !disk);
    require(xfsh_disk_open_fd(fd, &how, &disk));
    require(xfsh_volume_open(disk, &which, &volume));
    xfsh_disk_free(disk);
    assert(lseek(fd, 0, SEEK_CUR) == 0);
    assert(xfsh_file_open(volume, "/no such file", &file) == XFSH_ERROR_NOT_FOUND && !file);
    require(xfsh_file_open(volume, "/etc/fstab", &file));
    xfsh_volume_free(volume);
    assert(xfsh_file_attribute(file, 1000, &attribute) == XFSH_END);
    xfsh_file_free(file);

    xfsh_source source = {sizeof source, (uint64_t)lseek(fd, 0, SEEK_END), &releases, read_late, release};
    require(xfsh_disk_open_source(&source, &how, &disk));
    require(xfsh_volume_open(disk, &which, &volume));
    xfsh_disk_free(disk);
    is_late = true;
    require(xfsh_volume_check(volume, &check, &report));
    assert(finish(report) == XFSH_UNKNOWN && releases == 0);
    xfsh_volume_free(volume);
    assert(releases == 1);
    puts("the sources work");
    return 0;
}
