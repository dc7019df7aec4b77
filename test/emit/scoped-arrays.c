// Local arrays that are never alive together share their stack memory, as they do without doall.
// RUN: %compare %s --transformed --seeds 1
// RUN: %clang -O3 -c %s -o %t.o -Rpass=doall -Rpass-missed=doall -Wframe-larger-than=850000 -Werror 2>&1 | FileCheck %s

#include "../plugin/Inputs/check.h"

#define WIDEST 100000
#define COPY for (int i = 0; i < n; i++) line[i] = a[i * n + j]
#define SMOOTH for (int i = 1; i < n - 1; i++) a[i * n + j] = (line[i - 1] + line[i] + line[i + 1]) / 3
#define EACH_COLUMN for (int j = 0; j < n; j++)
#define INSIDE EACH_COLUMN { double line[WIDEST]; COPY; SMOOTH; }
#define AROUND { double line[WIDEST]; EACH_COLUMN { COPY; SMOOTH; } }

// CHECK-COUNT-3: [[#@LINE+1]]:{{.*}} loop nest
__attribute__((noinline)) void inside(int n, double *a) { INSIDE INSIDE INSIDE }

// CHECK-COUNT-3: [[#@LINE+1]]:{{.*}} loop nest
__attribute__((noinline)) void around(int n, double *a) { AROUND AROUND AROUND }

// CHECK: [[#@LINE+1]]:{{.*}} its large local arrays share stack memory
__attribute__((noinline)) void in_time(int n, double *a) { for (int step = 0; step < n / 50; step++) { INSIDE AROUND } }

int main(int count, char **words) {
  int n = 200 + count;
  double *a = random_doubles(n * n, 1);
  inside(n, a), around(n, a), in_time(n, a);
  show("smoothed", a, n * n * sizeof *a);
  free(a);
}
