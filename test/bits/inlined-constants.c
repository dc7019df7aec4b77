// LLVM rounds the product in `a * b + c` first if both factors become constants, and rewrites `pow` by its arguments.
// Here they become constants only when a function is inlined. The nests are still transformed, once that is done.
// RUN: %compare %s --transformed --seeds 1 -fno-math-errno
// RUN: %clang -O3 -march=x86-64-v3 -fno-math-errno -c %s -o %t.o -Rpass=doall 2>&1 | FileCheck %s
// REQUIRES: x86_64

#include "../plugin/Inputs/check.h"
#include <math.h>

#define EACH_CELL for (int j = 0; j < n; j++) for (int i = 0; i < n; i++)

// CHECK-DAG: [[#@LINE+1]]:{{.*}} loop nest interchanged
static void fall(int n, double *v, double gravity, double step) { EACH_CELL v[i * n + j] += gravity * step; }

static void halfway(int n, double *v, double gravity, double step) { fall(n, v, gravity, step / 3); }

struct World { double gravity, step; };
// CHECK-DAG: [[#@LINE+1]]:{{.*}} loop nest interchanged
static void by_record(int n, double *restrict v, const struct World *w) { EACH_CELL v[i * n + j] += w->gravity * w->step; }

static void power(int n, double *v, double exponent) { EACH_CELL v[i * n + j] = pow(fabs(v[i * n + j]), exponent); }

static void raised(int n, double *v, double base) { EACH_CELL v[i * n + j] = pow(base, v[i * n + j]); }

// The sum lies outside the nest, but new code could keep its function from being inlined.
static void before_nest(int n, double *v, double gravity, double step) {
  double shift = gravity * step + v[7];
  EACH_CELL v[i * n + j] *= shift;
}

// Nothing can become known here.
// CHECK-DAG: [[#@LINE+1]]:{{.*}} loop nest interchanged
__attribute__((noinline)) void unknown(int n, double *v, double g, double step) { EACH_CELL v[i * n + j] += g * step; }

#define TRY(...) { double *v = random_doubles(n * n, 1); __VA_ARGS__; show(#__VA_ARGS__, v, n * n * sizeof *v); free(v); }

int main(int count, char **words) {
  int n = 200 + count;
  TRY(fall(n, v, 9.81, 0.07));
  TRY(halfway(n, v, 1.62, 0.03));
  TRY(halfway(n, v, 3.71, 0.11));
  TRY(by_record(n, v, &(struct World){9.81, 0.07}));
  TRY(by_record(n, v, &(struct World){1.62, 0.03}));
  TRY(power(n, v, -1));
  TRY(power(n, v, 0.5));
  TRY(raised(n, v, 8));
  TRY(raised(n, v, 10));
  TRY(before_nest(n, v, 9.81, 0.07));
  TRY(before_nest(n, v, 1.62, 0.03));
  TRY(unknown(n, v, 9.81, 0.07));
}
