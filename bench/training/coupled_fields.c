// Many streams, in a loop that LLVM vectorises well: one step of three coupled fields.
#include "harness.h"

#define LAPLACE(f) (f[i - 1][j] + f[i + 1][j] + f[i][j - 1] + f[i][j + 1] - 4 * f[i][j])

KERNEL void coupled_fields(int rows, int cols, const float (*restrict a)[cols], const float (*restrict b)[cols],
                           const float (*restrict c)[cols], float (*restrict p)[cols], float (*restrict q)[cols],
                           float (*restrict r)[cols]) {
  for (int i = 1; i < rows - 1; i++)
    for (int j = 1; j < cols - 1; j++) {
      p[i][j] = a[i][j] + 0.1f * LAPLACE(a) - b[i][j] * c[i][j];
      q[i][j] = b[i][j] + 0.2f * LAPLACE(b) - a[i][j] * c[i][j];
      r[i][j] = c[i][j] + 0.3f * LAPLACE(c) + a[i][j] * b[i][j];
    }
}

void benchmark(void) {
  int rows = size(1801), cols = size(1907), cells = rows * cols;
  void *a = floats(cells), *b = floats(cells), *c = floats(cells);
  void *p = floats(cells), *q = floats(cells), *r = floats(cells);
  MEASURE(coupled_fields(rows, cols, a, b, c, p, q, r));
}
