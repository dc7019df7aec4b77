// Calls the kernels often enough for several trials: from several threads at once, and on both sides of a fork.

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

void product(int n, double *c, const double *a, const double *b);
double column_total(int n, const double *a, double *sums);

enum { MOST = 40, CALLS = 1500, THREADS = 3 };

static void *work(void *result) {
  double *a = malloc(3 * MOST * MOST * sizeof *a), *b = a + MOST * MOST, *c = b + MOST * MOST, sums[MOST];
  for (int at = 0; at < 3 * MOST * MOST; at++)
    a[at] = at * 7919 % 1021 / 1021.0;
  unsigned long hash = 0, bits;
  for (int call = 0; call < CALLS; call++) {
    int n = call % 100 ? 9 + call % 2 * 8 : MOST;
    product(n, c, a, b);
    double last = column_total(n, c, sums);
    memcpy(&bits, &last, sizeof bits);
    hash = hash * 31 + bits;
  }
  *(unsigned long *)result = hash;
  free(a);
  return 0;
}

int main(void) {
  pthread_t threads[THREADS];
  unsigned long hashes[THREADS + 1];
  for (int at = 0; at < THREADS; at++)
    pthread_create(&threads[at], 0, work, &hashes[at]);
  for (int at = 0; at < THREADS; at++)
    pthread_join(threads[at], 0);
  if (fork())
    wait(0);
  work(&hashes[THREADS]);
  for (int at = 0; at <= THREADS; at++)
    printf("%016lx\n", hashes[at]);
}
