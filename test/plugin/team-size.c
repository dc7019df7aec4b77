// A team has no more threads than the program has processors.
// RUN: %clang -O2 -fopenmp -mllvm -doall-parallel -c %S/Inputs/product.c -o %t.o
// RUN: llvm-objcopy --redefine-sym __kmpc_push_num_threads=watched_push --redefine-sym omp_get_num_procs=three %t.o
// RUN: clang -fopenmp %s %t.o -o %t
// RUN: env OMP_NUM_THREADS=64 %t | FileCheck %s -DSIZE=3
// RUN: env OMP_NUM_THREADS=2 %t | FileCheck %s -DSIZE=2
// CHECK: team of [[SIZE]]{{$}}

#include "Inputs/check.h"

void product(int n, double *c, const double *a, const double *b);
void __kmpc_push_num_threads(void *location, int thread, int size);

int three(void) { return 3; }

void watched_push(void *location, int thread, int size) {
  printf("team of %d\n", size);
  __kmpc_push_num_threads(location, thread, size);
}

int main(void) {
  enum { N = 400 };
  product(N, random_doubles(N * N, 1), random_doubles(N * N, 2), random_doubles(N * N, 3));
}
