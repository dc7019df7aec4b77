// An extent below every vector's: a small matrix applied to each of many short rows.
#include "harness.h"

KERNEL void short_rows(int rows, int width, const float *restrict mix, const float *restrict in, float *restrict out) {
  for (int i = 0; i < rows; i++)
    for (int j = 0; j < width; j++) {
      float sum = 0;
      for (int k = 0; k < width; k++)
        sum += mix[j * width + k] * in[i * width + k];
      out[i * width + j] = sum;
    }
}

void benchmark(void) {
  int rows = size(400009), width = count(5);
  float *mix = floats(width * width), *in = floats(rows * width), *out = floats(rows * width);
  MEASURE(short_rows(rows, width, mix, in, out));
}
