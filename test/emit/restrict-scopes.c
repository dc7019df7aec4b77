// `restrict` holds within one call of a helper. Unrolling the loop around a region must not stretch it over two.
// RUN: %clang -O2 %s -o %t -Rpass=doall 2>&1 | FileCheck %s --check-prefix=REMARK
// RUN: %t | FileCheck %s
// REMARK: loop nest interchanged
// CHECK:  3 102

#include <stdio.h>

enum { N = 128 };
double grid[N][N], row[N];
int cells[3] = {100, 3, 0};

static inline void step(int *restrict to, const int *restrict from, int turn) {
  for (int i = 0; i < N; i++) row[i] = row[i] * 0.5 + 1;
  to[turn + 1] = from[turn] + 1;
}

int main(int count, char **words) {
  // Both are `cells`, which the compiler cannot know.
  int *x = cells + count / 2, *y = cells + count / 3;
  int before = y[1];
#pragma unroll
  for (int turn = 0; turn < 2; turn++) {
    for (int i = 0; i < N; i++)
      for (int j = 0; j < N; j++) grid[j][i] += 1;
    step(x, y, turn);
  }
  printf("%d %d\n", before, cells[2]);
}
