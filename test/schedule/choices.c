// What the cost model makes of each family of nests, and that the result is right at sizes off every tile's grid.
// RUN: %clang -O3 --target=x86_64-linux-gnu -march=znver4 -g -DKERNELS_ONLY -c %s -o %t.o -Rpass=doall \
// RUN:   -Rpass-missed=doall -fno-caret-diagnostics 2>&1 | sort -t: -k2,2n | FileCheck %s
// RUN: %clang -O3 --target=x86_64-linux-gnu -march=znver4 -g -DKERNELS_ONLY -c %s -o %t.o -Rpass=doall -fopenmp \
// RUN:   -mllvm -doall-parallel -fno-caret-diagnostics 2>&1 | sort -t: -k2,2n | FileCheck %s --check-prefix=THREADS
// RUN: %compare %s --transformed --seeds 2

#define KERNEL __attribute__((noinline)) void
#define FOR(index, from, to) for (int index = from; index < to; index++)
#define MATRICES int n, double a[n][n], double b[n][n], double c[n][n]

// All six orders of a product, and one with a scalar accumulator, become the same nest.
#define PRODUCT(x, y, z) FOR(x, 0, n) FOR(y, 0, n) FOR(z, 0, n) c[i][j] += a[i][k] * b[k][j]
// CHECK-COUNT-7: tiled (k by 256, j by {{[0-9]+}}), packed (`b`), unrolled and jammed (i by {{[68]}}), vectorised (j by
KERNEL ijk(MATRICES) { PRODUCT(i, j, k); }
KERNEL ikj(MATRICES) { PRODUCT(i, k, j); }
KERNEL jik(MATRICES) { PRODUCT(j, i, k); }
KERNEL jki(MATRICES) { PRODUCT(j, k, i); }
KERNEL kij(MATRICES) { PRODUCT(k, i, j); }
KERNEL kji(MATRICES) { PRODUCT(k, j, i); }
KERNEL accumulated(MATRICES) {
  FOR(i, 0, n) FOR(j, 0, n) {
    double sum = 0;
    FOR(k, 0, n) sum += a[i][k] * b[k][j];
    c[i][j] = sum;
  }
}

KERNEL factorised(MATRICES) {
  FOR(i, 0, n) a[i][i] += n;
  // CHECK: [[@LINE+1]]:{{.*}} split into blocks{{.*}} packed
  FOR(k, 0, n) FOR(i, k + 1, n) {
    a[i][k] /= a[k][k];
    FOR(j, k + 1, n) a[i][j] -= a[i][k] * a[k][j];
  }
}

KERNEL smoothed(MATRICES) {
  // THREADS: [[@LINE+2]]:{{.*}} split into blocks{{.*}} skewed, tiled (t by {{.*}} shared among threads (i)
  // CHECK: [[@LINE+1]]:{{.*}} skewed, tiled (t by
  FOR(t, 0, n / 4) {
    FOR(i, 1, n - 1) FOR(j, 1, n - 1) b[i][j] = 0.25 * (a[i - 1][j] + a[i + 1][j] + a[i][j - 1] + a[i][j + 1]);
    FOR(i, 1, n - 1) FOR(j, 1, n - 1) a[i][j] = 0.25 * (b[i - 1][j] + b[i + 1][j] + b[i][j - 1] + b[i][j + 1]);
  }
}

KERNEL cubed(int n, double a[n][n][n], double b[n][n][n], double w[3][3][3]) {
  // CHECK: [[@LINE+1]]:{{.*}} skewed, tiled (t by
  FOR(t, 0, n / 4) {
    FOR(i, 1, n - 1) FOR(j, 1, n - 1) FOR(k, 1, n - 1) {
      double sum = 0;
      FOR(p, 0, 3) FOR(q, 0, 3) FOR(r, 0, 3) sum += w[p][q][r] * a[i + p - 1][j + q - 1][k + r - 1];
      b[i][j][k] = sum / 16;
    }
    FOR(i, 1, n - 1) FOR(j, 1, n - 1) FOR(k, 1, n - 1) a[i][j][k] = b[i][j][k];
  }
}

KERNEL alternated(int n, double u[2][n][n]) {
  // CHECK: [[@LINE+1]]:{{.*}} skewed, tiled (t by
  FOR(t, 0, n / 4) FOR(i, 1, n - 1) FOR(j, 1, n - 1)
    u[(t + 1) % 2][i][j] = 0.25 * (u[t % 2][i - 1][j] + u[t % 2][i + 1][j] + u[t % 2][i][j - 1] + u[t % 2][i][j + 1]);
}

