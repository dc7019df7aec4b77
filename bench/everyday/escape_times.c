// An inner loop whose length depends on data: how long each point takes to leave a Julia set.
#include "harness.h"

KERNEL void escape_times(int points, int most, const float *re, const float *im, int *times) {
  for (int p = 0; p < points; p++) {
    float x = re[p] - 1, y = im[p] - 1;
    int turn = 0;
    for (; turn < most && x * x + y * y < 4; turn++) {
      float next = x * x - y * y - 0.8f;
      y = 2 * x * y + 0.156f;
      x = next;
    }
    times[p] = turn;
  }
}

void benchmark(void) {
  int points = size(600001), most = count(150);
  float *re = floats(points), *im = floats(points);
  int *times = ints(points, 1);
  MEASURE(escape_times(points, most, re, im, times));
}
