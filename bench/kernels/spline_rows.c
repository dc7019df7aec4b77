// Line sweeps: the slopes of a cubic spline along each row, with one scratch row for all of them.
#include "harness.h"

KERNEL void slopes(size_t rows, size_t n, float *slope, const float *value, float *ratio) {
  for (size_t row = 0; row < rows; row++) {
    float *s = slope + row * n;
    const float *v = value + row * n;
    ratio[0] = 0.5f;
    s[0] = v[0];
    for (size_t i = 1; i < n; i++) {
      ratio[i] = 1 / (3 + v[i] - ratio[i - 1]);
      s[i] = (v[i] - v[i - 1] - s[i - 1]) * ratio[i];
    }
    for (size_t i = n - 1; i > 0; i--)
      s[i - 1] -= ratio[i - 1] * s[i];
  }
}

void benchmark(void) {
  int rows = size(3001), n = size(2503);
  float *slope = floats(rows * n), *value = floats(rows * n), *ratio = floats(n);
  MEASURE(slopes(rows, n, slope, value, ratio));
}