KERNEL swapped(MATRICES) {
  double(*from)[n] = a, (*to)[n] = b;
  // CHECK: [[@LINE+1]]:{{.*}} skewed, tiled (t by
  FOR(t, 0, n / 4) {
    FOR(i, 1, n - 1) FOR(j, 1, n - 1) to[i][j] = 0.25 * (from[i - 1][j] + from[i + 1][j] + from[i][j - 1] + from[i][j + 1]);
    double(*old)[n] = from;
    from = to, to = old;
  }
}

KERNEL swept(MATRICES) {
  // CHECK: [[@LINE+1]]:{{.*}} vectorised as a wavefront (i by
  FOR(i, 1, n) FOR(j, 1, n) a[i][j] = (a[i - 1][j] + a[i][j - 1] + b[i][j]) / 2.5;
}

KERNEL filtered(MATRICES) {
  // CHECK: [[@LINE+1]]:{{.*}} vectorised (i by {{.*}} unrolled and jammed (j by
  FOR(i, 0, n) FOR(j, 1, n) a[i][j] = b[i][j] / (3 + a[i][j - 1]);
}

KERNEL attracted(MATRICES) {
  // CHECK: [[@LINE+1]]:{{.*}} vectorised (i by
  FOR(i, 0, n) {
    double force = 0;
    FOR(j, 0, n) force += 1 / __builtin_sqrt(3 + a[0][i] - a[0][j]);
    b[0][i] = force;
  }
}

KERNEL through_scratch(MATRICES) {
  double *row = c[0];
  // CHECK: [[@LINE+1]]:{{.*}} packed ({{.*}}`b`), unrolled and jammed
  FOR(i, 0, n) {
    FOR(j, 0, n) row[j] = 0;
    FOR(j, 0, n) FOR(k, 0, n) row[j] += a[i][k] * b[k][j];
    FOR(j, 0, n) a[i][j] = row[j];
  }
}

KERNEL by_length(int n, int best[n][n]) {
  // CHECK: [[@LINE+1]]:{{.*}} split into blocks{{.*}} vectorised
  FOR(length, 1, n) FOR(first, 0, n - length) FOR(cut, first, first + length) {
    int both = best[first][cut] + best[cut + 1][first + length] + 9;
    best[first][first + length] = both < best[first][first + length] ? both : best[first][first + length];
  }
}

KERNEL streamed(MATRICES) {
  // CHECK: [[@LINE+1]]:{{.*}} not optimised: no other order is expected to be faster
  FOR(i, 0, n) FOR(j, 0, n) c[i][j] = a[i][j] + b[i][j];
}

KERNEL summed(MATRICES) {
  // CHECK: [[@LINE+1]]:{{.*}} not optimised: no legal order{{.*}} -fassociative-math
  FOR(i, 0, n) FOR(j, 0, n) c[0][0] += a[i][j];
}

// LLVM vectorises a loop whose dependences all run down the text, in one pass over the arrays.
KERNEL forward(int n, float *restrict x, float *restrict y, float *restrict z) {
  // CHECK: [[@LINE+1]]:{{.*}} not optimised
  FOR(i, 0, n) {
    x[i + 1] = y[i] + z[i];
    x[i] = y[i] * z[i];
  }
}

KERNEL backward(int n, float *restrict x, float *restrict y, float *restrict z) {
  // CHECK: [[@LINE+1]]:{{.*}} vectorised
  FOR(i, 0, n) {
    x[i] *= z[i];
    y[i] += x[i + 1] * z[i];
  }
}

#ifndef KERNELS_ONLY
#include "../plugin/Inputs/check.h"

int main(void) {
  void (*volatile kernels[])(MATRICES) = {ijk,      ikj,   jik,      jki,       kij,             kji,      accumulated, factorised,
                                          smoothed, swapped, swept, filtered, attracted, through_scratch, streamed, summed};
  static volatile int sizes[] = {0, 1, 37, 283};
  FOR(size, 0, 4) {
    int n = sizes[size];
    FOR(kernel, 0, (int)(sizeof kernels / sizeof *kernels)) {
      double *a = random_doubles(n * n, 1), *b = random_doubles(n * n, 2), *c = random_doubles(n * n, 3);
      kernels[kernel](n, (void *)a, (void *)b, (void *)c);
      show("a", a, n * n * sizeof *a), show("b", b, n * n * sizeof *b), show("c", c, n * n * sizeof *c);
      free(a), free(b), free(c);
    }
    double *u = random_doubles(2 * n * n, 5);
    alternated(n, (void *)u);
    show("u", u, 2 * n * n * sizeof *u);
    free(u);
    int side = n % 50, cube = side * side * side;
    double *v = random_doubles(2 * cube + 27, 6);
    cubed(side, (void *)v, (void *)(v + cube), (void *)(v + 2 * cube));
    show("v", v, 2 * cube * sizeof *v);
    free(v);
    int *best = random_ints(n * n, 4, 4);
    by_length(n, (void *)best);
    show("best", best, n * n * sizeof *best);
    free(best);
  }
}
#endif
