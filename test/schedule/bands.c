// A band of a few cells keeps the original loops, however large its matrix is.
// RUN: %clang -O3 --target=x86_64-linux-gnu -march=znver4 -g -c %s -o %t.o -mllvm -doall-measure=false -mllvm -doall-print 2>&1 | FileCheck %s

// CHECK: worthwhile {{.*}}p1*2 + -{{[1-9][0-9]+}} >= 0
void banded(long n, long reach, double *restrict y, double a[n][n], double *x) {
  for (long row = 0; row < n; row++) {
    long first = row - reach > 0 ? row - reach : 0, end = row + reach < n ? row + reach : n;
    for (long column = first; column < end; column++)
      y[row] += a[row][column] * x[column];
  }
}

// So does a small triangle, which LLVM vectorises as it stands.
// CHECK: worthwhile p0 + -{{[1-9][0-9][0-9]+}} >= 0
void triangular(long n, double a[restrict n][n], double *x, double *y) {
  for (long row = 0; row < n; row++)
    for (long column = 0; column <= row; column++)
      a[row][column] += x[column] * y[row] + y[column] * x[row];
}
