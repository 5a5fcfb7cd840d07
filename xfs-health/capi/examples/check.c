/* Checks an image, a metadump, or a device that is not mounted. */
#include "common.h"

int main(int argc, char **argv)
{
    if (argc < 2 || argc > 3) {
        fputs("usage: check IMAGE [REALTIME_DEVICE]\n", stderr);
        return 2;
    }
    xfsh_check_options options = {.size = sizeof options, .realtime_device = argv[2]};
    xfsh_report *report;
    require(xfsh_check(argv[1], &options, &report));
    return (int)finish(report);
}
