// Loads through an index, along the innermost loop: sums of rows whose columns are shuffled.
#include "harness.h"

KERNEL void table_sums(int rows, int cols, const int *restrict order, const float *restrict table,
                       float *restrict sum) {
  for (int j = 0; j < cols; j++)
    for (int i = 0; i < rows; i++)
      sum[j] += table[i * cols + order[j]];
}

void benchmark(void) {
  int rows = size(2003), cols = size(1901);
  int *order = ints(cols, cols);
  float *table = floats(rows * cols), *sum = floats(cols);
  MEASURE(table_sums(rows, cols, order, table, sum));
}
