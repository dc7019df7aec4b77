// The program's own loads and stores of errno work as written, though the allocator and the OpenMP library change it.
// RUN: %compare %s --transformed

#include "../plugin/Inputs/check.h"
#include <errno.h>

#define EACH_CELL for (int i = 0; i < n; i++) for (int j = 0; j < n; j++)
#define PRODUCT EACH_CELL for (int k = 0; k < n; k++) c[i * n + j] += a[i * n + k] * a[k * n + j]

__attribute__((noinline)) void cleared(int n, double *c, const double *a) {
  EACH_CELL c[i * n + j] = 0;
  errno = 0;
  PRODUCT;
}

__attribute__((noinline)) void flagged(int n, double *c, const double *a, int *status) {
  PRODUCT;
  EACH_CELL if (c[i * n + j] > 1e100) *status = ERANGE;
}

__attribute__((noinline)) void counted(int n, double *c, const double *a, int *status) {
  PRODUCT;
  EACH_CELL c[j * n + i] += *status;
}

int main(void) {
  enum { N = 300 };
  double *a = random_doubles(N * N, 1), *c = random_doubles(N * N, 2);
  a[0] = 1e60;
  errno = 5;
  cleared(N, c, a);
  printf("errno %d\n", errno);
  errno = 0;
  flagged(N, c, a, &errno);
  printf("errno %d\n", errno);
  errno = 7;
  counted(N, c, a, &errno);
  show("counted", c, N * N * sizeof *c);
  free(a), free(c);
}
