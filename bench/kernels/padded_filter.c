// Image processing: a filter of any odd width, which skips the taps that fall outside the image.
#include "harness.h"

KERNEL void filter(int height, int width, int taps, float *out, const float *in, const float *weight) {
  for (int y = 0; y < height; y++)
    for (int x = 0; x < width; x++) {
      float sum = 0;
      for (int dy = 0; dy < taps; dy++)
        for (int dx = 0; dx < taps; dx++) {
          int row = y + dy - taps / 2, col = x + dx - taps / 2;
          if (row < 0 || row >= height || col < 0 || col >= width)
            continue;
          sum += in[row * width + col] * weight[dy * taps + dx];
        }
      out[y * width + x] = sum;
    }
}

void benchmark(void) {
  int height = size(1081), width = size(1447), taps = count(7);
  float *out = floats(height * width), *in = floats(height * width), *weight = floats(taps * taps);
  MEASURE(filter(height, width, taps, out, in, weight));
}
