// A nest that doall shares among threads, and a pragma that a build without -fopenmp ignores.
#include <stdio.h>

__attribute__((noinline)) void product(int n, double (*restrict c)[n], double (*restrict a)[n]) {
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++)
      for (int k = 0; k < n; k++)
        c[i][j] += a[i][k] * a[k][j];
}

int main(int count, char **arguments) {
  static double a[400][400], c[400][400];
  product(400 / count, c, a);
#pragma omp parallel num_threads(2)
#ifdef _OPENMP
  puts("pragmas are on");
#else
  puts("pragmas are off");
#endif
  return c[1][1] != 0;
}
