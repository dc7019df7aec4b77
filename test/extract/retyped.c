// A store gives allocated memory a new type, so arrays of different types may still share their bytes.
// RUN: %outcome %s | FileCheck %s
// RUN: %compare %s --transformed

#include "Inputs/trial.h"

// CHECK-DAG: {{^}}narrows: regions [2] ran
KERNEL void narrows(int n, int m, float *to, const double *from) {
  for (int i = 0; i < n; i++)
    for (int j = 0; j < m; j++)
      to[i * m + j] = (float)from[i * m + j];
}

// CHECK-DAG: {{^}}reuses_workspace: regions [4] ran
KERNEL void reuses_workspace(int n, int m, double *sums, const double *reals, int *counts) {
  for (int j = 0; j < m; j++)
    for (int i = 0; i < n; i++)
      sums[i * m + j] += reals[(n - 1 - i) * m + j];
  for (int j = 0; j < m; j++)
    for (int i = 0; i < n; i++)
      counts[i * m + j] = i - j;
}

// CHECK-DAG: {{^}}narrows_rows: regions [2] ran
KERNEL void narrows_rows(int n, int m, float **to, double **from) {
  for (int j = 0; j < m; j++)
    for (int i = 0; i < n; i++)
      to[i][j] = (float)from[n - 1 - i][j];
}

static void with_rows(int n, int m, void *to, double *from) {
  float *narrow[64];
  double *wide[64];
  // Where the two are one block, each row is written over the one that the iteration before has read.
  for (int i = 0; i < n; i++)
    wide[n - 1 - i] = from + (i + 1) * m, narrow[i] = (float *)((double *)to + i * m);
  narrows_rows(n, m, narrow, wide);
}

int main(void) {
  TRIAL(narrows(n, m, (float *)b, a));
  TRIAL(narrows(n, m, (float *)a, a));
  TRIAL(reuses_workspace(n, m, a, b, p));
  TRIAL(reuses_workspace(n, m, a, b, (int *)b));
  TRIAL(with_rows(n, m, b, a));
  TRIAL(with_rows(n, m, a, a));
}
