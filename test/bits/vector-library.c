// A vector library's functions round otherwise than the scalar ones, so only LLVM may choose where they run.
// REQUIRES: x86_64
// DEFINE: %{flags} = -O3 -march=native -fno-math-errno -fveclib=libmvec %s -lmvec -lm
// RUN: clang %{flags} -o %t.plain && %t.plain > %t.expected
// RUN: %clang %{flags} -o %t -Rpass-missed=doall 2>&1 | FileCheck %s
// RUN: %t | diff %t.expected -
// RUN: %clang %{flags} -fapprox-func -mllvm -doall-force=0 -o %t -Rpass=doall 2>&1 | FileCheck %s --check-prefix=FREE

#include "../plugin/Inputs/check.h"
#include <math.h>

__attribute__((noinline)) void waves(int n, double *restrict y, const double *restrict x) {
  // CHECK: [[#@LINE+2]]:{{.*}} it calls sin, whose vector form rounds otherwise
  // FREE:  [[#@LINE+1]]:{{.*}} loop nest
  for (int i = 0; i < n; i++)
    for (int j = 1; j < n; j++) y[j * n + i] = sin(x[j * n + i]) + y[(j - 1) * n + i] / 2;
}

int main(int count, char **words) {
  int n = 300 + count;
  double *x = random_doubles(n * n, 1), *y = random_doubles(n * n, 2);
  waves(n, y, x);
  show("waves", y, n * n * sizeof *y);
}
