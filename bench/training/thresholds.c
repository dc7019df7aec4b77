// Branches on data: each column keeps the sum of its cells above a limit.
#include "harness.h"

KERNEL void thresholds(int rows, int cols, const float *a, const float *weight, float *sum) {
  for (int j = 0; j < cols; j++)
    for (int i = 0; i < rows; i++)
      if (a[i * cols + j] > 1.3f)
        sum[j] += weight[i * cols + j];
}

void benchmark(void) {
  int rows = size(1601), cols = size(1733);
  float *a = floats(rows * cols), *weight = floats(rows * cols), *sum = floats(cols);
  MEASURE(thresholds(rows, cols, a, weight, sum));
}
