// An extent below every jam's: a few rows times a large matrix.
#include "harness.h"

KERNEL void few_rows(int rows, int n, const double *a, const double *b, double *c) {
  for (int i = 0; i < rows; i++)
    for (int k = 0; k < n; k++)
      for (int j = 0; j < n; j++)
        c[i * n + j] += a[i * n + k] * b[k * n + j];
}

void benchmark(void) {
  int rows = count(3), n = size(1709);
  double *a = doubles(rows * n), *b = doubles(n * n), *c = doubles(rows * n);
  MEASURE(few_rows(rows, n, a, b, c));
}
