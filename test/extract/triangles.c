// Triangles whose rows lie end to end.
// RUN: %outcome %s | FileCheck %s
// RUN: %compare %s --transformed --seeds 3

#include "Inputs/trial.h"
#include <stddef.h>

// CHECK-DAG: symmetric_product: regions [2] ran{{$}}
KERNEL void symmetric_product(int n, double *y, double *a, double *x) {
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++)
      y[i] += (j <= i ? a[i * (i + 1) / 2 + j] : a[j * (j + 1) / 2 + i]) * x[j];
}

// CHECK-DAG: factorises: regions [3] ran{{$}}
KERNEL void factorises(size_t n, double *a) {
  for (size_t i = 0; i < n; i++)
    for (size_t j = 0; j <= i; j++) {
      double sum = a[i * (i + 1) / 2 + j];
      for (size_t k = 0; k < j; k++)
        sum -= a[i * (i + 1) / 2 + k] * a[j * (j + 1) / 2 + k];
      a[i * (i + 1) / 2 + j] = sum / 8;
    }
}

// CHECK-DAG: counts_off: regions [3] ran{{$}}
KERNEL size_t counts_off(size_t n, size_t m, double *pairs, double *x) {
  size_t next = 0;
  for (size_t i = 0; i < n; i++)
    for (size_t j = i + 1; j < n; j++) {
      double sum = 0;
      for (size_t k = 0; k < m; k++)
        sum += x[i * m + k] * x[j * m + k];
      pairs[next++] = sum;
    }
  return next;
}

// CHECK-DAG: backwards: regions [2] ran{{$}}
KERNEL void backwards(int n, double *x, double *a) {
  int start = n * (n + 1) / 2;
  for (int i = n - 1; i >= 0; i--) {
    start -= i + 1;
    for (int j = 0; j < i; j++)
      x[j] -= a[start + j] * x[i];
  }
}

// Each row is `extra` cells longer than the step to the next, so the rows overlap unless that is 0 or less.
// CHECK-DAG: overruns: regions [2] ran{{$}}
KERNEL void overruns(int n, int extra, double *a, double *b) {
  for (int i = 0; i < n; i++)
    for (int j = 0; j <= i + extra; j++)
      a[i * (i + 1) / 2 + j] = a[i * (i + 1) / 2 + j] / 2 + b[j * n + i];
}

// CHECK-DAG: cubic: regions [1] {{.*}} refused [NonAffineAddress]
KERNEL void cubic(int n, double *a) {
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++)
      a[i * i * i + j] += j;
}

int main(void) {
  // The last calls write to the triangle's last cell, and just past it.
  TRIAL(symmetric_product(n, c, a, b); symmetric_product(n, b + n * (n + 1) / 2 - (n > 0), b, c);
        symmetric_product(n, a + n * (n + 1) / 2, a, c));
  TRIAL(factorises(n, a));
  TRIAL(p[0] = counts_off(n, m, a, b); counts_off(n, m, c + n, c));
  TRIAL(backwards(n, a, b); backwards(n, c + 2, c));
  TRIAL(overruns(n, 0, a, b); overruns(n, -2, b, c); overruns(n, 1, c, a); overruns(n, 0, a, a));
  TRIAL(cubic(n % 19, a));
}
