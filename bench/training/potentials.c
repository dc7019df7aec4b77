// Strided loads and divisions: the potential of each body in a list of records.
#include "harness.h"

typedef struct {
  double x, y, z, charge, spin;
} Body;

KERNEL void potentials(int n, const Body *restrict body, double *restrict potential) {
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++) {
      double dx = body[i].x - body[j].x, dy = body[i].y - body[j].y, dz = body[i].z - body[j].z;
      potential[i] += body[j].charge / (0.01 + dx * dx + dy * dy + dz * dz);
    }
}

void benchmark(void) {
  int n = size(4001);
  void *body = doubles(5 * n);
  double *potential = doubles(n);
  MEASURE(potentials(n, body, potential));
}
