// A loop with nothing to gain: the sum of two scaled matrices.
#include "harness.h"

KERNEL void scaled_sum(int rows, int cols, const double *a, const double *b, double *c) {
  for (int i = 0; i < rows; i++)
    for (int j = 0; j < cols; j++)
      c[i * cols + j] = 0.5 * a[i * cols + j] + 1.5 * b[i * cols + j];
}

void benchmark(void) {
  int rows = size(1601), cols = size(1733);
  double *a = doubles(rows * cols), *b = doubles(rows * cols), *c = doubles(rows * cols);
  MEASURE(scaled_sum(rows, cols, a, b, c));
}
