// Factors that follow from a counter become constants wherever LLVM unrolls or peels its loop, and only there.
// RUN: %compare %s --transformed --seeds 2
// RUN: %clang -O3 -march=x86-64-v3 -c %s -o %t.o -Rpass=doall -Rpass-missed=doall 2>&1 | FileCheck %s
// REQUIRES: x86_64

#include "../plugin/Inputs/check.h"

#define KERNEL(name) __attribute__((noinline)) void name(int n, double *restrict y, const double *restrict x)
#define EACH_CELL for (int j = 0; j < n; j++) for (int i = 0; i < n; i++)

KERNEL(taps) {
  // CHECK-DAG: [[#@LINE+1]]:{{.*}} loop nest interchanged
  EACH_CELL for (int k = 1; k <= 16; k++) y[i * n + j] += 1 / (x[i * n + j] + 0.1 * k);
}

KERNEL(tables) {
  static const double weights[] = {0.1, 0.7, 1.3};
  EACH_CELL for (int a = 0; a < 3; a++) for (int b = 0; b < 3; b++) y[i * n + j] += weights[a] * weights[b];
}

KERNEL(recurrence) {
  EACH_CELL {
    double weight = 0.9;
    for (int k = 0; k < 5; k++, weight *= 0.9) y[i * n + j] += weight * 0.3;
  }
}

KERNEL(peeled) { EACH_CELL y[i * n + j] = (i < 2 ? 0 : x[i * n + j]) + (i + 3) * 0.1; }

KERNEL(unswitched) { EACH_CELL y[i * n + j] += (x[0] > 0 ? 0.3 : 0.7) * 0.11; }

// The last three iterations are what the vectoriser leaves over.
KERNEL(left_over) {
  for (int i = 0; i < n; i++)
    // CHECK-DAG: [[#@LINE+1]]:{{.*}} a product in a sum is rounded otherwise {{.*}} (line [[#@LINE+1]]); compute the product
    for (int j = 0; j < 195; j++) y[i * n + j] = x[j * n + i] + j * 0.1;
}

KERNEL(remedied) {
  // CHECK-DAG: [[#@LINE+1]]:{{.*}} loop nest
  for (int i = 0; i < n; i++)
    for (int j = 0; j < 195; j++) {
      double product = j * 0.1;
      y[j * n + i] = x[j * n + i] + product;
    }
}

// LLVM knows no counter here, though new code does in the rows that its jammed loop leaves over.
KERNEL(long_outer) {
  // CHECK-DAG: [[#@LINE+1]]:{{.*}} loop nest
  for (int i = 0; i < 199; i++)
    for (int j = 0; j < n; j++)
      for (int k = 0; k < n; k++) y[i * n + j] += x[k * n + j] * (x[i * n + k] + i * 0.1);
}

#define TRY(kernel) { double *y = random_doubles(n * n, 1); kernel(n, y, x); show(#kernel, y, n * n * sizeof *y); free(y); }

int main(int count, char **words) {
  int n = 200 + count;
  double *x = random_doubles(n * n, 2);
  TRY(taps) TRY(tables) TRY(recurrence) TRY(peeled) TRY(unswitched) TRY(left_over) TRY(remedied) TRY(long_outer)
  free(x);
}
