// The memory of the kernels' arrays, and the limits on what else a call may touch or allocate.
enum { PAGE = 4096, CAPACITY = 1 << 23 };

// The start of the memory for an array. It starts a page, and the page before it is never readable.
unsigned char *pool(int array);

// From now on each watch either writes to the file which pages its call touches, or allows only those.
void open_watch(int records, const char *file);

// Starts to watch a call whose arrays lie in the first `bytes` of each pool. `is_readable` allows all of those.
void begin_watch(const long bytes[], int is_readable);

void end_watch(void);
