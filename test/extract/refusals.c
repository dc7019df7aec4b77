// What must not be reordered or run ahead is refused by name, and the program prints what it did.
// RUN: %outcome %s | FileCheck %s
// RUN: %compare %s

#include "Inputs/trial.h"
#include <fenv.h>
#include <string.h>

#define NEST for (int j = 0; j < n; j++) for (int i = 0; i < n; i++)

// CHECK-DAG: is_volatile: regions [] idle refused [VolatileOrAtomic]
KERNEL void is_volatile(int n, volatile int *p) { NEST p[i * n + j] += j; }

// CHECK-DAG: is_atomic: regions [] idle refused [VolatileOrAtomic]
KERNEL void is_atomic(int n, int *p) { NEST __atomic_fetch_add(&p[i * n + j], j, __ATOMIC_RELAXED); }

__attribute__((const, noinline)) int share(int parts) { return 1000 / parts; }

// CHECK-DAG: calls_some: regions [] idle refused [ConditionalCall]
KERNEL void calls_some(int n, int *p) { NEST if (p[i * n + j]) p[i * n + j] = share(p[i * n + j]); }

// CHECK-DAG: calls_all: regions [2] ran{{$}}
KERNEL void calls_all(int n, int *p) { NEST p[i * n + j] = share(p[i * n + j] | 1); }

// CHECK-DAG: some_rows: regions [] idle refused [ConditionalRow]
KERNEL void some_rows(int n, int *restrict p, int **rows) { NEST if (p[i * n + j] > 9) p[i * n + j] = rows[i][j]; }

// CHECK-DAG: straddles: regions [] idle refused [UnknownLayout]
KERNEL void straddles(int n, char *bytes) {
  for (int i = 0; i < n; i++) {
    int word;
    memcpy(&word, bytes + i, sizeof word);
    word ^= 0x01020304;
    memcpy(bytes + i, &word, sizeof word);
  }
}

typedef int Four __attribute__((vector_size(16), aligned(4)));

// CHECK-DAG: on_vectors: regions [] idle refused [UnsupportedType]
KERNEL void on_vectors(int n, Four *p) { NEST p[i * n + j] += p[j]; }

// CHECK-DAG: allocates: regions [1] {{.*}} refused [{{.*}}UnsupportedInstruction
KERNEL void allocates(int n, int *p) {
  for (int i = 0; i < n; i++) {
    int row[i + 1];
    for (int j = 0; j <= i; j++)
      row[j] = p[j] / 2;
    p[i] = row[i / 2];
  }
}

// CHECK-DAG: jumps_in: regions [] idle refused [TangledFlow]
KERNEL void jumps_in(int n, int *p) {
  for (int j = 0; j < n; j++) {
    int i = 0;
    if (p[j] > 0)
      goto middle;
    for (; i < n; i++) {
      p[i * n + j] /= 2;
    middle:
      p[i * n + j] += 3;
    }
  }
}

// CHECK-DAG: reads_flags: regions [] idle refused [StrictFloatingPoint]
KERNEL int reads_flags(int n, double *a, int *p) {
#pragma STDC FENV_ACCESS ON
  feclearexcept(FE_ALL_EXCEPT);
  NEST if (p[i * n + j]) a[i * n + j] /= p[i * n + j];
  return fetestexcept(FE_DIVBYZERO);
}

int main(void) {
  TRIAL(is_volatile(n, p); is_atomic(n, q));
  TRIAL(calls_some(n, p); calls_all(n, q); some_rows(n, r, NULL));
  TRIAL(straddles(n, (char *)p); on_vectors(n, (Four *)q); allocates(n, r));
  TRIAL(jumps_in(n, p); r[0] = reads_flags(n, a, q));
}
