// The containers of the standard library, and a matrix class whose members the stores might alias.
// RUN: %outcome %s -std=c++20 | FileCheck %s
// RUN: %compare %s -std=c++20 --transformed

#include "Inputs/trial.h"
#include <algorithm>
#include <array>
#include <complex>
#include <span>
#include <vector>

using std::size_t;
using Vector = std::vector<double>;

// CHECK-DAG: vectors: regions [3] ran{{$}}
KERNEL void vectors(size_t n, Vector &c, const Vector &a, const Vector &b) {
  for (size_t i = 0; i < n; i++)
    for (size_t j = 0; j < n; j++)
      for (size_t k = 0; k < n; k++)
        c[i * n + j] += a[i * n + k] * b[k * n + j];
}

// CHECK-DAG: ranges: regions [2] ran{{$}}
KERNEL void ranges(Vector &sums, const Vector &terms) {
  for (size_t i = 0; i < sums.size(); i++)
    for (double term : terms)
      sums[i] = std::max(sums[i] * term, term);
}

using Square = std::array<std::array<double, 48>, 48>;

// CHECK-DAG: arrays: regions [2] ran{{$}}
KERNEL void arrays(Square &square, std::span<const double> added) {
  for (size_t j = 0; j < added.size(); j++)
    for (auto &row : square)
      row[j] += added[j];
}

class Matrix {
public:
  Matrix(long rows, long columns, const int *from)
      : rows_(rows), columns_(columns), cells_(from, from + rows * columns) {}
  long rows() const { return rows_; }
  long columns() const { return columns_; }
  long &operator()(long i, long j) { return cells_[i * columns_ + j]; }
  long operator()(long i, long j) const { return cells_[i * columns_ + j]; }
  void print() const { show("matrix", cells_.data(), cells_.size() * sizeof(long)); }

private:
  long rows_, columns_;
  std::vector<long> cells_;
};

// CHECK-DAG: matrices: regions [3] ran{{$}}
KERNEL void matrices(Matrix &c, const Matrix &a, const Matrix &b) {
  for (long i = 0; i < c.rows(); i++)
    for (long j = 0; j < c.columns(); j++) {
      c(i, j) = 0;
      for (long k = 0; k < a.columns(); k++)
        c(i, j) = (c(i, j) + a(i, k) * b(k, j)) & 1023;
    }
}

// CHECK-DAG: complex_floats: regions [2] ran{{$}}
KERNEL void complex_floats(int n, std::complex<float> *a, const std::complex<float> *b) {
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++)
      a[j * n + i] += b[i * n + j] * 2.0f;
}

// The loop inside `std::min` is unrolled. Forcing would replace it before it is inlined.
// RUN: %clangxx -O2 -std=c++20 -S -emit-llvm %s -o %t.ll -Rpass-analysis=doall 2>&1 | FileCheck %s --check-prefix=LIST
KERNEL void edit_distance(int n, int m, int *table, const int *a, const int *b) {
  // LIST: containers.cpp:[[#@LINE+1]]:3: remark: {{.*}} [-Rpass-analysis=doall]
  for (int i = 1; i < n; i++)
    for (int j = 1; j < m; j++)
      table[i * m + j] = std::min(
          {table[(i - 1) * m + j] + 1, table[i * m + j - 1] + 1, table[(i - 1) * m + j - 1] + (a[i] != b[j])});
}

static void print(const Vector &values) { show("vector", values.data(), values.size() * sizeof(double)); }

int main() {
  TRIAL(Vector x(a, a + n * n), y(b, b + n * n), z(n * n); vectors(n, z, x, y); vectors(n, x, x, y); print(z);
        print(x));
  TRIAL(Vector x(a, a + n), y(b, b + m); ranges(x, y); ranges(y, y); print(x); print(y));
  TRIAL(edit_distance(n, m, p, q, r); edit_distance(n, m, q, q, r));
  TRIAL(arrays(*new (a) Square, {b, size_t(n)}));
  TRIAL(Matrix x(n, m, p), y(m, n, q), z(n, n, r); matrices(z, x, y); z.print(); matrices(z, z, z); z.print());
  TRIAL(std::vector<std::complex<float>> x(a, a + n * n), y(b, b + n * n); complex_floats(n, x.data(), y.data());
        show("complex", x.data(), x.size() * sizeof x[0]));
}
