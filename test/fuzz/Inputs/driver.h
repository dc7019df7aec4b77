// What the driver and a file of random kernels share.
#include <stddef.h>
#include <stdint.h>

// Three matrices or tensors, then three vectors.
enum { ARRAYS = 6, MATRICES = 3, RESULTS = 8 };

struct arguments {
  long n, m, k, steps, ld;
  // Every subscript lies in [0, span).
  long span;
  void *array[ARRAYS];
  // The elements of each array, and the array in whose memory it lies.
  long cells[ARRAYS], host[ARRAYS];
  // For each matrix, a pointer to each of its rows.
  void **rows[MATRICES];
  // Subscripts that are valid in every vector.
  const int *pick;
  // Room for the values that outlive the loops.
  void *results;
};

struct kernel {
  long seed;
  void (*call)(const struct arguments *);
  int scalar_bytes, is_real, is_signed, fields, rank;
  // The row length if it is a constant, and otherwise 0.
  int row;
  int least_size, greatest_size, may_overlap;
  // The first extent of its arrays if they are global variables, and otherwise 0.
  int global_rows;
};

extern const struct kernel kernels[];
extern const int kernel_count;

// A call that the compiler knows nothing about. It changes the results.
void opaque(long value);

// Ends the call of the kernel.
__attribute__((noreturn)) void give_up(void);

// Makes some scalars outside the arrays part of the results.
void observe(const void *start, long scalars);
