// usage: [SWAP=1] churn FOLDER SEED STEPS
// Changes a file system at random, in all the ways that reach its log, and writes little data.
// One more process forces the log all the time, so that it is often cut between an intent and its end.
#define _GNU_SOURCE
#include <fcntl.h>
#include <linux/fs.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>
#include <sys/xattr.h>
#include <unistd.h>

enum { WORKERS = 3, FOLDERS = 4, BLOCK = 4096 };
struct exchange { int32_t other, pad; uint64_t other_offset, offset, length, flags; };
struct swap {
  int64_t version, target, other, offset, length, pad[2];
  struct { uint64_t inode; char fields[32]; struct timespec accessed, modified, changed; char rest[48]; } stat;
};
static char data[16 * BLOCK] __attribute__((aligned(BLOCK)));

static int below(int limit) { return rand() % limit; }

// Few names, so that the workers meet on them.
static const char *any_name(const char *kind, int count) {
  static char names[4][300];
  static int turn;
  char *name = names[turn++ % 4];
  int number = below(count);
  sprintf(name, "d%d/%s%0*d", number % FOLDERS, kind, number % 5 ? 1 : 180, number);
  return name;
}

static int any_file(int flags) { return open(any_name("f", 24), O_RDWR | O_CREAT | flags, 0644); }

static void swap_forks(int target, int other) {
  struct stat stat;
  if (ftruncate(target, 512 * BLOCK) || ftruncate(other, 512 * BLOCK) || fstat(target, &stat)) return;
  struct swap swap = {0, target, other, 0, stat.st_size, {0}, {.modified = stat.st_mtim, .changed = stat.st_ctim}};
  ioctl(target, _IOWR('X', 109, struct swap), &swap);
}

static void change_contents(void) {
  int file = any_file(O_DIRECT), other = any_file(0);
  off_t at = below(200) * BLOCK, length = (1 + below(60)) * BLOCK;
  switch (below(10)) {
    case 0: case 1: pwrite(file, data, (1 + below(3)) * BLOCK, at); break;
    case 2: for (int i = 0; i < 30; i++) fallocate(file, 0, at + 2 * i * BLOCK, BLOCK); break;
    case 3: fallocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, at, length); break;
    case 4: ftruncate(file, at); break;
    case 5: case 6: ioctl(file, FICLONE, other); break;
    case 7: ioctl(file, _IOW('X', 129, struct exchange), &(struct exchange){other, 0, 0, 0, 0, 1}); break;
    case 8: if (getenv("SWAP")) swap_forks(file, other); break;
    case 9: for (int i = 0; i < 4; i++) pwrite(other, data, BLOCK, at + 2 * i * BLOCK); fdatasync(other); break;
  }
  close(file), close(other);
}

static void change_names(void) {
  char text[1000] = {0};
  switch (below(11)) {
    case 0: for (int i = 0; i < 40; i++) mknod(any_name("n", 900), S_IFCHR | 0600, makedev(1, i)); break;
    case 1: for (int i = 0; i < 60; i++) unlink(any_name("n", 900)); break;
    case 2: rename(any_name("f", 24), any_name("f", 24)); break;
    case 3: for (int i = 0; i < 8; i++) link(any_name("f", 24), any_name("h", 60)); break;
    case 4: unlink(any_name("f", 24)), unlink(any_name("h", 60)), unlink(any_name("s", 9)); break;
    case 5: symlink(memset(text, 't', 1 + below(998)), any_name("s", 9)); break;
    case 6: mkdir(any_name("e", 12), 0755), rename(any_name("e", 12), any_name("e", 12)), rmdir(any_name("e", 12)); break;
    case 7: chown(any_name("f", 24), below(4), 100 * below(4)); break;
    case 8: open("d0", O_TMPFILE | O_RDWR, 0600); break;
    default:
      for (const char *file = any_name("f", 24); below(8);) {
        sprintf(text, "user.%d", below(30));
        below(4) ? setxattr(file, text, data, below(8) ? below(600) : below(9000), 0) : removexattr(file, text);
      }
  }
}

static void force_log(void) {
  int file = open("forced", O_RDWR | O_CREAT, 0644);
  for (int turn = 0;; turn++) {
    fchmod(file, 0600 | turn % 2), fsync(file);
    usleep(below(30000));
  }
}

int main(int count, char **words) {
  if (count != 4 || chdir(words[1])) return fputs("usage: churn FOLDER SEED STEPS\n", stderr), 2;
  memset(data, 'x', sizeof data);
  for (char folder[] = "d0"; folder[1] < '0' + FOLDERS; folder[1]++) mkdir(folder, 0755);
  pid_t forcer = fork() ?: (force_log(), 0);
  for (int worker = 0; worker < WORKERS; worker++) {
    if (fork()) continue;
    srand(atoi(words[2]) * WORKERS + worker);
    for (int steps = atoi(words[3]); steps--;) below(2) ? change_contents() : change_names();
    return 0;
  }
  for (int worker = 0; worker < WORKERS; worker++) wait(NULL);
  kill(forcer, SIGKILL), wait(NULL);
}
