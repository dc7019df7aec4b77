#include <stdint.h>
#include <stdio.h>
#include <string.h>

enum { BATCH = 48, N = 128 };
typedef struct {
  float *allocated, *aligned;
  intptr_t offset, sizes[3], strides[3];
} Batch;
void _mlir_ciface_batch(Batch *a, Batch *b, Batch *c);

static int requests, refusing;
void *__real_malloc(size_t bytes);
void *__wrap_malloc(size_t bytes) {
  requests++;
  return refusing ? NULL : __real_malloc(bytes);
}

int main(void) {
  static float cells[3][BATCH][N][N], expected[BATCH][N][N];
  Batch m[3];
  for (int k = 0; k < 3; k++)
    m[k] = (Batch){**cells[k], **cells[k], 0, {BATCH, N, N}, {N * N, N, 1}};
  for (int i = 0; i < BATCH * N * N; i++)
    m[0].aligned[i] = i % 7, m[1].aligned[i] = i % 11;
  for (int b = 0; b < BATCH; b++)
    for (int i = 0; i < N; i++)
      for (int k = 0; k < N; k++)
        for (int j = 0; j < N; j++)
          expected[b][i][j] += cells[0][b][i][k] * cells[1][b][k][j];
  for (refusing = 0; refusing < 2; refusing++) {
    int wrong = requests = 0;
    memset(cells[2], 0, sizeof expected);
    _mlir_ciface_batch(&m[0], &m[1], &m[2]);
    for (int i = 0; i < BATCH * N * N; i++)
      wrong += m[2].aligned[i] != (**expected)[i];
    printf("%s: %d requests, %d wrong cells\n", refusing ? "without" : "with memory", requests, wrong);
  }
}
