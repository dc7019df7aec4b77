// Linear algebra: elimination above and below each pivot, with the row's factor in a variable.
#include "harness.h"

KERNEL void diagonalise(int n, double a[n][n]) {
  for (int pivot = 0; pivot < n; pivot++)
    for (int row = 0; row < n; row++)
      if (row != pivot) {
        double factor = a[row][pivot] / a[pivot][pivot];
        for (int col = 0; col < n; col++)
          a[row][col] -= factor * a[pivot][col];
      }
}

void benchmark(void) {
  int n = size(853);
  double *a = dominant_matrix(n);
  MEASURE(diagonalise(n, (void *)a));
}
