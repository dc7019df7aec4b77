// Sizes and bases that are read inside the nest, records, blocks, and addresses that depend on data.
// RUN: %outcome %s | FileCheck %s
// RUN: %compare %s --transformed

#include "Inputs/trial.h"
#include <complex.h>
#include <string.h>

struct matrix {
  int rows, columns, *cells;
};

// CHECK-DAG: from_records: regions [3] ran{{$}}
KERNEL void from_records(struct matrix *c, struct matrix *a, struct matrix *b) {
  for (int i = 0; i < a->rows; i++)
    for (int j = 0; j < b->columns; j++) {
      c->cells[i * c->columns + j] = 0;
      for (int k = 0; k < a->columns; k++)
        c->cells[i * c->columns + j] += a->cells[i * a->columns + k] * b->cells[k * b->columns + j];
    }
}

int size;
double *to, *from;

// CHECK-DAG: from_globals: regions [2] ran{{$}}
KERNEL void from_globals(void) {
  for (int i = 0; i < size; i++)
    for (int j = 0; j < size; j++)
      to[j * size + i] += from[i * size + j];
}

// CHECK-DAG: cancelled: regions [2] ran{{$}}
KERNEL void cancelled(int n, int *cells, int *count, double **source, double *restrict sums) {
  for (int i = 0; i < n; i++) {
    cells[i] = 0;
    for (int j = 0; j < *count; j++)
      sums[j] += (*source)[j * n + i];
  }
}

struct point {
  double x, y, z;
};

// CHECK-DAG: fields: regions [2] ran{{$}}
KERNEL void fields(int n, struct point *force, struct point *at) {
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++) {
      force[j].x += at[i].x - at[j].y;
      force[j].z += at[i].z * at[j].z;
    }
}

// CHECK-DAG: whole_records: regions [2] ran{{$}}
KERNEL void whole_records(int n, struct point *a, struct point *b) {
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++)
      a[j * n + i] = b[i * n + j];
}

// CHECK-DAG: complex_sum: regions [2] ran{{$}}
KERNEL void complex_sum(int n, double complex *a, double complex *b) {
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++)
      a[j * n + i] += 2 * conj(b[i * n + j]);
}

// CHECK-DAG: complex_product: regions [1] ran{{$}}
KERNEL void complex_product(int n, double complex *a, double complex *b) {
  for (int i = 0; i < n; i++)
    a[i] *= b[i];
}

// CHECK-DAG: whole_rows: regions [4] ran{{$}}
KERNEL void whole_rows(int n, int m, double *a, double *b, double *c) {
  for (int i = 0; i < n; i++) {
    memset(a + i * m, 0, m * sizeof *a);
    for (int j = 0; j < m; j++)
      a[i * m + j] += b[j * n + i];
    memcpy(c + i * m, a + i * m, m * sizeof *a);
  }
}

// CHECK-DAG: shifts_rows: regions [] idle refused [BlockCopy]
KERNEL void shifts_rows(int n, int m, double *a) {
  for (int i = 0; i < n; i++)
    memmove(a + i * m + 1, a + i * m, m * sizeof *a);
}

// CHECK-DAG: through_a_row: regions [5] ran{{$}}
KERNEL void through_a_row(int n, double *a, double *b, double *row) {
  for (int i = 0; i < n; i++) {
    memset(row, 0, n * sizeof *row);
    for (int j = 0; j < n; j++)
      for (int k = 0; k < n; k++)
        row[j] += a[i * n + k] * b[k * n + j];
    memmove(a + i * n, row, n * sizeof *row);
  }
}

// CHECK-DAG: copies_grid: regions [5] ran{{$}}
KERNEL void copies_grid(int steps, int n, int m, double *a, double *b) {
  for (int t = 0; t < steps; t++) {
    for (int i = 1; i <= n; i++)
      for (int j = 1; j <= m; j++)
        b[i * (m + 2) + j] = (a[(i - 1) * (m + 2) + j] + a[i * (m + 2) + j + 1]) / 2;
    memcpy(a, b, sizeof *a * (n + 2) * (m + 2));
  }
}

