#include <stdio.h>
#include <stdlib.h>

#define KERNEL __attribute__((noinline)) void

KERNEL product(int n, double *c, const double *a, const double *b) {
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++)
      for (int k = 0; k < n; k++)
        c[i * n + j] += a[i * n + k] * b[k * n + j];
}

KERNEL blocks(int cells, int side, double *restrict y, const double *restrict m, const double *restrict x) {
  for (int cell = 0; cell < cells; cell++)
    for (int row = 0; row < side; row++)
      for (int column = 0; column < side; column++)
        y[cell * side + row] += m[(cell * side + column) * side + row] * x[cell * side + column];
}

KERNEL unused(int n, double *c, const double *a) {
  for (int j = 0; j < n; j++)
    for (int i = 0; i < n; i++)
      c[i * n + j] += a[i * n + j];
}

KERNEL scatter(int n, double *bins, const int *places) {
  for (int i = 0; i < n; i++)
    bins[places[i]] += i;
}

KERNEL twice(int n, double *x) {
  for (int i = 0; i < n; i++)
    x[i] = 1 - x[i];
}

enum { CELLS = 120 * 120 };
double a[CELLS], b[CELLS], c[CELLS];
int places[CELLS];

int main(int count, char **arguments) {
  const int side = atoi(arguments[1]), n = atoi(arguments[2]);
  for (int at = 0; at < CELLS; at++)
    a[at] = at % 7 / 64.0, b[at] = at % 5 / 1024.0, places[at] = at % 3;
  product(n, c, a, b);
  product(n, c, a, b);
  product(n, a, a, b);
  product(2, c, a, b);
  for (int step = 0; step < 300; step++) {
    blocks(CELLS / (side * side), side, c, a, b);
    scatter(n * n, c, places);
    twice(n * n, b);
  }
  if (count > 3)
    unused(n, c, a);
  for (int at = 0; at < n; at += 10)
    printf("%a\n", c[at]);
}
