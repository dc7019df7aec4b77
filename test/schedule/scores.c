// The best of some scores that are clamped at zero is a reduction, unless it starts below zero.
// RUN: %clang -O3 --target=x86_64-linux-gnu -march=znver3 -g -DKERNELS_ONLY -c %s -o %t.o -Rpass=doall 2>&1 | FileCheck %s
// RUN: %compare %s --seeds 2

#define ALIGN(name, start) \
  __attribute__((noinline)) int name(int n, int h[n + 1][n + 1], const int *a, const int *b) { \
    int best = start; \
    for (int i = 1; i <= n; i++) \
      for (int j = 1; j <= n; j++) { \
        int score = h[i - 1][j - 1] + (a[i - 1] == b[j - 1] ? 2 : -1), up = h[i - 1][j] - 1, left = h[i][j - 1] - 1; \
        if (up > score) score = up; \
        if (left > score) score = left; \
        if (score < 0) score = 0; \
        h[i][j] = score; \
        if (score > best) best = score; \
      } \
    return best; \
  }

// CHECK: [[@LINE+1]]:{{.*}} remark: loop nest distributed
ALIGN(from_zero, 0)
ALIGN(from_below, -5)

#ifndef KERNELS_ONLY
#include "../plugin/Inputs/check.h"

int main(void) {
  static volatile int sizes[] = {0, 1, 37, 200};
  for (int call = 0; call < 8; call++) {
    int n = sizes[call / 2], cells = (n + 1) * (n + 1);
    int *h = random_ints(cells, 0, 1), *a = random_ints(n, 2, 2), *b = random_ints(n, 2, 3);
    printf("%d\n", (call % 2 ? from_below : from_zero)(n, (void *)h, a, b));
    show("h", h, cells * sizeof *h);
    free(h), free(a), free(b);
  }
}
#endif