// CHECK-DAG: copies_some: regions [2] ran refused [BlockCopy]
KERNEL void copies_some(int steps, int n, int cells, double *a, double *b) {
  for (int t = 0; t < steps; t++) {
    for (int j = 1; j < n; j++)
      for (int i = 1; i < n; i++)
        b[i * n + j] = a[(i - 1) * n + j] / 2;
    memcpy(a, b, sizeof *a * cells);
  }
}

// The loop through the table is unrolled, and each of its addresses is then affine.
// CHECK-DAG: streams: regions [2] ran{{$}}
KERNEL void streams(int n, double *to, double *from) {
  static const int right[5] = {0, 1, 0, -1, 0}, down[5] = {0, 0, 1, 0, -1};
  for (int x = 1; x < n - 1; x++)
    for (int y = 1; y < n - 1; y++)
      for (int way = 0; way < 5; way++)
        to[((y + down[way]) * n + x + right[way]) * 5 + way] = from[(y * n + x) * 5 + way];
}

// CHECK-DAG: pitched: regions [2] ran{{$}}
KERNEL void pitched(int n, int m, long pitch, char *image) {
  for (int x = 0; x < m; x++)
    for (int y = 0; y < n; y++)
      ((int *)(image + y * pitch))[x] += x - y;
}

// CHECK-DAG: scratch: regions [3] ran{{$}}
KERNEL void scratch(int n, double *a) {
  for (int i = 0; i < n; i++) {
    double column[48];
    for (int j = 0; j < 48; j++)
      column[j] = a[j * n + i];
    for (int j = 0; j < 48; j++)
      a[j * n + i] = column[47 - j] * 2;
  }
}

// CHECK-DAG: gathers: regions [2] ran{{$}}
KERNEL void gathers(int n, double *restrict y, double *restrict x, int *index) {
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++)
      y[i] += x[index[j * n + i]];
}

// CHECK-DAG: gathers_from_anywhere: regions [] idle refused [IndirectRead]
KERNEL void gathers_from_anywhere(int n, double *y, double *x, int *index) {
  for (int i = 0; i < n; i++)
    y[i] += x[index[i]];
}

// CHECK-DAG: scatters: regions [] idle refused [NonAffineAddress]
KERNEL void scatters(int n, double *restrict y, int *index) {
  for (int i = 0; i < n; i++)
    y[index[i]] += i;
}

// CHECK-DAG: swaps_buffers: regions [5] ran{{$}}
KERNEL void swaps_buffers(int steps, int n, double *a, double *b) {
  for (int t = 0; t < steps; t++) {
    for (int j = 1; j < n - 1; j++)
      for (int i = 1; i < n - 1; i++)
        b[i * n + j] = (a[(i - 1) * n + j] + a[i * n + j + 1]) / 2;
    double *old = a;
    a = b, b = old;
  }
}

// CHECK-DAG: rotates_buffers: regions [7] ran{{$}}
KERNEL double rotates_buffers(int steps, int n, double *before, double *now, double *next) {
  for (int t = 0; t < steps; t++) {
    for (int j = 1; j < n - 1; j++)
      for (int i = 1; i < n - 1; i++)
        next[i * n + j] = (now[(i - 1) * n + j] + now[i * n + j + 1]) / 2 - before[i * n + j];
    double *oldest = before;
    before = now, now = next, next = oldest;
  }
  return now[n + 1];
}

// The pointers do not come back to their places.
// CHECK-DAG: hands_down: regions [2] ran refused [NonAffineAddress]
KERNEL void hands_down(int steps, int n, double *before, double *now) {
  for (int t = 0; t < steps; t++) {
    for (int j = 0; j < n; j++)
      for (int i = 0; i < n; i++)
        now[i * n + j] += before[j * n + i];
    before = now, now += n * n;
  }
}

