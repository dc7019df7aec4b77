// Calls in lanes leave in errno what the last failure of the source does, and a call that it skips is not made.
// RUN: %compare %s
// RUN: %clang -O2 -mllvm -doall-force=0 -mllvm -doall-lanes=only -c %s -o %t -Rpass=doall 2>&1 | FileCheck %s
// CHECK-COUNT-5: errno.c:{{.*}} vectorised as it is written

#include "../plugin/Inputs/check.h"
#include <errno.h>
#include <fenv.h>
#include <math.h>

#define KERNEL(name, statement)                                                                                        \
  __attribute__((noinline)) void name(int n, double *to, const double *from, double factor) {                          \
    for (int i = 0; i < n; i++) {                                                                                      \
      double x = from[i];                                                                                              \
      statement;                                                                                                       \
    }                                                                                                                  \
  }

KERNEL(either, to[i] = log(x) / (2 + x * x))
KERNEL(both, to[i] = sqrt(x) + exp(x) / (2 + x * x))
KERNEL(skipped, if (x > 0) to[i] = log(x) + 1 / x)
KERNEL(repeated, for (int turn = 0; turn < i % 3; turn++) to[i] = x = pow(x, factor))
KERNEL(invariant, to[i] = x * pow(factor, 1.5))

int main(void) {
  void (*kernels[])(int, double *, const double *, double) = {either, both, skipped, repeated, invariant};
  const double troubles[] = {-1, 0, 1e300};
  enum { N = 45 };
  for (int kernel = 0; kernel < 5; kernel++)
    for (int run = 0; run < 200; run++) {
      double *from = random_doubles(N, run), to[N] = {0};
      for (int i = 0; i < N; i++)
        from[i] += 2;
      // Two failures of different kinds, mostly in one group of lanes.
      if (run % 10)
        from[run % 37] = troubles[run % 3], from[run % 37 + run % 7] = troubles[run / 3 % 3];
      errno = 7;
      feclearexcept(FE_ALL_EXCEPT);
      kernels[kernel](N, to, from, run % 4 ? 2.5 : -2.5);
      printf("errno %d, flags %d, ", errno, fetestexcept(FE_INVALID | FE_DIVBYZERO) * (kernels[kernel] == skipped));
      for (int i = 0; i < N; i++)
        to[i] = isnan(to[i]) ? 0 : to[i];
      show("to", to, sizeof to);
      free(from);
    }
}
