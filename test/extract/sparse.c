// An inner loop that is skipped where a factor is zero. The new code runs only if no factor is.
// RUN: %outcome %s | FileCheck %s
// RUN: %compare %s --transformed

#include "Inputs/trial.h"
#include <math.h>

#define FOR(index) for (int index = 0; index < n; index++)
#define PRODUCT                                                                                                        \
  FOR(k) FOR(i) {                                                                                                      \
    double factor = scale * a[i * n + k];                                                                              \
    if (factor != 0)                                                                                                   \
      FOR(j) c[i * n + j] += factor * b[k * n + j];                                                                    \
  }

// CHECK-DAG: {{^}}dense: regions [3] ran{{$}}
KERNEL void dense(int n, double scale, double *c, double *a, double *b) { PRODUCT }

// CHECK-DAG: never_dense: regions [3] idle{{$}}
KERNEL void never_dense(int n, double scale, double *c, double *a, double *b) { PRODUCT }

// CHECK-DAG: either: regions [2] ran{{$}}
KERNEL int either(int n, double *a, double *x, double *y) {
  int skipped = 0;
  FOR(j) if (x[j] != 0 || y[j] != 0) FOR(i) a[i * n + j] += x[i] * y[j] + y[i] * x[j];
  else skipped++;
  return skipped;
}

// The outer test is all that keeps the null pointer from being followed.
// CHECK-DAG: nested: regions [2] ran{{$}}
KERNEL void nested(int n, double *restrict a, double *x, double *y) {
  FOR(j) if (j > 0 && x[j] != 0) {
    a[j] = 1;
    if (y[j] != 0)
      FOR(i) a[i * n + j] += x[j];
  }
}

// The nest makes its own factors, so they cannot be tested ahead.
// CHECK-DAG: solves: regions [1] ran refused [DataDependentLoop]
KERNEL void solves(int n, double *x, double *a) {
  FOR(j) if (x[j] != 0) for (int i = j + 1; i < n; i++) x[i] -= x[j] * a[j * n + i] / 8;
}

// The size is read only where the factor is not zero.
// CHECK-DAG: sized_late: regions [1] ran refused [UnsafeHoist]
KERNEL void sized_late(int n, int *size, double *a, double *x) {
  FOR(j) if (x[j] != 0) for (int i = 0; i < *size; i++) a[j * n + i] += x[j];
}

int main(void) {
  TRIAL(dense(n, 2, c, a, b); dense(n % 6, 2, a, a, b));
  // The last factor alone is zero, and to multiply it by the infinity would give NaN.
  TRIAL(if (n) a[n * n - 1] = 0, b[n * n - 1] = INFINITY, never_dense(n, 2, c, a, b));
  TRIAL(if (n) never_dense(n, 0, c, a, b));
  TRIAL(b[1] = 0; p[0] = either(n, a, b, c); c[1] = 0; p[1] = either(n, a, b, c));
  TRIAL(nested(n, a, b, c); FOR(i) b[i] = 0; nested(n, a, b, NULL));
  TRIAL(a[0] = a[1] = 1; b[1] = 8; solves(n, a, b));
  TRIAL(sized_late(n, &n, a, b); FOR(i) b[i] = 0; sized_late(n, NULL, a, b));
}