// LLVM merges the two loads of each choice into one load from a chosen address.
// CHECK-DAG: chooses: regions [2] ran{{$}}
KERNEL void chooses(int n, double *a, double *b, double *c, int *p) {
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++) {
      double by_data = p[j * n + i] > 0 ? b[j * n + i] : c[i * n + j];
      double by_place = i < j ? b[j * n + i] : a[i * n + j];
      *(by_data < by_place ? &c[j * n + i] : &a[j * n + i]) += by_data;
    }
}

// CHECK-DAG: alternates: regions [2] ran{{$}}
KERNEL void alternates(int steps, int n, double a[2][n]) {
  for (int t = 0; t < steps; t++)
    for (int i = 1; i < n - 1; i++)
      a[(t + 1) % 2][i] = (a[t % 2][i - 1] + a[t % 2][i + 1]) / 2;
}

// CHECK-DAG: clears_all: regions [1, 2] ran{{$}}
KERNEL void clears_all(int n, int cells, double *a, double *b) {
  for (int k = 0; k < cells; k++)
    a[k] = 0;
  for (int j = 0; j < n; j++)
    for (int i = 0; i < n; i++)
      a[i * n + j] += b[i * n + j];
}

// CHECK-DAG: copies_back: regions [2, 1] ran refused [FlattenedLoop]
KERNEL void copies_back(int steps, int n, double *a, double *b) {
  for (int t = 0; t < steps; t++) {
    for (int j = 1; j < n; j++)
      for (int i = 1; i < n; i++)
        b[i * n + j] = (a[i * n + j - 1] + a[(i - 1) * n + j]) / 2;
    for (int k = 0; k < n * n; k++)
      a[k] = b[k];
  }
}

int main(void) {
  TRIAL(chooses(n, a, b, c, p));
  TRIAL(alternates(m, n, (void *)a));
  TRIAL(clears_all(n, n * n, a, b); copies_back(m % 4, n, b, c));
  TRIAL(struct matrix x = {n, m, p}, y = {m, n, q}, z = {n, n, r}; from_records(&z, &x, &y));
  TRIAL(struct matrix x = {0, m, p}; from_records(NULL, &x, NULL));
  TRIAL(size = n, to = a, from = b; from_globals());
  // In the second call the first store clears the count, so the null pointer is never read.
  TRIAL(q[0] = r[0] = m; cancelled(n, p, q, &b, c); cancelled(n, r, r, NULL, c));
  TRIAL(fields(n, (void *)a, (void *)b); fields(n, (void *)c, (void *)(c + 1)));
  TRIAL(whole_records(n, (void *)a, (void *)b); whole_records(n, (void *)c, (void *)c));
  TRIAL(complex_sum(n, (void *)a, (void *)b); complex_product(n, (void *)c, (void *)b));
  TRIAL(whole_rows(n, m, a, b, c); shifts_rows(n, m, b));
  TRIAL(through_a_row(n, a, b, c); through_a_row(n % 7, a, b, a + 1));
  TRIAL(copies_grid(3, n, m, a, b); copies_grid(2, -4, -5, c, b); copies_some(2, n, n * m, b, c));
  TRIAL(streams(n, a, b); streams(n, c, c));
  TRIAL(pitched(n, m, 4 * m + 8, (char *)p); pitched(n, m, 8, (char *)q));
  TRIAL(scratch(n, a));
  TRIAL(gathers(n, a, b + 9, p); gathers_from_anywhere(n, c + 9, c + 9, p); scatters(n, b + 9, p));
  TRIAL(swaps_buffers(m % 4, n, a, b));
  TRIAL(p[0] = 99 * rotates_buffers(m % 8, n, a, b, c); rotates_buffers(4, n, a, b, a); hands_down(3, n, a, b));
}
