/* Checks directories, with a checker of its own that fails those which hold a file named "retired". */
#include "common.h"
#include <unistd.h>

static uint32_t check_marker(void *user, const char *mountpath, const char *offender, xfsh_probe *probe)
{
    char path[8192];
    (void)offender;
    snprintf(path, sizeof path, "%s/%s", mountpath, (const char *)user);
    if (access(path, F_OK) != 0)
        return XFSH_FSHC_HEALTHY;
    xfsh_probe_note(probe, "it is marked as retired");
    return XFSH_FSHC_DEGRADED;
}

static void log_alert(void *user, const xfsh_alert *alert)
{
    fprintf(user, "alert: %s\n", alert->text);
}

int main(int argc, char **argv)
{
    if (argc < 2) {
        fputs("usage: mountpaths DIRECTORY...\n", stderr);
        return 2;
    }
    xfsh_checker marker = {.size = sizeof marker, .name = "marker", .user = "retired", .check = check_marker};
    const xfsh_checker *checkers[] = {&marker};
    xfsh_fshc_options options = {
        .size = sizeof options,
        .checkers = checkers,
        .checker_count = 1,
        .config_json = "{\"allow_shared_fs\": true}",
        .on_alert = log_alert,
        .user = stderr,
    };
    xfsh_fshc *fshc;
    require(xfsh_fshc_new(&options, &fshc));
    for (int i = 1; i < argc; i++) {
        const char *resolved; /* A server would build its files' paths from this. */
        require(xfsh_fshc_attach(fshc, argv[i], &resolved));
    }

    xfsh_mountpaths *list;
    size_t count;
    int status = 0;
    require(xfsh_fshc_show(fshc, 0, &list));
    require(xfsh_mountpaths_count(list, &count));
    for (size_t i = 0; i < count; i++) {
        const xfsh_mountpath *mountpath;
        xfsh_fshc_verdict verdict;
        bool available;
        require(xfsh_mountpaths_get(list, i, &mountpath));
        /* A server would call xfsh_fshc_report with each errno, and let that start the checks. */
        require(xfsh_fshc_check_now(fshc, mountpath->path, &verdict));
        require(xfsh_fshc_is_available(fshc, mountpath->path, &available));
        printf("%s: verdict %d, %s\n", mountpath->path, (int)verdict, available ? "in use" : "out of use");
        status |= !available;
    }
    xfsh_mountpaths_free(list);
    xfsh_fshc_free(fshc);
    return status;
}
