// A nonblocking function, and one that it calls, get no malloc and no threads. Others still do.
// RUN: %clang -O3 -march=native -fsanitize=realtime -fopenmp -mllvm -doall-parallel %s -o %t -Rpass=doall \
// RUN:   -Rpass-missed=doall 2>&1 | FileCheck %s
// RUN: env OMP_NUM_THREADS=2 %t | FileCheck %s --check-prefix=OUTPUT
// OUTPUT: done

#include <stdio.h>

enum { N = 512 };
float c[N][N], a[N][N], b[N][N];

#define EACH_CELL for (int i = 0; i < n; i++) for (int j = 0; j < n; j++)
#define PRODUCT EACH_CELL for (int k = 0; k < n; k++) c[i][j] += a[i][k] * b[k][j]

// CHECK-DAG: [[#@LINE+1]]:{{.*}} needs malloc, which a nonblocking function
__attribute__((noinline)) static void helper(int n) { PRODUCT; }

// CHECK-DAG: [[#@LINE+1]]:{{.*}} loop nest interchanged
__attribute__((noinline)) static void scale(int n) { EACH_CELL c[j][i] /= 3; }

__attribute__((noinline)) void render(int n) [[clang::nonblocking]] {
  helper(n), scale(n);
  // CHECK-DAG: [[#@LINE+1]]:{{.*}} needs malloc, which a nonblocking function
  PRODUCT;
}

// CHECK-DAG: [[#@LINE+1]]:{{.*}} packed {{.*}} shared among threads
__attribute__((noinline)) void prepare(int n) { PRODUCT; }

int main(int count, char **words) {
  prepare(N + 1 - count), render(N + 1 - count);
  puts("done");
}
