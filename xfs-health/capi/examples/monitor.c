/* Prints health events from a poll loop, until the unmount. */
#include "common.h"
#include <poll.h>

int main(int argc, char **argv)
{
    if (argc != 2) {
        fputs("usage: monitor MOUNT\n", stderr);
        return 2;
    }
    xfsh_mount *mount;
    xfsh_monitor *monitor;
    struct pollfd ready = {.events = POLLIN};
    require(xfsh_mount_open(argv[1], &mount));
    xfsh_monitor_options options = {.size = sizeof options};
    require(xfsh_monitor_start(mount, &options, &monitor));
    xfsh_mount_free(mount);
    require(xfsh_monitor_fd(monitor, &ready.fd));

    for (;;) {
        const xfsh_item *item;
        xfsh_result result = xfsh_monitor_next(monitor, 0, &item);
        if (result == XFSH_END)
            break;
        if (result == XFSH_AGAIN) {
            poll(&ready, 1, -1);
            continue;
        }
        require(result);
        print_item(item);
    }
    xfsh_verdict verdict;
    require(xfsh_monitor_verdict(monitor, &verdict));
    xfsh_monitor_free(monitor);
    return (int)verdict;
}
