// Under link-time optimisation a caller in another file may make constants of the factors.
// RUN: clang -O3 -march=native -flto -fuse-ld=lld -DKERNEL -c %s -o %t.plain.o
// RUN: %clang -O3 -march=native -flto -DKERNEL -c %s -o %t.o -Rpass=doall 2>&1 | FileCheck %s
// RUN: clang -O3 -march=native -flto -fuse-ld=lld %s %t.plain.o -o %t.plain && %t.plain > %t.expected
// RUN: clang -O3 -march=native -flto -fuse-ld=lld %s %t.o -o %t && %t | diff %t.expected -

#include "../plugin/Inputs/check.h"

#define EACH_CELL for (int j = 0; j < n; j++) for (int i = 0; i < n; i++)
void fall(int n, double *v, double gravity, double step), damp(int n, double *v, double rate);

#ifdef KERNEL
void fall(int n, double *v, double gravity, double step) { EACH_CELL v[i * n + j] += gravity * step; }
// CHECK: [[#@LINE+1]]:{{.*}} loop nest interchanged
void damp(int n, double *v, double rate) { EACH_CELL v[i * n + j] += rate * v[i * n + j]; }
#else
int main(int count, char **words) {
  int n = 200 + count;
  double *v = random_doubles(n * n, 1);
  fall(n, v, 9.81, 0.07), fall(n, v, 1.62, 0.03), damp(n, v, 0.3);
  show("speeds", v, n * n * sizeof *v);
}
#endif
