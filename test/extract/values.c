// Accumulators, values used after a nest, calls, and what a user asks for.
// RUN: %outcome %s | FileCheck %s
// RUN: %compare %s --transformed

#include "Inputs/trial.h"
#include <errno.h>
#include <math.h>
#include <pthread.h>

// CHECK-DAG: accumulates: regions [4] ran{{$}}
KERNEL double accumulates(int n, double *a, double *b) {
  double total = 1;
  for (int i = 0; i < n; i++) {
    double sum = b[i];
    for (int j = 0; j < i; j++)
      sum += a[j * n + i];
    for (int j = i; j < n; j++)
      if (j > 3)
        sum -= a[j * n + i];
    b[i] = sum;
  }
  for (int i = 0; i < n; i++)
    total += b[i];
  return total;
}

// CHECK-DAG: rotates: regions [2] ran{{$}}
KERNEL double rotates(int n, int m, double *a) {
  double x = 1, y = 2, z = 3;
  for (int i = 0; i < n; i++) {
    for (int j = 0; j < m; j++) {
      double next = a[j * n + i] + x / 2;
      a[j * n + i] = y;
      x = y, y = z, z = next;
    }
    double old = x;
    x = z, z = old;
  }
  return x - 2 * y + 4 * z;
}

// CHECK-DAG: reduces: regions [2] ran{{$}}
KERNEL int reduces(int n, int *p) {
  int sum = 0, least = 99, bits = 0;
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++) {
      sum += p[j * n + i];
      least = p[j * n + i] < least ? p[j * n + i] : least;
      bits ^= p[j * n + i] * j;
    }
  return sum + 100 * least + bits;
}

// CHECK-DAG: guarded_root: regions [2] ran{{$}}
KERNEL void guarded_root(int n, double *a, double *b) {
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++)
      if (a[j * n + i] >= 0)
        b[j * n + i] = sqrt(a[j * n + i]) + fabs(b[j * n + i]);
}

// CHECK-DAG: unused_root: regions [2] ran{{$}}
KERNEL void unused_root(int n, int m, double *a, double *b) {
  for (int i = 0; i < n; i++) {
    double root = sqrt(a[i]);
    for (int j = 0; j < m; j++)
      b[j * n + i] = root == root ? root : 0;
  }
}

// Either pointer might reach errno, and in the second call one does.
// CHECK-DAG: whole_roots: regions [2] ran{{$}}
KERNEL void whole_roots(int n, int m, int step, int *to, int *from) {
  for (int j = 0; j < m; j++)
    for (int i = 0; i < n; i++)
      to[i * m + j] = sqrt(to[i * m + j]) > 1 ? from[i * step] : -from[j * step];
}

// CHECK-DAG: gathered_roots: regions [] idle refused [Errno]
KERNEL void gathered_roots(int n, double *restrict a, int *p, int *index) {
  for (int i = 0; i < n; i++)
    a[i] = sqrt(p[index[i]] + 9);
}

// CHECK-DAG: keeps_last: regions [2] ran{{$}}
KERNEL double keeps_last(int n, int m, double *to, double *from) {
  double last = -1;
  for (int j = 0; j < m; j++)
    for (int i = 0; i < n; i++)
      last = to[i * m + j] += from[j * n + i];
  return last;
}

// CHECK-DAG: logarithms: regions [] idle refused [Errno]
KERNEL void logarithms(int n, double *a) {
  for (int i = 0; i < n; i++)
    a[i] = log(a[i] + 1);
}

// CHECK-DAG: prints: regions [2] ran refused [Call]
KERNEL void prints(int n, int m, double *a) {
  for (int t = 0; t < 2; t++) {
    for (int i = 0; i < n; i++)
      for (int j = 0; j < m; j++)
        a[j * n + i] += t;
    printf("%a\n", a[0]);
  }
}

// CHECK-DAG: hinted: regions [2] ran refused [UserHint]
KERNEL void hinted(int n, double *a, double *b) {
  for (int i = 0; i < n; i++)
#pragma clang loop vectorize(disable)
    for (int j = 0; j < n; j++)
      a[j * n + i] += 1;
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++)
      b[j * n + i] += 1;
}

// The function counts as `const`, yet each thread gets its own answer.
// CHECK-DAG: owned: regions [2] ran{{$}}
KERNEL void owned(int n, pthread_t owner, int *p) {
  for (int j = 0; j < n; j++)
    for (int i = 0; i < n; i++)
      p[i * n + j] += pthread_self() == owner;
}

// CHECK-DAG: too_long: regions [] idle refused [TooLarge]
#define EIGHT(step, at) step(at) step(at + 1) step(at + 2) step(at + 3) step(at + 4) step(at + 5) step(at + 6) step(at + 7)
#define STEP(at) a[i + at] += b[i * 2 + at];
KERNEL void too_long(int n, double *a, double *b) {
#define STEPS(at) EIGHT(STEP, 32 * (at)) EIGHT(STEP, 32 * (at) + 8) EIGHT(STEP, 32 * (at) + 16)
  for (long i = 0; i < n; i++) {
    STEPS(0) STEPS(1) STEPS(2) STEPS(3) STEPS(4) STEPS(5) STEPS(6) STEPS(7)
  }
}

// CHECK-DAG: too_deep: regions [12] {{.*}} refused [{{.*}}TooLarge
#define LOOP(i) for (int i = 0; i < n; i++)
KERNEL void too_deep(int n, double *a) {
  LOOP(b) LOOP(c) LOOP(d) LOOP(e) LOOP(f) LOOP(g) LOOP(h) LOOP(i) LOOP(j) LOOP(k) LOOP(l) LOOP(m) LOOP(o) a[o] += b;
}

int main(void) {
  TRIAL(c[0] = accumulates(n, a, b));
  TRIAL(c[0] = rotates(n, m, a));
  TRIAL(q[0] = reduces(n, p));
  TRIAL(errno = 0; guarded_root(n, a, b); p[0] = errno);
  TRIAL(errno = 0; unused_root(n, m, a, b); p[0] = errno);
  TRIAL(errno = 0; whole_roots(n, m, 1, p, q); r[0] = errno; errno = 0; whole_roots(n, m, 0, q, &errno));
  TRIAL(gathered_roots(n, a, p + 9, q));
  TRIAL(c[0] = keeps_last(n, m, a, b); c[1] = keeps_last(n, m, b + 1, b));
  TRIAL(logarithms(n, a));
  TRIAL(prints(n, m, a));
  TRIAL(hinted(n, a, b));
  TRIAL(owned(n, pthread_self(), p));
  TRIAL(too_long(n, a, b));
  TRIAL(too_deep(n % 3, a));
}
