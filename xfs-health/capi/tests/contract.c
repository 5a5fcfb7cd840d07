/* The header's promises. usage: contract HEALTHY_IMAGE EMPTY_FOLDER */
#define _DEFAULT_SOURCE
#include <assert.h>
#include <errno.h>
#include <semaphore.h>
#include <stdio.h>
#include <string.h>
#include <xfs_health.h>

#define REFUSES_NULL(call) assert((call) == XFSH_ERROR_NULL && strstr(xfsh_last_error(), "is NULL"))

static void null_is_an_error(const char *image)
{
    xfsh_check_options check = {.size = sizeof check};
    xfsh_scrub_options scrub = {.size = sizeof scrub};
    xfsh_media_options media = {.size = sizeof media};
    xfsh_monitor_options watch = {.size = sizeof watch};
    xfsh_report *report = (xfsh_report *)&check;
    xfsh_mount *mount;
    xfsh_monitor *monitor;
    xfsh_fshc *fshc;
    xfsh_mountpaths *list;
    const xfsh_item *item;
    const xfsh_summary *summary;
    const xfsh_mountpath *mountpath;
    xfsh_verdict verdict = XFSH_HEALTHY;
    xfsh_fshc_verdict checked;
    uint64_t number;
    size_t count;
    bool available = true;
    int fd;

    REFUSES_NULL(xfsh_check(NULL, &check, &report));
    assert(report == NULL);
    REFUSES_NULL(xfsh_check(image, NULL, &report));
    REFUSES_NULL(xfsh_check(image, &check, NULL));
    REFUSES_NULL(xfsh_report_summary(NULL, &summary));
    REFUSES_NULL(xfsh_report_item(NULL, 0, &item));
    REFUSES_NULL(xfsh_control_new(NULL));
    REFUSES_NULL(xfsh_control_cancel(NULL));
    REFUSES_NULL(xfsh_control_progress(NULL, &number, &number));
    REFUSES_NULL(xfsh_mount_open(NULL, &mount));
    REFUSES_NULL(xfsh_status(NULL, &report));
    REFUSES_NULL(xfsh_scrub(NULL, &scrub, &report));
    REFUSES_NULL(xfsh_verify_media(NULL, &media, &report));
    REFUSES_NULL(xfsh_owners(NULL, 0, 0, 1, &report));
    REFUSES_NULL(xfsh_monitor_start(NULL, &watch, &monitor));
    REFUSES_NULL(xfsh_monitor_fd(NULL, &fd));
    REFUSES_NULL(xfsh_monitor_next(NULL, 0, &item));
    REFUSES_NULL(xfsh_monitor_verdict(NULL, &verdict));
    assert(verdict == XFSH_UNKNOWN);
    REFUSES_NULL(xfsh_fshc_new(NULL, &fshc));
    REFUSES_NULL(xfsh_fshc_attach(NULL, "/", &image));
    REFUSES_NULL(xfsh_fshc_detach(NULL, "/"));
    REFUSES_NULL(xfsh_fshc_enable(NULL, "/"));
    REFUSES_NULL(xfsh_fshc_disable(NULL, "/", ""));
    REFUSES_NULL(xfsh_fshc_rescan_disks(NULL, "/"));
    REFUSES_NULL(xfsh_fshc_report(NULL, "/", EIO, 0));
    REFUSES_NULL(xfsh_fshc_is_available(NULL, "/", &available));
    assert(!available);
    REFUSES_NULL(xfsh_fshc_check_now(NULL, "/", &checked));
    REFUSES_NULL(xfsh_fshc_show(NULL, 0, &list));
    REFUSES_NULL(xfsh_fshc_set_config(NULL, "{}"));
    REFUSES_NULL(xfsh_mountpaths_count(NULL, &count));
    REFUSES_NULL(xfsh_mountpaths_get(NULL, 0, &mountpath));
    REFUSES_NULL(xfsh_probe_note(NULL, ""));
    REFUSES_NULL(xfsh_probe_keep_alive(NULL));
    xfsh_report_free(NULL);
    xfsh_control_free(NULL);
    xfsh_mount_free(NULL);
    xfsh_monitor_free(NULL);
    xfsh_mountpaths_free(NULL);
    xfsh_fshc_free(NULL);

    assert(xfsh_mount_open("/proc", &mount) == XFSH_ERROR_NOT_XFS);
    assert(strcmp(xfsh_result_message(XFSH_ERROR_NOT_XFS), "not XFS") == 0);
    assert(strcmp(xfsh_result_message(99999), "an unknown result") == 0);
}

static xfsh_verdict verdict_of(const char *image, const xfsh_check_options *options)
{
    xfsh_report *report;
    const xfsh_summary *summary;
    const xfsh_item *item;
    assert(xfsh_check(image, options, &report) == XFSH_OK);
    assert(xfsh_report_summary(report, &summary) == XFSH_OK && summary->json[0] == '{');
    assert(xfsh_report_item(report, summary->item_count, &item) == XFSH_ERROR_INVALID);
    xfsh_verdict verdict = summary->verdict;
    xfsh_report_free(report);
    return verdict;
}

