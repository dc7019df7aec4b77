// A function for a processor that does not fuse is inlined, at two removes, into one for a processor that does.
// REQUIRES: x86_64
// RUN: clang -O3 %s -o %t.plain && %t.plain > %t.expected
// RUN: %clang -O3 %s -o %t -Rpass=doall 2>&1 | FileCheck %s
// RUN: %t | diff %t.expected -

#include "../plugin/Inputs/check.h"

static inline void product(int n, double *c, const double *a, const double *b) {
  // CHECK: [[#@LINE+1]]:{{.*}} loop nest {{.*}} x 4 lanes
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++)
      for (int k = 0; k < n; k++) c[i * n + j] += a[i * n + k] * b[k * n + j];
}

static inline void square(int n, double *c, const double *a) { product(n, c, a, a); }

__attribute__((target("avx2,fma"), noinline)) void dispatch(int n, double *c, const double *a) { square(n, c, a); }

int main(int count, char **words) {
  int n = 100 + count;
  double *a = random_doubles(n * n, 1), *c = random_doubles(n * n, 2);
  if (__builtin_cpu_supports("fma"))
    dispatch(n, c, a);
  show("square", c, n * n * sizeof *c);
}
