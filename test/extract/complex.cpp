// Products and quotients of complex numbers, with the care for infinities that C and C++ take by default.
// RUN: %outcome %s | FileCheck %s
// RUN: %compare %s --transformed

#include "Inputs/trial.h"
#include <cmath>
#include <complex>
#include <vector>

template <class Number> static inline void multiply(int n, Number *c, const Number *a, const Number *b) {
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++)
      for (int k = 0; k < n; k++)
        c[i * n + j] += a[i * n + k] * b[k * n + j];
}

using Double = std::complex<double>;
using Float = std::complex<float>;

// CHECK-DAG: multiply{{.*}}complexId{{.*}}: regions [3]
// CHECK-DAG: multiply{{.*}}complexIf{{.*}}: regions [3]
KERNEL void doubles(int n, Double *c, Double *a, Double *b) { multiply(n, c, a, b); }
KERNEL void floats(int n, Float *c, Float *a, Float *b) { multiply(n, c, a, b); }

// CHECK-DAG: products: regions [2] ran{{$}}
KERNEL void products(int n, Double *c, Double *a, Double *b) {
  for (int j = 0; j < n; j++)
    for (int i = 0; i < n; i++)
      c[i * n + j] = a[i * n + j] * b[j];
}

// CHECK-DAG: quotients: regions [2] ran{{$}}
KERNEL void quotients(int n, Double *c, Double *a, Double *b) {
  for (int j = 0; j < n; j++)
    for (int i = 0; i < n; i++)
      c[i * n + j] = a[i * n + j] / b[j];
}

// CHECK-DAG: extended: regions [] idle refused [ComplexArithmetic]
KERNEL void extended(int n, std::complex<long double> *a) {
  for (int i = 1; i < n; i++)
    a[i] *= a[i - 1];
}

// The plain formula gives NaN for both parts of a product with this, and the helper gives an infinity.
static void plant(double *cells) { cells[6] = INFINITY, cells[7] = NAN; }

// No compiler promises which NaN an operation gives.
static void replace_nans(double *cells) {
  for (int i = 0; i < 3 * CELLS; i++)
    cells[i] = std::isnan(cells[i]) ? 7 : cells[i];
}

int main() {
  TRIAL(doubles(n, (Double *)c, (Double *)a, (Double *)b); doubles(n % 8, (Double *)a, (Double *)a, (Double *)b));
  TRIAL(plant(b); doubles(n, (Double *)c, (Double *)a, (Double *)b); replace_nans(a));
  TRIAL(plant(a); products(n, (Double *)c, (Double *)a, (Double *)b); replace_nans(a));
  TRIAL(plant(a); b[2] = b[3] = 0; quotients(n, (Double *)c, (Double *)a, (Double *)b); replace_nans(a));
  TRIAL(std::vector<Float> x(a, a + n * n), y(n * n, {0.5, -0.3}), z(n * n); floats(n, z.data(), x.data(), y.data());
        show("floats", z.data(), z.size() * sizeof(Float)));
  TRIAL(std::vector<std::complex<long double>> x(a, a + n + 1); extended(n, x.data()); c[0] = x[n / 2].real());
}
