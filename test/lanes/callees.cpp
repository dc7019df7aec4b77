// A function that is written out in the lanes keeps its own meaning: its recursion, its stack, its pragmas and its modes.
// RUN: %compare %s -Wno-pass-failed
// RUN: %clangxx -O3 -march=native -mllvm -doall-force=0 -fsanitize=address -w %s -o %t -Rpass=doall 2>&1 \
// RUN:   | grep "callees.cpp.* as it is written"
// RUN: %t
// RUN: clang++ -O3 -march=native -ffast-math -w %s -o %t && %t | grep precise > %t.expected
// RUN: %clangxx -O3 -march=native -ffast-math -mllvm -doall-force=0 -w %s -o %t && %t | grep precise | diff %t.expected -

#include "../plugin/Inputs/check.h"
#include <alloca.h>
#include <string.h>

#define APART __attribute__((noinline))
enum { N = 203 };

// The inner loop on data gives every kernel lanes, and keeps it from LLVM's vectoriser.
#define KERNEL(name, before, value)                                                                                    \
  APART void name(int n, int m, const double *from, unsigned long *__restrict to) {                                    \
    before;                                                                                                            \
    for (int i = 0; i < n; i++) {                                                                                      \
      int turns = 0;                                                                                                   \
      for (double x = 0; turns < 40 && x * x < 4; turns++)                                                             \
        x = x * x + from[i];                                                                                           \
      to[i] = value;                                                                                                   \
    }                                                                                                                  \
  }

static unsigned power(unsigned base, unsigned exponent) {
  unsigned half = exponent ? power(base, exponent / 2) : 1;
  return exponent % 2 ? half * half * base : half * half;
}
KERNEL(recursive, , power(i, turns))

APART static int last_two(int count, int start) {
  int *before = &start, *last = &start;
  for (int k = 0; k < count; k++)
    before = last, last = (int *)alloca(sizeof(int)), *last = start + k;
  return *before * 1000 + *last;
}
KERNEL(growing_stack, , last_two(m, turns))

APART static int misalignment(int at, int alignment) {
  alignas(256) char bytes[256];
  return (uintptr_t)(bytes + at) % alignment;
}
KERNEL(aligned, , misalignment(turns, m * 8))

APART static int leaf(int key) {
  int table[16000];
  table[key % 8192] = key, table[key * 7 % 8192] = 1;
  return table[key % 8192];
}
#define SIXFOLD(name, inner)                                                                                           \
  APART static int name(int k) { return inner(k) + inner(k + 1) + inner(k + 2) + inner(k + 3) + inner(k + 4) + inner(k + 5); }
SIXFOLD(twig, leaf) SIXFOLD(branch, twig) SIXFOLD(tree, branch)
KERNEL(deep_stack, , tree(turns))

double regrouped_sum(int m, const double *terms);
KERNEL(with_pragma, , (long)(regrouped_sum(m, from + i % 100) * 0x1p56) + turns)
APART double regrouped_sum(int m, const double *terms) {
  double sum = 0;
#pragma clang loop vectorize(enable)
  for (int k = 0; k < m; k++)
    sum += terms[k] / 3;
  return sum;
}

#pragma float_control(precise, on, push)
APART static int is_not_above(const double *x, double limit) { return !(*x >= limit); }
#pragma float_control(precise, off)
static inline int is_quickly_not_above(double x, double limit) { return !(x >= limit); }
#pragma float_control(pop)
double with_nans[N];
KERNEL(precise, , is_not_above(with_nans + i, from[i]) + 2 * (turns > 39))
KERNEL(mixed, , is_quickly_not_above(from[i], 0.5) + 2 * !(with_nans[i] >= from[i]) + 4 * turns)

APART __attribute__((no_sanitize("address"))) bool is_next_huge(const double *cell) { return cell[1] > 1e300; }
KERNEL(unwatched, , turns + (is_next_huge(from + i) && i < 5))

KERNEL(scoped, , ({ int own[8] = {0}; own[turns % 8] = turns; own[i % 8]; }))

// A start and a step above 2^31 stay positive.
KERNEL(unsigned_steps, unsigned long state = 0x90000000u + m; unsigned step = 0x9e3779b9u + m, (state += step) ^ turns)

APART void twice_reloaded(int n, const double *from, int *to, int *first, int *second, int *later) {
  int a = *first, b = *second;
  for (int i = 0; i < n; i++) {
    int turns = 0;
    for (double x = 0; turns < 40 && x * x < 4; turns++)
      x = x * x + from[i];
    to[i] = turns + a * 1000 + b;
    a = b = *later;
  }
}

APART void mutual(int n, const double *from, int *to, int *other, int side);
APART void count_up(int *first, int *second, int side) { mutual(0, nullptr, first, second, side); }
APART void mutual(int n, const double *from, int *to, int *other, int side) {
  int own[2] = {0, 0};
  if (n == 0)
    ++*(side ? to : other);
  for (int i = 0; i < n; i++) {
    count_up(own, own + 1, side);
    int turns = 0;
    for (double x = 0; turns < 40 && x * x < 4; turns++)
      x = x * x + from[i];
    to[i] = turns + own[0] * 1000;
  }
}

int main(int count, char **) {
  double *from = random_doubles(N, 1);
  unsigned long to[N];
  memset(with_nans, -1, sizeof with_nans);
#define CALL(name) name(N, 31 + count, from, to), show(#name, to, sizeof to)
  CALL(recursive), CALL(growing_stack), CALL(aligned), CALL(deep_stack), CALL(with_pragma);
  CALL(precise), CALL(mixed), CALL(unwatched), CALL(scoped), CALL(unsigned_steps);
  int counts[N], one = 1, two = 2;
  twice_reloaded(N, from, counts, &one, &two, &two), show("second", counts, sizeof counts);
  twice_reloaded(N, from, counts, &two, &one, &two), show("first", counts, sizeof counts);
  mutual(N, from, counts, counts, count), show("mutual", counts, sizeof counts);
  free(from);
}
