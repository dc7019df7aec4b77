// Spellings that must be rewritten before they can gain, and that the results are right at sizes with no interior too.
// RUN: %clang -O3 --target=x86_64-linux-gnu -march=znver3 -g -DKERNELS_ONLY -c %s -o %t.o -Rpass=doall \
// RUN:   -Rpass-missed=doall -fno-caret-diagnostics 2>&1 | sort -t: -k2,2n | FileCheck %s
// RUN: %clang -O3 --target=x86_64-linux-gnu -march=znver3 -DKERNELS_ONLY -S %s -o - | FileCheck %s --check-prefix=ASM
// RUN: %compare %s --transformed --seeds 1

#define KERNEL __attribute__((noinline)) void
#define FOR(index, from, to) for (int index = from; index < to; index++)
#define MATRICES int n, double a[n][n], double b[n][n], double c[n][n]
#define MIN(x, y) ((x) < (y) ? (x) : (y))
#define MAX(x, y) ((x) > (y) ? (x) : (y))

KERNEL padded(MATRICES) {
  // CHECK: [[@LINE+1]]:{{.*}} vectorised (j by
  FOR(i, 0, n) FOR(j, 0, n) {
    double sum = 0;
    FOR(p, 0, 5) FOR(q, 0, 5) {
      int y = i + p - 2, x = j + q - 2;
      if (y >= 0 && y < n && x >= 0 && x < n)
        sum += a[y][x] * c[0][p + q];
    }
    b[i][j] = sum;
  }
}

KERNEL clamped(MATRICES) {
  // CHECK: [[@LINE+1]]:{{.*}} vectorised (j by
  FOR(i, 0, n) FOR(j, 0, n)
    b[i][j] = a[MAX(i - 1, 0)][j] + a[MIN(i + 1, n - 1)][j] - a[i][MAX(j - 1, 0)] - a[i][MIN(j + 1, n - 1)];
}

KERNEL wrapped(MATRICES) {
  // CHECK: [[@LINE+1]]:{{.*}} vectorised (j by
  FOR(i, 0, n) FOR(j, 0, n) {
    double sum = 0;
    FOR(p, -1, 2) FOR(q, -1, 2) sum += a[(i + p + n) % n][(j + q + n) % n];
    b[i][j] = sum;
  }
}

KERNEL cut_off(MATRICES) {
  int radius = n % 4;
  // CHECK: [[@LINE+1]]:{{.*}} vectorised (j by
  FOR(i, 0, n) FOR(j, 0, n) {
    double sum = 0;
    FOR(y, MAX(i - radius, 0), MIN(i + radius + 1, n)) FOR(x, MAX(j - radius, 0), MIN(j + radius + 1, n)) sum += a[y][x];
    b[i][j] = sum;
  }
}

KERNEL taps_through_time(MATRICES) {
  // CHECK: [[@LINE+1]]:{{.*}} skewed, tiled (t by
  FOR(t, 0, n / 16) {
    FOR(i, 1, n - 1) FOR(j, 1, n - 1) {
      double sum = 0;
      FOR(p, -1, 2) FOR(q, -1, 2) sum += a[i + p][j + q];
      b[i][j] = sum * 0.1;
    }
    FOR(i, 1, n - 1) FOR(j, 1, n - 1) a[i][j] = b[i][j];
  }
}

KERNEL channels(int n, unsigned char out[n][n][3], unsigned char in[n][n][3]) {
  // CHECK: [[@LINE+1]]:{{.*}} vectorised (j by
  FOR(i, 1, n - 1) FOR(j, 1, n - 1) FOR(c, 0, 3)
    out[i][j][c] = (in[i - 1][j][c] + in[i + 1][j][c] + in[i][j - 1][c] + in[i][j + 1][c]) / 4;
}

