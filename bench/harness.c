// Usage: kernel SCALE [warm] [round] | kernel tiny. Prints the seconds that one call takes and a hash of all arrays
// after it. With `warm` the time is that of later calls, and with `round` each extent is a power of two.
#include "harness.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#ifdef __SSE__
#include <xmmintrin.h>
#endif

enum { MAX_ARRAYS = 16, TINY_CALLS = 100000 };
static const double WARM_SECONDS = 0.01;

static struct {
  const unsigned char *start;
  size_t length;
} arrays[MAX_ARRAYS];
static int array_count, tiny, is_warm, is_round;
static double scale, started, seconds;
static uint64_t hash;

static void fail(const char *message) {
  fprintf(stderr, "%s\n", message);
  exit(1);
}

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

static uint32_t random_bits(void) {
  static uint64_t state = 1;
  state = state * 6364136223846793005u + 1442695040888963407u;
  return (uint32_t)(state >> 32);
}

static double random_real(void) { return 0.5 + random_bits() * 0x1p-32; }
static int random_below(int limit) { return (int)(((uint64_t)random_bits() * (uint64_t)limit) >> 32); }

static void *watch(void *start, size_t length) {
  if (!start)
    fail("out of memory; try a smaller scale");
  if (array_count == MAX_ARRAYS)
    fail("the kernel has too many arrays");
  arrays[array_count].start = start;
  arrays[array_count++].length = length;
  return start;
}

static void *allocate(size_t length) { return watch(malloc(length), length); }

static void hash_arrays(void) {
  for (int array = 0; array < array_count; array++)
    for (size_t at = 0; at < arrays[array].length; at += sizeof(uint64_t)) {
      uint64_t word = 0;
      if (arrays[array].length - at >= sizeof word)
        memcpy(&word, arrays[array].start + at, sizeof word);
      else
        memcpy(&word, arrays[array].start + at, arrays[array].length - at);
      hash = (hash ^ word) * 0x9e3779b97f4a7c15u;
      hash ^= hash >> 32;
    }
}

int size(int usual) {
  int scaled = (int)(usual * scale);
  if (is_round && scaled > 0)
    scaled = 1 << (31 - __builtin_clz((unsigned)(scaled + scaled / 2)));
  return tiny ? 4 + usual % 3 : scaled < 4 ? 4 : scaled;
}

int size_at_most(int usual, int capacity) { return size(usual) < capacity ? size(usual) : capacity; }
int count(int usual) { return tiny && usual > 3 ? 3 : usual; }

void fill_doubles(void *array, size_t length) {
  double *cells = watch(array, length * sizeof(double));
  for (size_t at = 0; at < length; at++)
    cells[at] = random_real();
}

double *doubles(size_t length) {
  double *cells = malloc(length * sizeof *cells);
  fill_doubles(cells, length);
  return cells;
}

float *floats(size_t length) {
  float *cells = allocate(length * sizeof *cells);
  for (size_t at = 0; at < length; at++)
    cells[at] = (float)random_real();
  return cells;
}

int *ints(size_t length, int limit) {
  int *cells = allocate(length * sizeof *cells);
  for (size_t at = 0; at < length; at++)
    cells[at] = random_below(limit);
  return cells;
}

int16_t *shorts(size_t length, int limit) {
  int16_t *cells = allocate(length * sizeof *cells);
  for (size_t at = 0; at < length; at++)
    cells[at] = (int16_t)random_below(limit);
  return cells;
}

uint8_t *bytes(size_t length, int limit) {
  uint8_t *cells = allocate(length);
  for (size_t at = 0; at < length; at++)
    cells[at] = (uint8_t)random_below(limit);
  return cells;
}

double *dominant_matrix(int n) {
  double (*a)[n] = (double (*)[n])doubles((size_t)n * n);
  for (int i = 0; i < n; i++) {
    a[i][i] += 2.0 * n;
    for (int j = 0; j < i; j++)
      a[i][j] = a[j][i];
  }
  return a[0];
}

// Calling a kernel on its own results again and again may lead to denormals, which some processors handle slowly.
static void flush_denormals(void) {
#ifdef __SSE__
  _mm_setcsr(_mm_getcsr() | 0x8040);
#endif
}

int next_call(void) {
  static int calls, repeats;
  if (calls == 0) {
    started = now();
  } else if (calls == 1) {
    seconds = now() - started;
    hash_arrays();
    if (!tiny && !is_warm)
      return 0;
    repeats = tiny ? TINY_CALLS : 1 + (int)(WARM_SECONDS / seconds);
    flush_denormals();
    started = now();
  } else if (calls > repeats) {
    seconds = (now() - started) / repeats;
    return 0;
  }
  return ++calls;
}

int main(int argc, char **argv) {
  tiny = argc == 2 && strcmp(argv[1], "tiny") == 0;
  scale = argc >= 2 ? strtod(argv[1], NULL) : 0;
  for (int at = 2; at < argc; at++) {
    is_warm |= strcmp(argv[at], "warm") == 0;
    is_round |= strcmp(argv[at], "round") == 0;
  }
  if ((!tiny && !(scale > 0 && scale <= 16)) || argc > 2 + is_warm + is_round)
    fail("give a size scale above 0 and at most 16, and perhaps 'warm' and 'round'; or give 'tiny'");
  benchmark();
  printf("%.6e %016" PRIx64 "\n", seconds, hash);
  return 0;
}
