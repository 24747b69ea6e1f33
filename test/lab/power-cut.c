// A program that believes in its acknowledged writes, and then loses power.
//
//   power-cut FILE fdatasync|dsync|msync SEED DELAY_MS [PID]
//
// It waits until DELAY_MS have passed or, if that is negative, until the block at a random offset has moved. It kills
// PID, if given. It then overwrites a few blocks, prints the number of each once the write is acknowledged, and shuts
// the file system down without flushing its log. Each block is filled with 'N'.
#define _GNU_SOURCE
#include <fcntl.h>
#include <libgen.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#define BLOCK 4096
#define SHUTDOWN _IOR('X', 125, uint32_t)
#define NO_LOG_FLUSH 2

static void check(int is_ok, const char *what) {
  if (is_ok) return;
  perror(what);
  exit(1);
}

static uint64_t place_of(int fd, long block) {
  struct {
    struct fiemap map;
    struct fiemap_extent extent;
  } query = {.map = {.fm_start = block * BLOCK, .fm_length = BLOCK, .fm_extent_count = 1}};
  check(ioctl(fd, FS_IOC_FIEMAP, &query) == 0, "fiemap");
  return query.extent.fe_physical + block * BLOCK - query.extent.fe_logical;
}

int main(int count, char **arguments) {
  const char *path = arguments[1], *method = arguments[2];
  srandom(atoi(arguments[3]));
  int delay_ms = atoi(arguments[4]), folder = open(dirname(strdup(path)), O_RDONLY), reader = open(path, O_RDONLY);
  struct stat stats;
  check(folder >= 0 && reader >= 0 && fstat(reader, &stats) == 0, "open");
  // The test's files have a hole in the first block of some MiB, and a write there would commit the journal.
  long blocks = stats.st_size / BLOCK, block = random() % blocks | 1;
  uint64_t place = place_of(reader, block);
  puts("ready");
  fflush(stdout);

  if (delay_ms >= 0) usleep(1000 * delay_ms);
  for (int polls = 0; delay_ms < 0 && place_of(reader, block) == place; polls++) {
    check(polls < 200000, "the block has not moved");
    usleep(500);
  }
  if (count > 5) kill(atoi(arguments[5]), SIGKILL);

  int is_dsync = strcmp(method, "dsync") == 0, writer = open(path, O_RDWR | (is_dsync ? O_DSYNC : 0));
  char *mapped = mmap(NULL, stats.st_size, PROT_READ | PROT_WRITE, MAP_SHARED, writer, 0), news[BLOCK];
  check(writer >= 0 && mapped != MAP_FAILED, "open for writing");
  memset(news, 'N', BLOCK);
  for (int left = 1 + random() % 4; left > 0; left--, block = random() % blocks | 1) {
    if (strcmp(method, "msync") == 0) check(msync(memcpy(mapped + block * BLOCK, news, BLOCK), BLOCK, MS_SYNC) == 0, "msync");
    else check(pwrite(writer, news, BLOCK, block * BLOCK) == BLOCK && (is_dsync || fdatasync(writer) == 0), "write");
    printf("%ld\n", block);
  }
  if (random() % 2) usleep(random() % 20000);
  check(ioctl(folder, SHUTDOWN, &(uint32_t){NO_LOG_FLUSH}) == 0, "shutdown");
  return 0;
}
