// A wish for speed is no reason to refuse a nest. A ban is, and so is a licence for LLVM to regroup a sum.
// RUN: %outcome %s -fopenmp-simd -Wno-pass-failed | FileCheck %s
// RUN: %compare %s --transformed -fopenmp-simd -Wno-pass-failed

#include "../plugin/Inputs/check.h"

#define KERNEL(name, pragma, statement)                                                                                \
  __attribute__((noinline)) void name(int n, double *restrict a, double *restrict b) {                                 \
    for (int i = 0; i < n; i++) {                                                                                      \
      double sum = 0;                                                                                                  \
      _Pragma(pragma) for (int j = 0; j < n; j++) statement;                                                           \
      b[i] += sum;                                                                                                     \
    }                                                                                                                  \
  }

// CHECK-DAG: {{^}}unrolled: regions [2] ran{{$}}
KERNEL(unrolled, "unroll 4", sum += a[j * n + i])
// CHECK-DAG: {{^}}simd: regions [2] ran{{$}}
KERNEL(simd, "omp simd", a[j * n + i] += 1)
// CHECK-DAG: {{^}}wide: regions [2] ran{{$}}
KERNEL(wide, "clang loop vectorize_width(4)", a[j * n + i] *= 1.5)
// CHECK-DAG: {{^}}scalar: {{.*}}refused [UserHint
KERNEL(scalar, "clang loop vectorize(disable)", a[j * n + i] += 1)
// CHECK-DAG: {{^}}rolled: {{.*}}refused [UserHint
KERNEL(rolled, "nounroll", a[j * n + i] += 1)
// CHECK-DAG: {{^}}regrouped: {{.*}}refused [UserHint
KERNEL(regrouped, "omp simd reduction(+ : sum)", sum += a[j * n + i])
// CHECK-DAG: {{^}}in_memory: {{.*}}refused [UserHint
KERNEL(in_memory, "clang loop vectorize(enable)", b[i] += a[i * n + j])

int main(void) {
  void (*volatile kernels[])(int, double *, double *) = {unrolled, simd, wide, scalar, rolled, regrouped, in_memory};
  enum { N = 75 };
  double *a = random_doubles(N * N, 1), *b = random_doubles(N, 2);
  for (int kernel = 0; kernel < 7; kernel++) {
    kernels[kernel](N, a, b);
    show("a", a, sizeof(double[N][N]));
    show("b", b, sizeof(double[N]));
  }
  free(a), free(b);
}
