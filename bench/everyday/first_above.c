// An early exit: for each threshold, the first sample above it.
#include "harness.h"

KERNEL void first_above(int queries, int length, const int *threshold, const int *sample, int *found) {
  for (int q = 0; q < queries; q++) {
    int at = 0;
    while (at < length && sample[at] <= 99990 + threshold[q])
      at++;
    found[q] = at;
  }
}

void benchmark(void) {
  int queries = size(20011), length = size(30011);
  int *threshold = ints(queries, 12), *sample = ints(length, 100000), *found = ints(queries, 1);
  MEASURE(first_above(queries, length, threshold, sample, found));
}
