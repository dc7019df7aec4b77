// Stencil: diffusion with periodic borders.
#include "harness.h"

KERNEL void diffuse(int n, int steps, double u[n][n], double next[n][n]) {
  for (int t = 0; t < steps; t++) {
    for (int i = 0; i < n; i++)
      for (int j = 0; j < n; j++)
        next[i][j] = 0.25 * (u[(i + n - 1) % n][j] + u[(i + 1) % n][j] + u[i][(j + n - 1) % n] + u[i][(j + 1) % n]);
    for (int i = 0; i < n; i++)
      for (int j = 0; j < n; j++)
        u[i][j] = next[i][j];
  }
}

void benchmark(void) {
  int n = size(907), steps = count(50);
  double *u = doubles(n * n), *next = doubles(n * n);
  MEASURE(diffuse(n, steps, (void *)u, (void *)next));
}
