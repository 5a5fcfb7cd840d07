// The yardstick for an image in memory: reads and checksums every written byte of it, on all cores.
// usage: memory-floor IMAGE
#define _GNU_SOURCE
#include <fcntl.h>
#include <nmmintrin.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { LONGEST = 256 << 10, MOST = 1 << 22, MOST_THREADS = 256 };
static struct { off_t at; size_t size; } ranges[MOST];
static size_t count;
static atomic_size_t next;
static int image;

static void *checksum_ranges(void *unused) {
    uint64_t *words = aligned_alloc(4096, LONGEST), lanes[4] = {0};
    for (size_t i; (i = next++) < count;) {
        if (pread(image, words, ranges[i].size, ranges[i].at) < 0) perror("read"), exit(1);
        // Four sums at once hide the latency of the instruction.
        for (size_t word = 0; word + 4 <= ranges[i].size / 8; word += 4)
            for (int lane = 0; lane < 4; lane++) lanes[lane] = _mm_crc32_u64(lanes[lane], words[word + lane]);
    }
    printf("%llx\n", (unsigned long long)(lanes[0] ^ lanes[1] ^ lanes[2] ^ lanes[3]));
    return unused;
}

int main(int argc, char **argv) {
    if (argc != 2) return fprintf(stderr, "usage: memory-floor IMAGE\n"), 2;
    if ((image = open(argv[1], O_RDONLY)) < 0) return perror("open"), 1;
    for (off_t at = 0; (at = lseek(image, at, SEEK_DATA)) >= 0;)
        for (off_t end = lseek(image, at, SEEK_HOLE); at < end; at += ranges[count++].size) {
            if (count == MOST) return fprintf(stderr, "too many ranges\n"), 1;
            ranges[count].at = at, ranges[count].size = end - at < LONGEST ? end - at : LONGEST;
        }
    pthread_t threads[MOST_THREADS];
    long cores = sysconf(_SC_NPROCESSORS_ONLN);
    for (int i = 0; i < cores && i < MOST_THREADS; i++) pthread_create(&threads[i], NULL, checksum_ranges, NULL);
    for (int i = 0; i < cores && i < MOST_THREADS; i++) pthread_join(threads[i], NULL);
}
