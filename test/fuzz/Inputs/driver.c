// Calls each random kernel with several sizes and placements of its arrays, and prints hashes of the memory after.
// With `record FILE` it notes the pages that each call touches, and with `guard FILE` it makes all others unreadable.
#include "driver.h"
#include "watch.h"

#include <inttypes.h>
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { CALLS = 10, MAX_SUBSCRIPT = 256 };

static uint64_t state, hash;
static const struct kernel *kernel;
static jmp_buf way_out;

static long below(long limit) {
  state = state * 6364136223846793005u + 1442695040888963407u;
  return (long)((state >> 32) * (uint64_t)limit >> 32);
}

static long larger(long a, long b) { return a > b ? a : b; }

static void absorb(uint64_t word) {
  hash = (hash ^ word) * 0x9e3779b97f4a7c15u;
  hash ^= hash >> 32;
}

void opaque(long value) { absorb((uint64_t)value); }

void give_up(void) { longjmp(way_out, 1); }

static void run_kernel(const struct arguments *it) {
  if (setjmp(way_out) == 0)
    kernel->call(it);
  else
    opaque(0);
}

// One scalar in `sparseness`, if that is not 0, becomes zero.
static void fill(void *start, long scalars, long sparseness) {
  for (long at = 0; at < scalars; at++) {
    uint32_t bits = (uint32_t)below(kernel->is_signed ? 1000 : 1L << 32);
    if (sparseness && below(sparseness) == 0)
      memset((char *)start + at * kernel->scalar_bytes, 0, kernel->scalar_bytes);
    else if (kernel->is_real && kernel->scalar_bytes == 4)
      ((float *)start)[at] = (float)(bits * 0x1p-31 - 0.9);
    else if (kernel->is_real)
      ((double *)start)[at] = bits * 0x1.3p-31 - 1.1;
    else if (kernel->scalar_bytes == 1)
      ((uint8_t *)start)[at] = (uint8_t)bits;
    else if (kernel->scalar_bytes == 2)
      ((uint16_t *)start)[at] = (uint16_t)bits;
    else if (kernel->scalar_bytes == 4)
      ((uint32_t *)start)[at] = bits;
    else
      ((uint64_t *)start)[at] = bits;
  }
}

// No compiler promises which NaN an operation gives, so all hash alike.
void observe(const void *start, long scalars) {
  const float *floats = start;
  const double *doubles = start;
  for (long at = 0; at < scalars; at++) {
    uint64_t word = 0;
    if (kernel->is_real && (kernel->scalar_bytes == 4 ? floats[at] != floats[at] : doubles[at] != doubles[at]))
      word = 1;
    else if (kernel->scalar_bytes == 1)
      word = ((const uint8_t *)start)[at];
    else if (kernel->scalar_bytes == 2)
      word = ((const uint16_t *)start)[at];
    else if (kernel->scalar_bytes == 4)
      memcpy(&word, &floats[at], 4);
    else
      memcpy(&word, &doubles[at], 8);
    absorb(word);
  }
}

static long random_size(int call) {
  long least = kernel->least_size, greatest = kernel->greatest_size;
  if (call < 2 || below(12) == 0)
    return least + below(4);
  return call < 6 ? larger(least, greatest - below(greatest / 2)) : least + below(greatest - least + 1);
}

// Where to start an array in its pool, so that the cells that the kernel is likely to touch begin or end with a page.
static long flush_start(const struct arguments *it, int array, long row, long cell) {
  const long sizes[] = {it->n, it->m, it->k};
  long end = larger(sizes[below(3)], 0), pitches[] = {kernel->row ? kernel->row : it->ld, it->n, row};
  for (long dimension = 1, pitch = pitches[below(3)], step = pitch; array < MATRICES && dimension < kernel->rank;
       dimension++, step *= pitch)
    end += larger(sizes[below(3)] - 1, 0) * larger(step, 0);
  return kernel->global_rows || below(3) == 0 ? 0 : PAGE - end * cell % PAGE;
}

