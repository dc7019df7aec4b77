// The source's own tiles are taken out where that is legal, and otherwise left as they are.
// RUN: %clang -O3 --target=x86_64-linux-gnu -march=znver3 -g -DKERNELS_ONLY -c %s -o %t.o -Rpass=doall \
// RUN:   -Rpass-missed=doall -fno-caret-diagnostics 2>&1 | sort -t: -k2,2n | FileCheck %s
// RUN: %compare %s --transformed --seeds 2

#define KERNEL(name) __attribute__((noinline)) void name(int n, double a[n][n], double b[n][n], double c[n][n])
#define FOR(index, from, to) for (int index = from; index < to; index++)
#define TILES(tile, from, to) for (int tile = from; tile < to; tile += 16)
#define POINTS(index, tile, to) for (int index = tile; index < to && index < tile + 16; index++)

KERNEL(product) {
  // CHECK: [[@LINE+1]]:{{.*}} freed of its own tiles{{.*}} tiled (k by 256{{.*}} packed
  TILES(ii, 0, n) TILES(jj, 0, n) TILES(kk, 0, n) POINTS(i, ii, n) POINTS(k, kk, n) POINTS(j, jj, n)
    c[i][j] += a[i][k] * b[k][j];
}

KERNEL(with_a_scalar) {
  // CHECK: [[@LINE+1]]:{{.*}} freed of its own tiles{{.*}} packed
  TILES(ii, 1, n) TILES(jj, 3, n) POINTS(i, ii, n) POINTS(j, jj, n) {
    float sum = 0;
    FOR(k, 0, n) sum += a[i][k] * b[k][j];
    c[i][j] = sum;
  }
}

// Each cell reads the next row's tile before or after its update, as the tiles' order decides.
KERNEL(order_matters) {
  // CHECK: [[@LINE+1]]:{{.*}} not optimised
  TILES(ii, 1, n) TILES(jj, 0, n - 1) POINTS(i, ii, n) POINTS(j, jj, n - 1) a[i][j] = a[i - 1][j + 1] / 2 + b[j][i];
}

// Each tile's sum is rounded by itself.
KERNEL(partial_sums) {
  // CHECK: [[@LINE+1]]:{{.*}} not optimised
  TILES(ii, 0, n) TILES(kk, 0, n) POINTS(i, ii, n) FOR(j, 0, n) {
    double sum = 0;
    POINTS(k, kk, n) sum += a[i][k] * b[k][j];
    c[i][j] += sum;
  }
}

// The body uses the sum that the second test computes.
KERNEL(two_tests) {
  // CHECK: [[@LINE+1]]:{{.*}} loop nest
  FOR(i, 0, n) for (int k = 0; k < n / 2 && i + k < n; k++) FOR(j, 0, n) c[j][i] += a[j][i + k] * b[0][k];
}

// Lanes along `k` would each stop at another `i`, so that loop stays outside them.
KERNEL(lagged) {
  // CHECK: [[@LINE+1]]:{{.*}} unrolled and jammed (i by {{.*}} vectorised (k by
  FOR(i, 0, n) for (int k = 0; k < n / 2 && i + k < n; k++) c[0][k] += a[0][i] * a[0][i + k];
}

#ifndef KERNELS_ONLY
#include "../plugin/Inputs/check.h"

int main(void) {
  void (*volatile kernels[])(int, void *, void *, void *) = {(void *)product, (void *)with_a_scalar, (void *)order_matters,
                                                            (void *)partial_sums, (void *)two_tests, (void *)lagged};
  static volatile int sizes[] = {0, 1, 16, 17, 131};
  FOR(size, 0, 5) FOR(kernel, 0, 6) {
    int n = sizes[size];
    double *a = random_doubles(n * n, 1), *b = random_doubles(n * n, 2), *c = random_doubles(n * n, 3);
    kernels[kernel](n, a, b, c);
    show("a", a, n * n * sizeof *a), show("c", c, n * n * sizeof *c);
    free(a), free(b), free(c);
  }
}
#endif
