/* Shows the plan of a repair and carries it out, or takes it back. */
#include "common.h"
#include <string.h>

int main(int argc, char **argv)
{
    if (argc != 4 || (strcmp(argv[1], "apply") && strcmp(argv[1], "undo"))) {
        fputs("usage: repair apply|undo DISK UNDO_FILE\n", stderr);
        return 2;
    }
    xfsh_disk_options how = {.size = sizeof how, .flags = XFSH_WRITABLE};
    xfsh_volume_options which = {.size = sizeof which};
    xfsh_disk *disk;
    xfsh_volume *volume;
    require(xfsh_disk_open(argv[2], &how, &disk));
    require(xfsh_volume_open(disk, &which, &volume));
    xfsh_disk_free(disk);

    bool is_lossless = true;
    if (!strcmp(argv[1], "undo")) {
        require(xfsh_undo(volume, argv[3]));
    } else {
        xfsh_repair_options options = {.size = sizeof options};
        xfsh_plan *plan;
        xfsh_report *report;
        require(xfsh_repair_plan(volume, &options, &plan));
        require(xfsh_plan_report(plan, &report));
        finish(report);
        require(xfsh_plan_is_lossless(plan, &is_lossless));
        if (is_lossless)
            require(xfsh_plan_apply(plan, argv[3]));
        xfsh_plan_free(plan);
    }
    puts(is_lossless ? "done" : "nothing was written, because the repair would lose something");
    xfsh_volume_free(volume);
    return !is_lossless;
}