static void call_once(int call) {
  unsigned char *pools[ARRAYS];
  static void *rows[MATRICES][MAX_SUBSCRIPT];
  static int pick[MAX_SUBSCRIPT];
  static uint64_t results[RESULTS];
  struct arguments it = {.pick = pick, .results = results};
  it.n = random_size(call);
  it.m = random_size(call);
  it.k = random_size(call);
  it.steps = below(call < 2 ? 2 : 7) + (call >= 2);
  long size = larger(larger(it.n, it.m), larger(it.k, 4));
  const long pitches[] = {size - 1, size, size + 1, size + 4, size + 4, size + 5, 2 * size + 8, 2 * size + 9};
  it.ld = pitches[below(kernel->rank > 3 ? 6 : 8)];

  long span = it.span = 2 * size + 12, row = kernel->row ? kernel->row : larger(it.ld, size + 2), reach = 1;
  for (int dimension = 1; dimension < kernel->rank; dimension++)
    reach = reach * row + 1;
  long cell = kernel->scalar_bytes * kernel->fields, matrix = span * reach, *cells = it.cells;
  for (int array = 0; array < ARRAYS; array++) {
    it.array[array] = pools[array] = pool(array) + flush_start(&it, array, row, cell);
    it.host[array] = array;
    cells[array] = array < MATRICES ? matrix : span;
  }
  if (kernel->may_overlap && call % 3 == 2) {
    long host = below(ARRAYS), guest = (host + 1 + below(ARRAYS - 1)) % ARRAYS;
    const long pitch[] = {kernel->row ? kernel->row : it.ld, larger(it.n, 0)};
    long step = pitch[below(2)], rows_used = larger(below(2) ? it.n : it.m, 1);
    const long shifts[] = {0, 1, step, step / 2, step + 1, rows_used * step, rows_used * step - 1, below(matrix)};
    long shift = larger(shifts[below(8)], 0);
    it.array[guest] = pools[host] + shift * cell;
    it.host[guest] = host;
    cells[host] = larger(cells[host], shift + cells[guest]);
  }
  for (int array = 0; array < ARRAYS; array++) {
    if (cells[array] * cell > CAPACITY - 2 * PAGE || span > MAX_SUBSCRIPT) {
      fprintf(stderr, "kernel %ld needs more memory than the driver has\n", kernel->seed);
      exit(2);
    }
    fill(pools[array], cells[array] * kernel->fields, call == 4 ? 200 : call == 7 ? 4 : 0);
  }
  for (int array = 0; array < MATRICES; array++) {
    // Rows lie in order, in reverse, or with two of them in one place.
    long order = call < 5 ? 0 : below(4);
    for (long at = 0; at < span; at++)
      rows[array][at] = (char *)it.array[array] + (order == 1 ? span - 1 - at : at) * row * cell;
    if (order == 2)
      rows[array][1 + below(size - 1)] = rows[array][0];
    it.rows[array] = rows[array];
  }
  for (long at = 0; at < span; at++)
    pick[at] = (int)below(size);
  fill(results, RESULTS, 0);

  hash = 0;
  // LLVM knows that all of a global array can be read.
  long bytes[ARRAYS];
  for (int array = 0; array < ARRAYS; array++) {
    long declared = kernel->global_rows * (array < MATRICES ? reach : 1);
    bytes[array] = pools[array] - pool(array) + larger(cells[array], declared) * cell;
  }
  begin_watch(bytes, kernel->global_rows != 0);
  run_kernel(&it);
  end_watch();
  for (int array = 0; array < ARRAYS; array++)
    observe(pools[array], cells[array] * kernel->fields);
  observe(results, RESULTS);
  printf(" %ld,%ld,%ld,%ld,%ld:%08" PRIx32, it.n, it.m, it.k, it.steps, it.ld, (uint32_t)hash);
}

int main(int count, char **arguments) {
  if (count == 3)
    open_watch(strcmp(arguments[1], "record") == 0, arguments[2]);
  for (int number = 0; number < kernel_count; number++) {
    kernel = &kernels[number];
    state = (uint64_t)kernel->seed;
    printf("%ld", kernel->seed);
    fflush(stdout);
    for (int call = 0; call < CALLS; call++)
      call_once(call);
    printf("\n");
  }
  return 0;
}
