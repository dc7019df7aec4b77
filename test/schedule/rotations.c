// A wavefront of tiles keeps a saved cell in a register: an array for it would be as large as the whole iteration space.
// RUN: %clang -O3 --target=x86_64-linux-gnu -march=znver3 -g -DKERNELS_ONLY -S %s -o %t.s -Rpass=doall -fopenmp \
// RUN:   -mllvm -doall-parallel 2>&1 | FileCheck %s
// RUN: FileCheck %s --input-file %t.s --check-prefix=ASM --implicit-check-not=alloc
// RUN: %compare %s --transformed --seeds 1

// ASM: __kmpc_fork_call
__attribute__((noinline)) void rotated(int n, int sweeps, double a[n][n], double c[sweeps][n]) {
  // CHECK: [[@LINE+1]]:{{.*}} skewed, tiled{{.*}} shared among threads (p)
  for (int p = 0; p < sweeps; p++)
    for (int j = 0; j < n - 1; j++)
      for (int i = 1; i < n; i++) {
        double x = a[j][i], y = a[j + 1][i];
        a[j][i] = c[p][j] * x + (y + a[j][i - 1]) / 4;
        a[j + 1][i] = c[p][j] * y - x / 4;
      }
}

#ifndef KERNELS_ONLY
#include "../plugin/Inputs/check.h"

int main(void) {
  static volatile int sizes[] = {0, 1, 37, 601};
  for (int size = 0; size < 4; size++) {
    int n = sizes[size], sweeps = 50;
    double *a = random_doubles(n * n, 1), *c = random_doubles(sweeps * n, 2);
    rotated(n, sweeps, (void *)a, (void *)c);
    show("a", a, n * n * sizeof *a);
    free(a), free(c);
  }
}
#endif
