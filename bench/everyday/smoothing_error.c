// An ordered sum beside a stencil: relaxation with varying coefficients that adds up its residual.
#include "harness.h"

KERNEL void smoothing_error(int sweeps, int n, const float *weight, float *u, float *v, float *error) {
  for (int sweep = 0; sweep < sweeps; sweep++) {
    float sum = 0, *from = sweep % 2 ? v : u, *to = sweep % 2 ? u : v;
    for (int i = 1; i < n - 1; i++)
      for (int j = 1; j < n - 1; j++) {
        int at = i * n + j;
        float west = weight[at - 1], east = weight[at + 1], north = weight[at - n], south = weight[at + n];
        float near = west * from[at - 1] + east * from[at + 1] + north * from[at - n] + south * from[at + n];
        float change = near / (west + east + north + south) - from[at];
        to[at] = from[at] + 0.8f * change;
        sum += change * change;
      }
    error[sweep] = sum;
  }
}

void benchmark(void) {
  int sweeps = count(400), n = size(403);
  float *weight = floats(n * n), *u = floats(n * n), *v = floats(n * n), *error = floats(sweeps);
  MEASURE(smoothing_error(sweeps, n, weight, u, v, error));
}
