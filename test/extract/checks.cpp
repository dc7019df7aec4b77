// A check that aborts or throws is made for the whole nest at once. If it might fail, the original loops run.
// RUN: %outcome %s | FileCheck %s
// RUN: %compare %s --transformed

#include "Inputs/trial.h"
#include <cassert>
#include <stdexcept>
#include <vector>

using Vector = std::vector<double>;

// CHECK-DAG: with_at: regions [3] ran{{$}}
KERNEL void with_at(size_t n, Vector &c, const Vector &a, const Vector &b) {
  for (size_t i = 0; i < n; i++)
    for (size_t j = 0; j < n; j++)
      for (size_t k = 0; k < n; k++)
        c.at(i * n + j) += a.at(i * n + k) * b.at(k * n + j);
}

struct Matrix {
  int rows, columns;
  double *cells;
};

static inline double &asserted(Matrix *matrix, int i, int j) {
  assert(matrix && i >= 0 && i < matrix->rows && j >= 0 && j < matrix->columns);
  return matrix->cells[i * matrix->columns + j];
}

// CHECK-DAG: with_assert: regions [2] ran{{$}}
KERNEL void with_assert(int n, int m, Matrix *to, Matrix *from) {
  for (int j = 0; j < m; j++)
    for (int i = 0; i < n; i++)
      asserted(to, i, j) += asserted(from, j, i);
}

// The handler sees how far the loops came, and the code after it sees the sum from either path.
// CHECK-DAG: with_handler: regions [2] ran{{$}}
KERNEL double with_handler(int n, int limit, double *a) {
  double sum = 0;
  int i = 0;
  try {
    for (; i < n; i++)
      for (int j = 0; j < n; j++) {
        if (i + j >= limit)
          throw j;
        sum += a[j * n + i] *= 2;
      }
  } catch (int j) {
    printf("stopped at %d, %d\n", i, j);
  }
  return sum + i;
}

// The check is all that keeps the null pointer from being followed.
// CHECK-DAG: guards_a_load: regions [2] ran{{$}}
KERNEL void guards_a_load(int n, int room, double *a, Matrix *from) {
  for (int j = 0; j < n; j++)
    for (int i = 0; i < n; i++) {
      if (i >= room)
        throw i;
      a[i * n + j] += from->cells[j * from->columns + i];
    }
}

// CHECK-DAG: checks_data: regions [] idle refused [EarlyExit]
KERNEL void checks_data(int n, double *a) {
  for (int i = 0; i < n; i++) {
    if (a[i] > 0.9)
      throw i;
    a[i] = 0;
  }
}

// CHECK-DAG: never_returns: regions [2] ran{{$}}
KERNEL void never_returns(int n, Vector &a) {
  for (int j = 0; j < n; j++)
    for (int i = 0; i < n; i++)
      a.at(i * n + j) += i;
  throw n;
}

#define CAUGHT(...)                                                                                                    \
  try {                                                                                                                \
    __VA_ARGS__;                                                                                                       \
  } catch (int thrown) {                                                                                               \
    printf("caught %d\n", thrown);                                                                                     \
  } catch (const std::out_of_range &error) {                                                                           \
    puts(error.what());                                                                                                \
  }

static void print(const Vector &values) { show("vector", values.data(), values.size() * sizeof(double)); }

int main() {
  // The second call lacks the last cell of a factor.
  TRIAL(Vector x(a, a + n * n), y(b, b + n * n), z(n * n); with_at(n, z, x, y); print(z); y.resize(n * n - (n > 0));
        CAUGHT(with_at(n, z, x, y)); print(z));
  TRIAL(Matrix x = {n, m, a}, y = {m, n, b}; with_assert(n, m, &x, &y); with_assert(0, m, nullptr, nullptr));
  TRIAL(c[0] = with_handler(n, 2 * n - 1, a); c[1] = with_handler(n, 2 * n - 2, b));
  TRIAL(Matrix x = {n, n, b}; guards_a_load(n, n, a, &x); CAUGHT(guards_a_load(n, n - 1, c, &x));
        CAUGHT(guards_a_load(n, 0, c, nullptr)));
  TRIAL(CAUGHT(checks_data(n, a)));
  TRIAL(Vector x(a, a + n * n); CAUGHT(never_returns(n, x)); CAUGHT(never_returns(n + 1, x)); print(x));
}
