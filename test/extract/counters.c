// Counters of every type and direction, and the bounds that they are compared with.
// RUN: %outcome %s | FileCheck %s
// RUN: %compare %s --transformed

#include "Inputs/trial.h"
#include <stddef.h>

// CHECK-DAG: interior: regions [2] ran{{$}}
KERNEL void interior(size_t n, size_t m, double *a, double *b) {
  for (size_t j = 1; j + 1 < m; j++)
    for (size_t i = 1; i + 1 < n; i++)
      a[i * m + j] = b[(i - 1) * m + j] + b[i * m + j + 1];
}

// CHECK-DAG: inclusive: regions [2] ran{{$}}
KERNEL void inclusive(unsigned n, unsigned m, unsigned first, double *a, double *b) {
  for (unsigned i = 0; i != n; i++)
    for (unsigned j = 0; j <= m; j++)
      a[first + i * (m + 1) + j + 8] += b[j * n + i];
}

// CHECK-DAG: downwards: regions [2] ran{{$}}
KERNEL void downwards(size_t n, double *a, double *b) {
  for (size_t i = n; i-- > 0;)
    for (size_t j = n - 1; j < n; j--)
      a[i * n + j] = b[j * n + i] - a[i * n + j];
}

// CHECK-DAG: stepping: regions [2] ran{{$}}
KERNEL void stepping(int n, double *a, double *b) {
  for (int i = 0; i < n; i += 2)
    for (int j = n - 1; j >= 0; j -= 3)
      a[j * n + i] += b[i * n + j];
}

// CHECK-DAG: bumping: regions [2] ran{{$}}
KERNEL void bumping(int n, int m, double *a, const double *b) {
  for (int i = 0; i < n; i++) {
    const double *column = b + i;
    for (int j = 0; j < m; j++, column += n)
      *a++ = *column;
  }
}

// CHECK-DAG: to_the_end: regions [2] ran{{$}}
KERNEL void to_the_end(int n, int m, double *a, double *end, const double *b) {
  while (n--) {
    const double *from = b;
    for (double *to = a; to != end; to++)
      *to = *to * 0.5 + *from++;
    b += m;
  }
}

#define MIN(x, y) ((x) < (y) ? (x) : (y))
#define MAX(x, y) ((x) > (y) ? (x) : (y))

// CHECK-DAG: banded: regions [2] ran{{$}}
KERNEL void banded(int n, int width, double *y, double *a, double *x) {
  for (int i = 0; i < n; i++)
    for (int j = MAX(0, i - width); j < MIN(n, i + width + 1); j++)
      y[i] += a[i * n + j] * x[j];
}

// CHECK-DAG: tiled: regions [3] ran{{$}}
KERNEL void tiled(int n, double *a, double *b) {
  for (int tile = 0; tile < n; tile += 8)
    for (int i = tile; i < tile + 8 && i < n; i++)
      for (int j = 0; j < n; j++)
        a[i * n + j] += b[j * n + i];
}

// CHECK-DAG: tested_last: regions [2] ran{{$}}
KERNEL void tested_last(int n, int m, double *a, double *b) {
  int i = 0;
  do {
    int j = 0;
    do
      a[j * 64 + i] += b[i * 64 + j];
    while (++j < m);
  } while (++i < n);
}

// CHECK-DAG: tested_between: regions [2] ran{{$}}
KERNEL double tested_between(int n, int m, double *a, double *b) {
  double last = 0;
  for (int i = 0; i < n; i++)
    for (int j = 0;; j++) {
      last = a[j * 64 + i] += 1;
      if (j >= m)
        break;
      b[j * 64 + i] = last;
    }
  return last;
}

// CHECK-DAG: continued: regions [3] ran{{$}}
KERNEL int continued(int n, int m, double *a) {
  int j = -1;
  for (int i = 0; i < n; i++) {
    for (j = i; j < m; j++)
      a[j * 64 + i] += 1;
    for (; j < 50; j++)
      a[j * 64 + i] *= 2;
  }
  return j;
}

// CHECK-DAG: five_dimensions: regions [5] ran{{$}}
KERNEL void five_dimensions(int n, int d, int c, int h, int w, double *a, double *b) {
  for (int i = 0; i < n; i++)
    for (int z = 0; z < d; z++)
      for (int k = 0; k < c; k++)
        for (int y = 0; y < h; y++)
          for (int x = 0; x < w; x++)
            a[(((i * d + z) * h + y) * w + x) * c + k] = b[(((i * d + z) * c + k) * (h + 2) + y + 1) * (w + 2) + x + 1];
}

// The rows of the first nest overlap whatever the sizes, so only the second can be proved.
// CHECK-DAG: partly_provable: regions [4] ran refused [Unprovable]
KERNEL void partly_provable(int n, double *a, double *b, double *c) {
  for (int i = 0; i < n; i++)
    for (int j = 0; j <= n; j++)
      a[i * n + j] = a[i * n + j] / 2 + i;
  for (int j = 0; j < n; j++)
    for (int i = 0; i < n; i++)
      b[i * n + j] += c[j * n + i];
}

// CHECK-DAG: variable_step: regions [1] {{.*}} refused [{{.*}}NonAffineBound
KERNEL void variable_step(int n, int step, double *a, double *b) {
  for (int i = 0; i < n; i += step)
    for (int j = 0; j < n; j++)
      a[i * n + j] = b[j * n + i];
}

int main(void) {
  TRIAL(interior(n, m, a, b); interior(n, m, c, c + 1));
  // The second call's subscripts wrap around.
  TRIAL(inclusive(n, m, 0, a, b); inclusive(n, m, -8, c, b));
  TRIAL(downwards(n, a, b); downwards(n, c, c));
  TRIAL(stepping(n, a, b));
  TRIAL(bumping(n, m, a, b); bumping(n, -m, c, b));
  TRIAL(to_the_end(n, m, a, a + m, b));
  TRIAL(banded(n, m / 4, a, b, c));
  TRIAL(tiled(n, a, b));
  TRIAL(tested_last(n, m, a, b));
  TRIAL(c[0] = tested_between(n, m, a, b));
  TRIAL(p[0] = continued(n, m, a));
  TRIAL(five_dimensions(n % 4, m % 3, n % 5 + 1, m % 6, n % 7 + 3, a, b));
  TRIAL(partly_provable(n, a, b, c));
  TRIAL(variable_step(n, m + 1, a, b));
}
