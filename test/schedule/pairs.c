// Sums of products of narrow integers take two terms at a time, and wider operands do not.
// RUN: %clang -O3 --target=x86_64-linux-gnu -march=znver3 -DKERNELS_ONLY -S %s -o - | FileCheck %s
// RUN: %clang -O3 --target=x86_64-linux-gnu -march=skylake-avx512 -DKERNELS_ONLY -S %s -o - | FileCheck %s
// RUN: %clang -O3 --target=x86_64-linux-gnu -march=sandybridge -DKERNELS_ONLY -c %s -o %t.o
// RUN: %compare %s --transformed --seeds 2

#define FOR(index, from, to) for (int index = from; index < to; index++)
#define KERNEL(name, left, right) __attribute__((noinline)) void name(int n, left a[n][n], right b[n][n], unsigned c[n][n])

// CHECK-LABEL: shorts.doall:
// CHECK-COUNT-12: vpmaddwd
KERNEL(shorts, short, short) { FOR(i, 0, n) FOR(k, 0, n) FOR(j, 0, n) c[i][j] += a[i][k] * b[k][j]; }

// CHECK-LABEL: with_zero_point.doall:
// CHECK-COUNT-12: vpmaddwd
KERNEL(with_zero_point, unsigned char, signed char) {
  FOR(i, 0, n) FOR(j, 0, n) {
    unsigned sum = 0;
    FOR(k, 1, n) sum += (a[i][k] - 128) * b[j][k];
    c[i][j] = sum >> 3;
  }
}

// CHECK-LABEL: too_wide.doall:
// CHECK-NOT: vpmaddwd
// CHECK: .cfi_endproc
KERNEL(too_wide, unsigned short, short) { FOR(i, 0, n) FOR(k, 0, n) FOR(j, 0, n) c[i][j] += a[i][k] * b[k][j]; }

KERNEL(triangular, short, signed char) { FOR(i, 0, n) FOR(j, 0, n) FOR(k, i, n) c[i][j] += a[i][k] * b[k][j]; }

#ifndef KERNELS_ONLY
#include "../plugin/Inputs/check.h"

int main(void) {
  void (*volatile kernels[])(int, void *, void *, void *) = {(void *)shorts, (void *)with_zero_point, (void *)too_wide,
                                                            (void *)triangular};
  static volatile int sizes[] = {0, 1, 2, 37, 150};
  FOR(size, 0, 5) FOR(kernel, 0, 4) {
    int n = sizes[size];
    short *a = malloc(n * n * sizeof *a), *b = malloc(n * n * sizeof *b);
    // Two such products overflow together.
    FOR(cell, 0, n * n) a[cell] = cell < 2 * n ? -32768 : cell * 7919, b[cell] = cell < 2 * n ? -32768 : cell * 3571;
    int *c = random_ints(n * n, 1000, 3);
    kernels[kernel](n, a, b, c);
    show("c", c, n * n * sizeof *c);
    free(a), free(b), free(c);
  }
}
#endif
