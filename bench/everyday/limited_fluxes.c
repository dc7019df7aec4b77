// A call that is not inlined, with a branch and a root: the fluxes of shallow water, and the largest wave speed.
#include "harness.h"

#include <math.h>

static KERNEL double slope(double left, double right) {
  if (left * right <= 0)
    return 0;
  return 2 * left * right / (left + right);
}

KERNEL void limited_fluxes(int steps, int cells, const double *depth, const double *flow, double *flux, double *fastest) {
  for (int step = 0; step < steps; step++) {
    double most = 0;
    for (int i = 1; i < cells - 1; i++) {
      double h = depth[i] + slope(depth[i] - depth[i - 1], depth[i + 1] - depth[i]) / 2;
      double q = flow[i] + slope(flow[i] - flow[i - 1], flow[i + 1] - flow[i]) / 2;
      double speed = fabs(q / h) + sqrt(9.81 * h);
      flux[i] = (flux[i] + q * q / h + 4.905 * h * h) / 2;
      if (speed > most)
        most = speed;
    }
    fastest[step] = most;
  }
}

void benchmark(void) {
  int steps = count(300), cells = size(50021);
  double *depth = doubles(cells), *flow = doubles(cells), *flux = doubles(cells), *fastest = doubles(steps);
  MEASURE(limited_fluxes(steps, cells, depth, flow, flux, fastest));
}