// Negative lengths make each step change its own pivot row and column.
KERNEL shortest(MATRICES) {
  // CHECK: [[@LINE+1]]:{{.*}} split into blocks{{.*}} tiled (k by 32{{.*}} vectorised (j by
  FOR(k, 0, n) FOR(i, 0, n) FOR(j, 0, n) a[i][j] = MIN(a[i][k] * 0.5 + a[k][j] * 0.7, a[i][j]);
}

// The sums stay in registers, and only a lane that has changed is stored.
KERNEL cheapest(MATRICES) {
  // CHECK: [[@LINE+1]]:{{.*}} packed (`b`), unrolled and jammed (i by
  FOR(i, 0, n) FOR(j, 0, n) FOR(k, 0, n) if (a[i][k] + b[k][j] < c[i][j]) c[i][j] = a[i][k] + b[k][j];
}

KERNEL eliminated(MATRICES) {
  // CHECK: [[@LINE+1]]:{{.*}} split into blocks{{.*}} packed
  FOR(k, 0, n) FOR(i, k + 1, n) {
    double factor = a[i][k] / (a[k][k] + n);
    FOR(j, k, n) a[i][j] -= factor * a[k][j];
  }
}

KERNEL rooted(MATRICES) {
  // CHECK: [[@LINE+1]]:{{.*}} split into blocks{{.*}} packed
  FOR(i, 0, n) FOR(j, 0, i + 1) {
    double sum = 0;
    FOR(k, 0, j) sum += b[i][k] * b[j][k];
    if (i == j)
      b[i][i] = __builtin_sqrt(a[i][i] + 2 * n - sum);
    else
      b[i][j] = (a[i][j] - sum) / b[j][j];
  }
}

KERNEL tridiagonal(MATRICES) {
  double *row = c[0];
  // CHECK: [[@LINE+1]]:{{.*}} vectorised (i by
  FOR(i, 0, n) {
    row[0] = a[i][0];
    FOR(j, 1, n) row[j] = a[i][j] / (4 - row[j - 1]);
    b[i][n - 1] = row[n - 1];
    for (int j = n - 2; j >= 0; j--)
      b[i][j] = row[j] - 0.5 * b[i][j + 1];
  }
}

// The first cell of the scratch row passes from each row to the next.
KERNEL leaking(MATRICES) {
  double *row = c[0];
  // CHECK-NOT: [[@LINE+1]]:{{.*}} vectorised (i by
  FOR(i, 0, n) {
    FOR(j, 1, n) row[j] = a[i][j] / (4 - row[j - 1]);
    row[0] = row[n - 1];
  }
}

// A choice between a value and the cell's own must not become a masked store, which is slow on this processor.
// ASM-LABEL: lesser.doall:
// ASM: vminpd
// ASM-NEXT: vmovupd
KERNEL lesser(MATRICES) { FOR(j, 0, n) FOR(i, 0, n) a[i][j] = MIN(b[i][j], a[i][j]); }

#ifndef KERNELS_ONLY
#include "../plugin/Inputs/check.h"

int main(void) {
  void (*volatile kernels[])(MATRICES) = {padded,   clamped,    wrapped, cut_off,     taps_through_time, shortest,
                                          cheapest, eliminated, rooted,  tridiagonal, leaking,           lesser};
  static volatile int sizes[] = {0, 1, 2, 9, 38, 203};
  FOR(size, 0, 6) {
    int n = sizes[size];
    FOR(kernel, 0, (int)(sizeof kernels / sizeof *kernels)) {
      double *a = random_doubles(n * n, 1), *b = random_doubles(n * n, 2), *c = random_doubles(n * n + 9, 3);
      kernels[kernel](n, (void *)a, (void *)b, (void *)c);
      show("a", a, n * n * sizeof *a), show("b", b, n * n * sizeof *b), show("c", c, n * n * sizeof *c);
      free(a), free(b), free(c);
    }
    int *out = random_ints(n * n, 1 << 22, 4), *in = random_ints(n * n, 1 << 22, 5);
    channels(n, (void *)out, (void *)in);
    show("out", out, n * n * sizeof *out);
    free(out), free(in);
  }
}
#endif
