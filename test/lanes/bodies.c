// Loops that no schedule takes run in lanes as they are written, at lengths on and off the vector width.
// RUN: %compare %s
// RUN: %clang -O3 -march=x86-64-v4 --target=x86_64-linux-gnu -c %s -o %t -Rpass=doall -mllvm -doall-verify 2>&1 \
// RUN:   | FileCheck %s
// RUN: %clang -O3 -march=x86-64-v4 --target=x86_64-linux-gnu -c %s -o %t -Rpass=doall -mllvm -doall-lanes=off 2>&1 \
// RUN:   | not grep 'as it is written'

#include "../plugin/Inputs/check.h"
#include <math.h>

#define KERNEL __attribute__((noinline)) void
enum { WIDTH = 21 };

KERNEL until_small(int n, int m, double *to, double *from, int *key) {
  // CHECK-DAG: bodies.c:[[@LINE+1]]:3: remark: loop vectorised as it is written ({{[0-9]+}} lanes);
  for (int i = 0; i < n; i++) {
    double x = from[i], y = 0;
    for (int turn = 0; turn < m && y * y < 4; turn++)
      y = y * y * y / 3 + x;
    to[i] = y;
  }
}

__attribute__((noinline)) static double limited(double left, double right) {
  if (left * right <= 0)
    return 0;
  return 2 * left * right / (left + right) + left / (1 + right * right);
}

KERNEL through_a_call(int n, int m, double *to, double *from, int *key) {
  // CHECK-DAG: bodies.c:[[@LINE+1]]:3: remark: loop vectorised as it is written {{.*}}. This replaces any earlier remark
  for (int i = 0; i < n - 1; i++)
    to[i] = limited(from[i], from[i + 1]);
}

KERNEL beside_a_sum(int n, int m, double *to, double *from, int *key) {
  double sum = 0;
  // CHECK-DAG: bodies.c:[[@LINE+1]]:3: remark: {{.*}} split off and kept in order
  for (int i = 1; i < n; i++) {
    double step = limited(from[i - 1], from[i]) / (3 + from[i]);
    to[i] = step;
    sum += step * step;
  }
  to[0] = sum;
}

double ahead[WIDTH], behind[WIDTH];

KERNEL with_scratch(int n, int m, double *to, double *from, int *key) {
  // CHECK-DAG: bodies.c:[[@LINE+1]]:3: remark: {{.*}} with a copy of `{{ahead` and `behind|behind` and `ahead}}` for each lane
  for (int line = 0; line < n; line++) {
    ahead[0] = behind[0] = from[line];
    for (int i = 1; i < m; i++) {
      ahead[i] = limited(ahead[i - 1], from[i * n + line]) + 0.5;
      behind[i] = behind[i - 1] / (2 + ahead[i] * ahead[i]);
    }
    for (int i = m - 1; i > 0; i--)
      to[i * n + line] = ahead[i] - behind[i - 1];
  }
}

// Each point is packed once for all centres, and the totals are added to in order.
KERNEL nearest(int n, int m, double *to, double *from, int *key) {
  // CHECK-DAG: bodies.c:[[@LINE+1]]:3: remark: loop vectorised as it is written
  for (int point = 0; point < n; point++) {
    double least = 100;
    int best = 0;
    for (int centre = 0; centre < 3 + n / 64; centre++) {
      double distance = 0;
      for (int i = 0; i < m; i++)
        distance += limited(from[point * m + i], from[centre * m + i]);
      if (distance < least)
        least = distance, best = centre;
    }
    to[best] += least;
  }
}

// The lists may read what an earlier row has written.
KERNEL lists(int n, int m, double *to, double *from, int *key) {
  for (int row = 0; row < n; row++) {
    double sum = 0;
    for (int at = 0; at < key[row] % 7; at++)
      sum += 1 / (3 + from[abs(key[row * m + at % m]) % n]);
    to[row] = sum;
  }
}

// The first of equal maxima wins, and a NaN never does.
KERNEL position(int n, int m, double *to, double *from, int *key) {
  int at = 0;
  double best = -2;
  // CHECK-DAG: bodies.c:[[@LINE+1]]:3: remark: loop vectorised as it is written
  for (int i = 0; i < n; i++)
    if (from[i] > best)
      best = from[i], at = i;
  to[0] = at;
}

KERNEL guarded_quotients(int n, int m, double *to, double *from, int *key) {
  for (int i = 0; i < n; i++)
    if (key[i] % 5 != 0)
      to[i] = limited(from[i], 1000 / (key[i] % 5));
}

KERNEL upsampled(int n, int m, double *to, double *from, int *key) {
  for (int i = 0; i < n; i++)
    to[i] = limited(from[i / 2], from[(i + 3) / 4]);
}

// The array lives in one iteration, and each path fills it in its own way.
KERNEL temporary(int n, int m, double *to, double *from, int *key) {
  const int size = 4;
  for (int i = 0; i < n; i++) {
    double sums[size];
    for (int at = 0; at < size; at++)
      sums[at] = m % 2 ? from[i] : 0;
    for (int turn = 0; turn < m; turn++)
      sums[turn % 2] += limited(sums[2 + turn % 2], from[turn]);
    to[i] = sums[0] - sums[1];
  }
}

int main(void) {
  void (*kernels[])(int, int, double *, double *, int *) = {until_small, through_a_call,    beside_a_sum, with_scratch,
                                                           nearest,     lists,             position,     upsampled,
                                                           temporary,   guarded_quotients};
  const int lengths[] = {4, 7, 16, 17, 33, 150}, widths[] = {2, 7, 8, WIDTH};
  for (int kernel = 0; kernel < sizeof kernels / sizeof *kernels; kernel++)
    for (int run = 0; run < 48; run++) {
      int n = lengths[run % 6], m = widths[run / 6 % 4], cells = n * m, *key = random_ints(cells, 500, run);
      double *from = random_doubles(cells + 3, run), *apart = random_doubles(cells, 99);
      if (kernels[kernel] == position)
        from[n / 3] = from[n - 1] = 1, from[n / 2] = NAN;
      // In half of the runs the arrays overlap.
      double *to = run < 24 ? apart : from + run % 4;
      kernels[kernel](n, m, to, from, key);
      show("to", to, cells * sizeof *to);
      show("scratch", behind, sizeof behind);
      free(key), free(from), free(apart);
    }
}
