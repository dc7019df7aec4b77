// An operation that a test on the data skips raises no flag, though new code computes it in every lane.
// RUN: %clang -O2 -march=native %s -o %t -lm && %t | FileCheck %s
// RUN: %clang -O3 -march=native -fno-math-errno -mllvm -doall-force=0 %s -o %t -lm -Rpass=doall 2>&1 \
// RUN:   | FileCheck %s --check-prefix=NESTS
// RUN: %t | FileCheck %s
// NESTS-COUNT-8: loop nest

#include <fenv.h>
#include <math.h>
#include <stdio.h>

enum { N = 203 };
static double a[N][N], b[N][N];
int whole[N][N];

#define KERNEL(name, statement)                                                                                        \
  __attribute__((noinline)) void name(int n, double (*restrict a)[N], double (*restrict b)[N]) {                       \
    for (int j = 0; j < n; j++)                                                                                        \
      for (int i = 0; i < n; i++) {                                                                                    \
        double x = b[i][j];                                                                                            \
        statement;                                                                                                     \
      }                                                                                                                \
  }

KERNEL(quotient, if (x != 0) a[i][j] /= x)
KERNEL(chosen_quotient, a[i][j] = x != 0 ? a[i][j] / x : 0)
KERNEL(nested, if (x > -5) { a[i][j] += 1; if (x - 1 != 0) whole[i][j] = 1 / (x - 1); })
KERNEL(root, if (x >= 0) a[i][j] = sqrt(x))
KERNEL(logarithm, if (x > 0) a[i][j] = __builtin_log2(x))
KERNEL(square, if (x < 1e100) a[i][j] = x * x * 3)
KERNEL(sum, if (x < 1e100) a[i][j] = x + x + a[i][j])
KERNEL(conversion, if (x < 1e9) whole[i][j] = x)

static void try(const char *name, void (*kernel)(int, double (*)[N], double (*)[N]), double bad) {
  for (volatile int at = 0; at < N * N; at++)
    a[at / N][at % N] = 3, b[at / N][at % N] = at % 7 ? 2 : bad;
  feclearexcept(FE_ALL_EXCEPT);
  kernel(N, a, b);
  printf("%s raises %d\n", name, fetestexcept(FE_DIVBYZERO | FE_INVALID | FE_OVERFLOW));
}

// CHECK-COUNT-8: raises 0
int main(void) {
  try("quotient", quotient, 0), try("chosen", chosen_quotient, 0), try("nested", nested, 1), try("root", root, -1);
  try("logarithm", logarithm, 0), try("square", square, 1e300), try("sum", sum, 1.7e308);
  try("conversion", conversion, 1e300);
}
