// A search reads ahead only within a page that the source reads, so its bound may lie far beyond its memory.
// RUN: %compare %s --seeds 4
// RUN: %clang -O3 -march=x86-64-v3 --target=x86_64-linux-gnu -c %s -o %t -Rpass=doall 2>&1 | FileCheck %s
// CHECK-COUNT-3: looking ahead for its exit

#include "../plugin/Inputs/check.h"
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

__attribute__((noinline)) long forward(const uint16_t *cells, long most) {
  for (long i = 0; i < most; i++)
    if (cells[i] > 500)
      return i;
  return -1;
}

__attribute__((noinline)) long backward(const uint16_t *end, long most) {
  for (long i = 1; i <= most; i++)
    if (end[-i] > 500)
      return i;
  return -1;
}

// Nothing is stored for the iterations after the exit.
__attribute__((noinline)) long copy_until(uint16_t *restrict to, const uint16_t *restrict from, long most) {
  long i = 0;
  for (; i < most && from[i] <= 500; i++)
    to[i] = from[i] + 1;
  return i;
}

int main(void) {
  long page = sysconf(_SC_PAGESIZE), count = page / 2;
  char *pages = mmap(0, 3 * page, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (pages == MAP_FAILED || mprotect(pages + page, page, PROT_READ | PROT_WRITE) != 0)
    return 1;
  uint16_t *cells = (uint16_t *)(pages + page), copy[400];
  for (long gap = 0; gap < 70; gap++)
    for (long length = 150; length < 300; length += 37) {
      memset(cells, 0, page), memset(copy, 0, sizeof copy);
      cells[gap] = cells[count - 1 - gap] = 501;
      printf("%ld %ld ", forward(cells + count - length, 1 << 20), backward(cells + length, 1 << 20));
      printf("%ld %ld ", forward(cells + 100, length), copy_until(copy, cells + count - length, 1 << 20));
      show("copy", copy, sizeof copy);
    }
}
