// A search for a minimum and a store through its result: one step of clustering.
#include "harness.h"

KERNEL void clusters(int points, int centres, int depth, const float *point, const float *centre, float *spread) {
  for (int p = 0; p < points; p++) {
    int best = 0;
    float least = 1e30f;
    for (int c = 0; c < centres; c++) {
      float distance = 0;
      for (int d = 0; d < depth; d++) {
        float gap = point[p * depth + d] - centre[c * depth + d];
        distance += gap * gap;
      }
      if (distance < least)
        least = distance, best = c;
    }
    spread[best] += least;
  }
}

void benchmark(void) {
  int points = size(400003), centres = count(11), depth = count(45);
  float *point = floats(points * depth), *centre = floats(centres * depth), *spread = floats(centres);
  MEASURE(clusters(points, centres, depth, point, centre, spread));
}
