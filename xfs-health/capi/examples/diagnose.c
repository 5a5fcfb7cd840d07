/* Scrubs a mounted XFS, reads its data device, and shows its status. Ctrl-C cancels. */
#include "common.h"
#include <signal.h>

static xfsh_control *control;

static void cancel(int signal_number)
{
    (void)signal_number;
    xfsh_control_cancel(control);
}

int main(int argc, char **argv)
{
    if (argc != 2) {
        fputs("usage: diagnose MOUNT\n", stderr);
        return 2;
    }
    xfsh_mount *mount;
    xfsh_report *report;
    require(xfsh_mount_open(argv[1], &mount));
    require(xfsh_control_new(&control));
    signal(SIGINT, cancel);

    xfsh_scrub_options scrub = {.size = sizeof scrub, .control = control};
    require(xfsh_scrub(mount, &scrub, &report));
    xfsh_verdict metadata = finish(report);

    xfsh_media_options media = {.size = sizeof media, .control = control, .device = XFSH_DEVICE_DATA};
    require(xfsh_verify_media(mount, &media, &report));
    xfsh_verdict sectors = finish(report);

    require(xfsh_status(mount, &report));
    finish(report);

    puts("The first sector belongs to:");
    require(xfsh_owners(mount, XFSH_DEVICE_DATA, 0, 1, &report));
    const xfsh_item *owner;
    require(xfsh_report_item(report, 0, &owner));
    print_item(owner);
    xfsh_report_free(report);

    signal(SIGINT, SIG_DFL);
    xfsh_control_free(control);
    xfsh_mount_free(mount);
    if (metadata == XFSH_DAMAGED || sectors == XFSH_DAMAGED)
        return XFSH_DAMAGED;
    return metadata == XFSH_HEALTHY && sectors == XFSH_HEALTHY ? XFSH_HEALTHY : XFSH_UNKNOWN;
}
