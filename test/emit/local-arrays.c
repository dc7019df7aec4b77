// New code works on copies of small local arrays, so that the original loops still keep them in registers.
// RUN: %compare --transformed --seeds 4 %s
// RUN: %clang -O3 -S -emit-llvm -fno-discard-value-names -mllvm -doall-force=0 %s -o - | FileCheck %s

#include <stdio.h>

// CHECK-LABEL: define {{.*}} @scratch(
// CHECK-NOT:   %block = alloca
// CHECK:       call {{.*}} @scratch.doall.launch(
__attribute__((noinline)) void scratch(int cells, double (*x)[4], double (*y)[4]) {
  for (int cell = 0; cell < cells; cell++) {
    double block[4];
    for (int i = 0; i < 4; i++)
      block[i] = x[cell][i] + 1;
    for (int i = 0; i < 4; i++)
      y[cell][i] = block[i] * block[3 - i];
  }
}

// CHECK-LABEL: define {{.*}} @result(
// CHECK-NOT:   %sums = alloca
// CHECK:       call {{.*}} @result.doall.launch(
__attribute__((noinline)) double result(int cells, double (*x)[4], double (*y)[4]) {
  double sums[6] = {1, 2, 3, 4, 5, 6};
  for (int cell = 0; cell < cells; cell++)
    for (int i = 0; i < 4; i++) {
      sums[i + 1] += x[cell][i];
      y[cell][i] = sums[i + 1];
    }
  return sums[0] - sums[1] * sums[2] + sums[3] / sums[4] + sums[5];
}

// The array has another name here, so it has no copy.
__attribute__((noinline)) double aliased(int cells, double (*x)[4], int is_own) {
  double sums[4] = {1, 2, 3, 4}, *from = is_own ? sums : x[0];
  for (int cell = 0; cell < cells; cell++)
    for (int i = 0; i < 4; i++)
      sums[i] += from[3 - i] + x[cell][i];
  return sums[0] - sums[1] * sums[2] + sums[3];
}

enum { CELLS = 30 };
double x[CELLS][4], y[CELLS][4];

int main(void) {
  for (int at = 0; at < 4 * CELLS; at++)
    x[at / 4][at % 4] = at % 11 / 16.0;
  for (volatile int cells = 0; cells < CELLS; cells += 7) {
    scratch(cells, x, y);
    printf("%a %a %a ", y[3][1], result(cells, y, x), result(cells, x, x + 1));
    printf("%a %a\n", aliased(cells, x, 0), aliased(cells, x, cells));
  }
}
