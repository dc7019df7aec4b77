// Threads share an integer reduction, and a floating-point one only where the flags free its order.
// RUN: %clang -O2 -c %s -o %t.o -fopenmp -mllvm -doall-parallel -Rpass=doall -Rpass-missed=doall \
// RUN:   -fno-caret-diagnostics 2>&1 | FileCheck %s
// RUN: %compare %s --transformed --seeds 3

#include "Inputs/trial.h"

#define FOR(index) for (int index = 0; index < n; index++)

KERNEL long counts(int n, int *p, int *q) {
  long count = 3;
  // CHECK-DAG: reductions.c:[[#@LINE+1]]:{{.*}} shared among threads
  FOR(i) FOR(j) count += p[i] * q[j] > 7;
  return count;
}

KERNEL unsigned folds(int n, int *p, unsigned *others) {
  unsigned product = 5, differing = 1, any = 64, all = -2;
  int least = 50, greatest = -50;
  // CHECK-DAG: reductions.c:[[#@LINE+1]]:{{.*}} shared among threads
  FOR(i) FOR(j) {
    int term = p[i * n + j] * p[j];
    product *= term | 1, differing ^= term, any |= term & 56, all &= term | 0xf0;
    least = term < least ? term : least;
    greatest = term > greatest ? term : greatest;
  }
  others[0] = differing, others[1] = any, others[2] = all, others[3] = least, others[4] = greatest;
  return product;
}

KERNEL void into_cells(int n, int *restrict sums, int *p) {
  // CHECK-DAG: reductions.c:[[#@LINE+1]]:{{.*}} shared among threads
  FOR(i) FOR(j) FOR(k) sums[j] += p[i * n + j] * p[k];
}

// The terms are whole numbers, so that each order gives the same sum.
KERNEL double freed(int n, int *p) {
#pragma float_control(precise, off)
  double sum = 1;
  // CHECK-DAG: reductions.c:[[#@LINE+1]]:{{.*}} shared among threads
  FOR(i) FOR(j) sum += p[i] * p[j] + p[i * n + j];
  return sum;
}

KERNEL double strict(int n, double *a) {
  double sum = 1;
  // CHECK-DAG: reductions.c:[[#@LINE+1]]:{{.*}} loop not optimised: {{.*}}-fassociative-math
  FOR(i) FOR(j) sum += a[i * n + j];
  return sum;
}

// Each running total is seen, so this is no reduction.
KERNEL int running(int n, int *p) {
  int sum = 0;
  // CHECK-DAG: reductions.c:[[#@LINE+1]]:{{.*}} loop not optimised
  FOR(i) FOR(j) p[i * n + j] = sum += p[i * n + j];
  return sum;
}

int main(void) {
  TRIAL(r[0] = counts(n, p, q));
  TRIAL(r[0] = folds(n, p, (unsigned *)q));
  TRIAL(into_cells(n, r, p));
  TRIAL(c[0] = freed(n, p); c[1] = strict(n, a));
  TRIAL(r[0] = running(n, p));
}
