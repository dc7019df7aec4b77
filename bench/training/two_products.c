// Few free registers: the sum of two matrix products, in one nest.
#include "harness.h"

KERNEL void two_products(int n, const double *a, const double *b, const double *c, const double *d, double *sum) {
  for (int i = 0; i < n; i++)
    for (int k = 0; k < n; k++)
      for (int j = 0; j < n; j++)
        sum[i * n + j] += a[i * n + k] * b[k * n + j] - c[i * n + k] * d[k * n + j];
}

void benchmark(void) {
  int n = size(613);
  double *a = doubles(n * n), *b = doubles(n * n), *c = doubles(n * n), *d = doubles(n * n), *sum = doubles(n * n);
  MEASURE(two_products(n, a, b, c, d, sum));
}