static void options_can_grow_and_jobs_can_be_cancelled(const char *image)
{
    struct {
        xfsh_check_options known;
        uint64_t later;
    } newer = {{.size = sizeof newer}, 1};
    xfsh_check_options unset = {.size = 0}, flagged = {.size = sizeof flagged, .flags = XFSH_REPAIR};
    xfsh_report *report;
    assert(xfsh_check(image, &unset, &report) == XFSH_ERROR_INVALID);
    assert(xfsh_check(image, &flagged, &report) == XFSH_ERROR_UNSUPPORTED);
    assert(xfsh_check(image, &newer.known, &report) == XFSH_ERROR_UNSUPPORTED);

    xfsh_control *control;
    uint64_t done, total;
    assert(xfsh_control_new(&control) == XFSH_OK);
    newer.later = 0;
    newer.known.control = control;
    assert(verdict_of(image, &newer.known) == XFSH_HEALTHY);
    assert(xfsh_control_progress(control, &done, &total) == XFSH_OK && done > 0 && total >= done);
    assert(xfsh_control_cancel(control) == XFSH_OK);
    assert(verdict_of(image, &newer.known) == XFSH_UNKNOWN);
    xfsh_control_free(control);
}

static sem_t disabled, released;
static uint32_t answer;
static char last_offender[4096];

static uint32_t check(void *user, const char *mountpath, const char *offender, xfsh_probe *probe)
{
    assert(mountpath[0] == '/' && xfsh_probe_keep_alive(probe) == XFSH_OK);
    assert(xfsh_probe_note(probe, "said in C") == XFSH_OK);
    snprintf(last_offender, sizeof last_offender, "%s", offender ? offender : "");
    return *(uint32_t *)user;
}

static void release(void *user)
{
    assert(user == &answer && sem_post(&released) == 0);
}

static void on_alert(void *user, const xfsh_alert *alert)
{
    if (alert->changed && strstr(alert->text, "said in C")) {
        assert(alert->changed->state == XFSH_STATE_DISABLED && sem_post(user) == 0);
    }
}

static xfsh_state state_of_first(const xfsh_fshc *fshc)
{
    xfsh_mountpaths *list;
    const xfsh_mountpath *first;
    assert(xfsh_fshc_show(fshc, 60000, &list) == XFSH_OK);
    assert(xfsh_mountpaths_get(list, 0, &first) == XFSH_OK);
    xfsh_state state = first->state;
    xfsh_mountpaths_free(list);
    return state;
}

static void an_error_reaches_a_checker_in_c(const char *folder)
{
    char file[4096], state[4096];
    snprintf(file, sizeof file, "%s/\xe9\n", folder);
    snprintf(state, sizeof state, "%s.json", folder);
    sem_init(&disabled, 0, 0);
    sem_init(&released, 0, 0);
    xfsh_checker checker = {sizeof checker, "test", &answer, check, release};
    const xfsh_checker *checkers[] = {&checker};
    xfsh_fshc_options options = {sizeof options, 0, 1, checkers, "{\"test_files\": -1}", state, on_alert, &disabled};
    xfsh_fshc *fshc;
    xfsh_fshc_verdict verdict;
    assert(xfsh_fshc_new(&options, &fshc) == XFSH_ERROR_INVALID && strstr(xfsh_last_error(), "test_files"));
    assert(sem_trywait(&released) != 0);
    options.config_json = NULL;
    assert(xfsh_fshc_new(&options, &fshc) == XFSH_OK);
    assert(xfsh_fshc_set_config(fshc, "{\"min_interval\": \"1ms\"}") == XFSH_OK);
    assert(xfsh_fshc_enable(fshc, folder) == XFSH_ERROR_NOT_ATTACHED);
    char roundabout[4096];
    const char *resolved;
    snprintf(roundabout, sizeof roundabout, "%s/./", folder);
    assert(xfsh_fshc_attach(fshc, roundabout, &resolved) == XFSH_OK && strcmp(resolved, folder) == 0);
    REFUSES_NULL(xfsh_fshc_attach(fshc, NULL, &resolved));
    REFUSES_NULL(xfsh_fshc_disable(fshc, folder, NULL));

    answer = XFSH_DAMAGED; /* Of the wrong enum. */
    assert(xfsh_fshc_check_now(fshc, folder, &verdict) == XFSH_OK && verdict == XFSH_FSHC_INCONCLUSIVE);
    answer = XFSH_FSHC_FAULTED;
    assert(xfsh_fshc_report(fshc, file, EIO, 77) == XFSH_ERROR_INVALID);
    assert(xfsh_fshc_report(fshc, file, -EIO, XFSH_KIND_BY_ERRNO) == XFSH_OK);
    assert(sem_wait(&disabled) == 0 && strcmp(last_offender, file) == 0);
    assert(xfsh_fshc_enable(fshc, folder) == XFSH_OK && state_of_first(fshc) == XFSH_STATE_AVAILABLE);
    assert(xfsh_fshc_rescan_disks(fshc, folder) == XFSH_OK);
    assert(xfsh_fshc_disable(fshc, folder, "by hand") == XFSH_OK);
    xfsh_fshc_free(fshc);
    assert(sem_wait(&released) == 0);

    xfsh_fshc_options again = {.size = sizeof again, .state_file = state};
    assert(xfsh_fshc_new(&again, &fshc) == XFSH_OK && state_of_first(fshc) == XFSH_STATE_DISABLED);
    assert(xfsh_fshc_detach(fshc, folder) == XFSH_OK && state_of_first(fshc) == XFSH_STATE_DETACHED);
    xfsh_fshc_free(fshc);
}

int main(int argc, char **argv)
{
    assert(argc == 3);
    null_is_an_error(argv[1]);
    options_can_grow_and_jobs_can_be_cancelled(argv[1]);
    an_error_reaches_a_checker_in_c(argv[2]);
    puts("the contract holds");
    return 0;
}
