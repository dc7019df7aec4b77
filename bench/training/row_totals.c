// Short chains that the core overlaps by itself: the running sum of each row of a narrow table.
#include "harness.h"

KERNEL void row_totals(int rows, int width, const double *restrict a, double *restrict total) {
  for (int i = 0; i < rows; i++) {
    double sum = 0;
    for (int j = 0; j < width; j++)
      total[i * width + j] = sum += a[i * width + j];
  }
}

void benchmark(void) {
  int rows = size(100003), width = count(13);
  double *a = doubles(rows * width), *total = doubles(rows * width);
  MEASURE(row_totals(rows, width, a, total));
}
