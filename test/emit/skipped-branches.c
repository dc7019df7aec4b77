// New code makes no call that the source skips, and skips costly work where no lane needs it.
// RUN: %compare --transformed --seeds 4 %s -Wl,--wrap=exp
// RUN: %compare --transformed --seeds 2 %s -Wl,--wrap=exp -fno-math-errno
// RUN: %clang -O2 -S -emit-llvm -fno-discard-value-names %s -o - -mllvm '-doall-transform=divide:#1:permute(2,1),vector(2,2,1)' | FileCheck %s

// CHECK-LABEL: define {{.*}} @divide.doall(
// CHECK:       taken{{[0-9]*}}:
// CHECK-NOT:   br
// CHECK:       fdiv <2 x double>

#include <errno.h>
#include <math.h>
#include <stdio.h>

enum { N = 37 };
double hot[N][N], fuel[N][N], heat[N][N];
static _Atomic int unwanted;
static volatile double ignition;

double __real_exp(double);
double __wrap_exp(double x) {
  unwanted += x > -2 || x < -2 / ignition;
  return __real_exp(x);
}

__attribute__((noinline)) void burn(int n, double ignition) {
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++)
      if (hot[j][i] > ignition) {
        double rate = fuel[j][i] * exp(-2 / hot[j][i]) / (1 + heat[j][i]);
        fuel[j][i] -= rate;
        heat[j][i] += rate;
      }
}

__attribute__((noinline)) void divide(int n, double ignition) {
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++)
      if (hot[j][i] > ignition)
        heat[j][i] = fuel[j][i] / hot[j][i] / (2 + heat[j][i]);
}

// Here the source makes the call whether it keeps the result or not.
__attribute__((noinline)) void overflow(int n, double ignition) {
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++) {
      double grown = sinh(900 * hot[j][i]);
      if (hot[j][i] < ignition / 2)
        fuel[j][i] = 1 / (1 + grown);
    }
}

int main(void) {
  for (int i = 0; i < N; i++)
    for (int j = 0; j < N; j++)
      hot[i][j] = (i * 31 + j * 17) % 100 / 100.0, fuel[i][j] = 1 + i, heat[i][j] = j;
  for (ignition = 1; ignition > 0; ignition -= 0.07) {
    burn(N, ignition);
    divide(N, ignition);
    errno = 0;
    overflow(N, ignition);
    double sum = 0;
    for (int at = 0; at < N * N; at++)
      sum += (at + 1) * (fuel[at / N][at % N] - heat[at / N][at % N]);
    printf("%d %d %a\n", unwanted, math_errhandling & MATH_ERRNO ? errno : 0, sum);
  }
}
