// A team is never larger than the scratch memory that was set aside for it, and computes in the caller's modes.
// REQUIRES: x86_64
// RUN: %clang -O2 -march=native -fsanitize=address -fopenmp -mllvm -doall-parallel -mllvm -doall-force=0 \
// RUN:   -c %S/Inputs/product.c -o %t.o
// RUN: clang -O2 -march=native -c %S/Inputs/product.c -o %t.old.o
// RUN: clang -O0 -fopenmp -c %s -o %t.main.o
// RUN: clang -fopenmp %t.old.o %t.main.o -lm -o %t.old
// RUN: llvm-objcopy --redefine-sym __kmpc_fork_call=watched_fork %t.o
// RUN: clang -fopenmp -fsanitize=address %t.o %t.main.o -lm -o %t
// DEFINE: %{run} = env OMP_NUM_THREADS=5 KMP_TEAMS_THREAD_LIMIT=5 OMP_WAIT_POLICY=passive
// RUN: %{run} %t.old > %t.expected
// RUN: %{run} %t 2> %t.teams | diff %t.expected -
// RUN: FileCheck %s < %t.teams
// CHECK-COUNT-5: team of 2
// CHECK-NOT:     team

#include "Inputs/check.h"
#include <fenv.h>
#include <omp.h>
#include <pmmintrin.h>

typedef void Task(int *global_number, int *member, void *frame);
void product(int n, double *c, const double *a, const double *b);
void __kmpc_fork_call(void *location, int count, void *task, ...);

static void announce(int *global_number, int *member, Task *task, void *frame) {
  if (*member == 0)
    fprintf(stderr, "team of %d\n", omp_get_num_threads());
  task(global_number, member, frame);
}

void watched_fork(void *location, int count, Task *task, void *frame) {
  __kmpc_fork_call(location, count + 1, announce, task, frame);
}

static int multiply(const char *label, double scale) {
  enum { N = 70 };
  double *a = random_doubles(N * N, 1), *b = random_doubles(N * N, 2), *c = calloc(N * N, sizeof *c);
  for (int i = 0; i < N * N; i++)
    a[i] *= scale, b[i] *= scale;
  product(N, c, a, b);
  show(label, c, N * N * sizeof *c);
  free(a), free(b), free(c);
  return 0;
}

int main(void) {
  omp_set_num_threads(2);
  multiply("subnormal", 0x1p-515);
  _MM_SET_FLUSH_ZERO_MODE(_MM_FLUSH_ZERO_ON);
  multiply("flushed", 0x1p-515);
  fesetround(FE_UPWARD);
  multiply("upward", 1);
  // In these two places the library's next team would have five threads.
#pragma omp parallel num_threads(5) if (multiply("in a clause", 1))
  puts("alone");
#pragma omp teams num_teams(1) thread_limit(5)
  multiply("in a league", 1);
}
