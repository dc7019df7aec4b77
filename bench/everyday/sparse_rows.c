// Rows of unequal length, read through an index: a sparse matrix times a vector.
#include "harness.h"

KERNEL void sparse_rows(int rows, const int *start, const int *column, const double *value, const double *x, double *y) {
  for (int row = 0; row < rows; row++) {
    double sum = 0;
    for (int at = start[row]; at < start[row + 1]; at++)
      sum += value[at] * x[column[at]];
    y[row] = sum;
  }
}

void benchmark(void) {
  int rows = size(1500007), *start = ints(rows + 1, 20);
  for (int row = 0; row < rows; row++)
    start[row + 1] += start[row];
  int *column = ints(start[rows], rows);
  double *value = doubles(start[rows]), *x = doubles(rows), *y = doubles(rows);
  MEASURE(sparse_rows(rows, start, column, value, x, y));
}
