void product(int n, double *c, const double *a, const double *b) {
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++)
      for (int k = 0; k < n; k++)
        c[i * n + j] += a[i * n + k] * b[k * n + j];
}

double column_total(int n, const double *a, double *sums) {
  double last = 0;
  for (int j = 0; j < n; j++) {
    last = 0;
    for (int i = 0; i < n; i++)
      last += a[i * n + j] / 3;
    sums[j] = last;
  }
  return last;
}
