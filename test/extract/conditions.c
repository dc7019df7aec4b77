// Conditions on counters become guards, and conditions on data become predicates.
// RUN: %outcome %s | FileCheck %s
// RUN: %compare %s --transformed

#include "Inputs/trial.h"

// CHECK-DAG: by_data: regions [2] ran{{$}}
KERNEL void by_data(int n, double *a, double *b, double *c) {
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++)
      if (a[j * n + i] > 0.5)
        b[j * n + i] = a[i];
      else if (a[j * n + i] < 0 || c[i * n + j] > 0)
        c[i * n + j] += 1;
}

// CHECK-DAG: by_both: regions [2] ran{{$}}
KERNEL double by_both(int n, int m, double *a, double *b) {
  double kept = 3;
  for (int i = 0; i < n; i++)
    for (int j = 0; j < m; j++) {
      double value = 1;
      if (j > 0 && a[(j - 1) * n + i] > 0) {
        value = a[j * n + i];
        if (i != j)
          kept = b[j * n + i];
      } else if (i + j < 9)
        value = b[j * n + i];
      b[j * n + i] = value + 2;
    }
  return kept;
}

// CHECK-DAG: divides: regions [2] ran{{$}}
KERNEL void divides(int n, int *p, int *q) {
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++)
      if (q[j * n + i] != 0)
        p[j * n + i] = 1000 * p[j * n + i] / q[j * n + i];
}

// CHECK-DAG: off_diagonal: regions [2] ran{{$}}
KERNEL void off_diagonal(int n, double *a, double *b) {
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++)
      if (i != j && (i + j) % 3 != 1)
        a[j] += b[j * n + i];
}

// CHECK-DAG: clamped: regions [3] ran{{$}}
KERNEL void clamped(int h, int w, double *a, double *b) {
  for (int x = 0; x < w; x++)
    for (int y = 0; y < h; y++) {
      double sum = 0;
      for (int d = -2; d <= 2; d++) {
        int row = y + d < 0 ? 0 : y + d >= h ? h - 1 : y + d;
        sum += a[row * w + x];
      }
      b[y * w + x] = sum;
    }
}

// CHECK-DAG: padded: regions [3] ran{{$}}
KERNEL void padded(int h, int w, double *a, double *b) {
  for (int x = 0; x < w; x++)
    for (int y = 0; y < h; y++)
      for (int d = -2; d <= 2; d++)
        if ((unsigned)(y + d) < (unsigned)h)
          b[y * w + x] += a[(y + d) * w + x];
}

// CHECK-DAG: wrapped: regions [2] ran{{$}}
KERNEL void wrapped(int n, int shift, double *a, double *b) {
  for (int x = 0; x < n; x++)
    for (int y = 0; y < n; y++)
      b[y * n + x] = a[(y + n - 1) % n * n + x] + a[y * n + (x + shift) % n];
}

// CHECK-DAG: optional: regions [3] ran{{$}}
KERNEL void optional(int n, double scale, double *a, double *b) {
  for (int i = 0; i < n; i++) {
    if (scale != 1)
      for (int j = 0; j < n; j++)
        a[j * n + i] *= scale;
    for (int j = 0; j < n; j++)
      a[j * n + i] += b[j];
  }
}

// Only one of the nests runs, so each is judged alone.
// CHECK-DAG: either_way: regions [2, 2] ran{{$}}
KERNEL void either_way(int n, int m, double *a, double *b) {
  if (n == 0)
    return;
  if (m > 9)
    for (int i = 0; i < n; i++)
      for (int j = 0; j < m; j++)
        a[j * n + i] += b[i * m + j];
  else
    for (int i = 0; i < n; i++)
      for (int j = 0; j < m; j++)
        a[j * n + i] -= b[j * n + i];
}

// LLVM turns these tests into a switch.
// CHECK-DAG: neighbours: regions [4] ran{{$}}
KERNEL void neighbours(int n, int *next, int *cells) {
  for (int j = 1; j < n - 1; j++)
    for (int i = 1; i < n - 1; i++) {
      int count = 0;
      for (int down = -1; down <= 1; down++)
        for (int right = -1; right <= 1; right++)
          count += cells[(i + down) * n + j + right] > 4;
      next[i * n + j] = count == 3 || (count == 2 && cells[i * n + j]);
    }
}

// CHECK-DAG: switches: regions [2] ran{{$}}
KERNEL void switches(int n, double *a, double *b, int *p) {
  for (int j = 0; j < n; j++)
    for (int i = 0; i < n; i++)
      switch (p[i * n + j]) {
      case 0:
      case 5:
        a[i * n + j] += 1;
      case 1:
        b[i * n + j] *= a[i * n + j];
        break;
      case -3:
        break;
      default:
        a[i * n + j] = 0;
      }
}

// CHECK-DAG: dispatches: regions [] idle refused [Switch]
#define CASE(number) case number: a[i] = a[i + number] / (number + b[i]); break;
KERNEL void dispatches(int n, double *a, double *b, int *p) {
  for (int i = 0; i < n; i++)
    switch (p[i]) { CASE(0) CASE(1) CASE(2) CASE(3) CASE(4) CASE(5) CASE(6) }
}

// CHECK-DAG: sparse: regions [1] {{.*}} refused [{{.*}}DataDependentLoop
KERNEL void sparse(int n, double *a, double *b) {
  for (int i = 0; i < n; i++)
    if (b[i] > 0)
      for (int j = 0; j < n; j++)
        a[j] += a[j + n] * i;
}

// CHECK-DAG: searches: regions [] idle refused [EarlyExit]
KERNEL int searches(int n, double *a) {
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++) {
      if (a[j * n + i] > 0.99)
        return i;
      a[j * n + i] = 0;
    }
  return -1;
}

int main(void) {
  TRIAL(by_data(n, a, b, c); by_data(n, a, a, a));
  TRIAL(c[0] = by_both(n, m, a, b));
  TRIAL(divides(n, p, q));
  TRIAL(off_diagonal(n, a, b));
  TRIAL(clamped(n, m, a, b));
  TRIAL(padded(n, m, a, b));
  // The second call wraps more than once.
  TRIAL(wrapped(n, 1, a, b); wrapped(n, 3 * n + 1, a, c));
  TRIAL(optional(n, 1, a, b); optional(n, 0.5, c, b));
  TRIAL(either_way(n, m, a, b));
  TRIAL(neighbours(n, p, q));
  TRIAL(switches(n, a, b, p); dispatches(n, c, b, p));
  TRIAL(sparse(n, a, b));
  TRIAL(p[0] = searches(n, a));
}
