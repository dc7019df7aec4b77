// Inner loops that LLVM has fully unrolled before doall sees the nest: in a function that is inlined, or before `opt`.
// RUN: %outcome %s | FileCheck %s
// RUN: %compare %s --transformed

// RUN: clang -O2 -fno-vectorize -fno-slp-vectorize -ffp-contract=off -mllvm -unroll-runtime=false -S -emit-llvm %s -o %t.ll
// RUN: %opt -passes=doall -doall-force=1 -S %t.ll -o %t.new.ll
// RUN: FileCheck %s --check-prefix=LATE < %t.new.ll
// RUN: clang -w %t.ll -o %t.old && %t.old > %t.expected
// RUN: clang -w %t.new.ll -o %t.new && %t.new | diff %t.expected -

#include "Inputs/trial.h"

static inline double dot(const double *a, const double *b) {
  double sum = 0;
#pragma clang loop unroll(full)
  for (int k = 0; k < 3; k++)
    sum += a[k] * b[k];
  return sum;
}

// CHECK-DAG: dots: regions [2] ran{{$}}
// LATE-DAG: define {{.*}} @dots.doall(
KERNEL void dots(int n, double *c, double *a, double *b) {
  for (int j = 0; j < n; j++)
    for (int i = 0; i < n; i++)
      c[i * n + j] = dot(a + 3 * i, b + 3 * j);
}

// LATE-DAG: define {{.*}} @blurs.doall(
KERNEL void blurs(int n, double *to, double *from) {
  for (int x = 0; x < n - 2; x++)
    for (int y = 0; y < n - 2; y++)
      for (int down = 0; down < 3; down++)
        for (int right = 0; right < 3; right++)
          to[y * n + x] += from[(y + down) * n + x + right] * (down - right);
}

int main(void) {
  TRIAL(dots(n, c, a, b); dots(n % 6, a + 1, a, b));
  TRIAL(blurs(n, a, b); blurs(n % 9, c + 1, c));
}
