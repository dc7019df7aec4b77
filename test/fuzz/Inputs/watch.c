#include "watch.h"
#include "driver.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

// A tile of each matrix, and two copies of the data. That is the bound of docs/options.md without its allowance, which
// would hide all at these sizes.
enum { TILE_BYTES = 1 << 20, COPIES_OF_DATA = 2 };

// Each pool follows a page of its own. Kernels that use global arrays declare the pools with types of their own.
#define POOL(number) ".skip 4096\n.globl global" #number "\nglobal" #number ": .skip 1 << 23\n"
__asm__(".pushsection .bss\n.balign 4096\n" POOL(0) POOL(1) POOL(2) POOL(3) POOL(4) POOL(5) ".popsection");
extern unsigned char global0[];

static FILE *log_file;
static int is_recording;
static long pages[ARRAYS], most_scratch = -1;
static unsigned char touched[ARRAYS][CAPACITY / PAGE];

unsigned char *pool(int array) { return global0 + array * (long)(CAPACITY + PAGE); }

static void fail(const char *why) {
  fprintf(stderr, "%s\n", why);
  _Exit(3);
}

static void protect(void *start, long count, int is_open) {
  if (mprotect(start, count * PAGE, is_open ? PROT_READ | PROT_WRITE : PROT_NONE) != 0)
    fail("mprotect failed");
}

static void on_fault(int signal, siginfo_t *fault, void *context) {
  for (int array = 0; is_recording && array < ARRAYS; array++) {
    unsigned long page = ((uintptr_t)fault->si_addr - (uintptr_t)pool(array)) / PAGE;
    if (page < (unsigned long)pages[array] && !touched[array][page]) {
      touched[array][page] = 1;
      protect(pool(array) + page * PAGE, 1, 1);
      return;
    }
  }
  fail("the kernel touched a page that its source does not");
}

void open_watch(int records, const char *file) {
  is_recording = records;
  if (!(log_file = fopen(file, records ? "wb" : "rb")))
    fail("the file of pages cannot be opened");
  sigaction(SIGSEGV, &(struct sigaction){.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO}, NULL);
  for (int array = 0; array < ARRAYS; array++)
    protect(pool(array) - PAGE, 1, 0);
}

void begin_watch(const long bytes[], int is_readable) {
  if (!log_file)
    return;
  long data = 0;
  for (int array = 0; array < ARRAYS; array++) {
    long count = pages[array] = (bytes[array] + PAGE - 1) / PAGE;
    data += bytes[array];
    memset(touched[array], is_readable, count);
    if (!is_recording && fread(touched[array], 1, count, log_file) != (size_t)count)
      fail("the file of pages is too short");
    protect(pool(array), count + 1, 0);
    for (long page = 0; page < count; page++)
      if (touched[array][page])
        protect(pool(array) + page * PAGE, 1, 1);
  }
  const char *threads = getenv("OMP_NUM_THREADS");
  most_scratch = is_recording ? -1 : (threads ? atol(threads) : 1) * MATRICES * TILE_BYTES + COPIES_OF_DATA * data;
}

void end_watch(void) {
  most_scratch = -1;
  for (int array = 0; log_file && array < ARRAYS; array++) {
    protect(pool(array), pages[array] + 1, 1);
    if (is_recording)
      fwrite(touched[array], 1, pages[array], log_file);
  }
}

// The linker sends each call to malloc here. A region makes one for all its scratch.
void *__real_malloc(size_t bytes);
void *__wrap_malloc(size_t bytes) {
  if (most_scratch >= 0 && bytes > (size_t)most_scratch)
    fail("the kernel asked for more scratch memory than doall's bound");
  return __real_malloc(bytes);
}
