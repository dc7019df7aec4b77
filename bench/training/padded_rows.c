// Loads through an index: a sparse product whose rows are padded to one length.
#include "harness.h"

KERNEL void padded_rows(int rows, int width, const int *restrict column, const double *restrict value,
                        const double *restrict x, double *restrict y) {
  for (int i = 0; i < rows; i++) {
    double sum = 0;
    for (int k = 0; k < width; k++)
      sum += value[i * width + k] * x[column[i * width + k]];
    y[i] = sum;
  }
}

void benchmark(void) {
  int rows = size(200003), width = count(19);
  int *column = ints(rows * width, rows < 4000 ? rows : 4000);
  double *value = doubles(rows * width), *x = doubles(rows), *y = doubles(rows);
  MEASURE(padded_rows(rows, width, column, value, x, y));
}
