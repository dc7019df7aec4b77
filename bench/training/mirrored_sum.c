// A walk along rows beside one along columns: a matrix plus its transpose.
#include "harness.h"

KERNEL void mirrored_sum(int n, const double *a, double *b) {
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++)
      b[i * n + j] = a[i * n + j] + a[j * n + i];
}

void benchmark(void) {
  int n = size(2003);
  double *a = doubles(n * n), *b = doubles(n * n);
  MEASURE(mirrored_sum(n, a, b));
}
