/* What the examples share. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <xfs_health.h>

/* Exits as the command does after an error. */
static inline void require(xfsh_result result)
{
    if (result != XFSH_OK) {
        fprintf(stderr, "error %d: %s\n", (int)result, xfsh_last_error());
        exit(result == XFSH_ERROR_SHUT_DOWN ? XFSH_DAMAGED : XFSH_UNKNOWN);
    }
}

/* A name is bytes, and a terminal must not get them raw. */
static inline void print_name(const char *bytes, size_t length)
{
    for (size_t at = 0; at < length; at++) {
        unsigned char byte = (unsigned char)bytes[at];
        printf(byte < ' ' || byte > '~' || byte == '\\' ? "\\x%02x" : "%c", byte);
    }
}

static inline void print_item(const xfsh_item *item)
{
    printf("kind %d [%s]", (int)item->kind, item->code);
    if (item->allocation_group != XFSH_NONE)
        printf(" AG %" PRIu64, item->allocation_group);
    if (item->inode != XFSH_NONE)
        printf(" inode %" PRIu64, item->inode);
    if (item->start_sector != XFSH_NONE)
        printf(" sector %" PRIu64, item->start_sector);
    if (item->start_byte != XFSH_NONE)
        printf(" bytes %" PRIu64 "..%" PRIu64, item->start_byte, item->end_byte);
    for (size_t i = 0; i < item->path_count; i++) {
        fputs(" path ", stdout);
        print_name(item->paths[i].bytes, item->paths[i].length);
    }
    printf("\n    %s\n", item->text);
    fflush(stdout);
}

/* Prints a report, frees it, and returns its verdict. */
static inline xfsh_verdict finish(xfsh_report *report)
{
    const xfsh_summary *summary;
    require(xfsh_report_summary(report, &summary));
    for (size_t i = 0; i < summary->item_count; i++) {
        const xfsh_item *item;
        require(xfsh_report_item(report, i, &item));
        print_item(item);
    }
    xfsh_verdict verdict = summary->verdict;
    puts(verdict == XFSH_HEALTHY ? "healthy" : verdict == XFSH_DAMAGED ? "damaged" : "could not tell");
    xfsh_report_free(report);
    return verdict;
}
