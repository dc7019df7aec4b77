// Times a module's regions and loops, and adds the totals to the profile when the program ends or the module is
// unloaded.
//
//   start = doall_profile_enter();
//   the loops;
//   doall_profile_leave(site, start, outcome, sizes);
//
// The file is JSON with one record on each line, so that merging needs no parser: a record is the same as an earlier
// one if its line is, up to the numbers.

// This is compiled once for all targets, so it cannot use their headers.
typedef long long number;
typedef struct file FILE;
struct timespec {
  long seconds, nanoseconds;
};
extern int dprintf(int, const char *, ...);
extern int fclose(FILE *);
extern int ferror(FILE *);
extern int fileno(FILE *);
extern int flock(int, int);
extern FILE *fopen(const char *, const char *);
extern int fprintf(FILE *, const char *, ...);
extern unsigned long fread(void *, unsigned long, unsigned long, FILE *);
extern void free(void *);
extern int fseek(FILE *, long, int);
extern long ftell(FILE *);
extern int ftruncate(int, long);
extern char *getenv(const char *);
extern void *malloc(unsigned long);
extern int pthread_atfork(void (*)(void), void (*)(void), void (*)(void));
extern unsigned long strlen(const char *);
extern int strncmp(const char *, const char *, unsigned long);
extern number strtoll(const char *, char **, int);
extern int timespec_get(struct timespec *, int);
enum { STANDARD_ERROR = 2, FROM_START = 0, FROM_END = 2, LOCK_EXCLUSIVE = 2, TIME_UTC = 1 };

#define HEAD "{\"version\": 1, "
#define GET(cell) __atomic_load_n(&(cell), __ATOMIC_RELAXED)
#define SET(cell, value) __atomic_store_n(&(cell), value, __ATOMIC_RELAXED)
#define ADD(cell, value) __atomic_fetch_add(&(cell), value, __ATOMIC_RELAXED)

// The counters of one outcome: these, and then the least, the most and the usual value of each size.
enum { CALLS, NANOSECONDS, LONGEST, TOTALS };
enum { LEAST, MOST, USUAL, STATISTICS };

// A region or a loop. `key`, then the text of an outcome, is the start of a record.
struct site {
  const char *key;
  // One more than there are: the last is for a site that never ran.
  const char *const *outcomes;
  number *counters;
  number outcome_count, size_count;
};

// The module's sites, and then null. The plugin defines it.
extern const struct site *const doall_profile_sites[];

// What the modules of a process share: the time that this thread has spent in sites that have ended, the moment up to
// which the profile has the process's own time, and whether it has counted this run.
__attribute__((weak)) _Thread_local number doall_profile_v1_spent;
__attribute__((weak)) number doall_profile_v1_since, doall_profile_v1_is_counted;

// What one reading of the clock takes.
static number reading;

static number now(void) {
  struct timespec time;
  timespec_get(&time, TIME_UTC);
  return time.seconds * 1000000000LL + time.nanoseconds;
}

static number stride(const struct site *site) { return TOTALS + STATISTICS * site->size_count; }

// This clock stands still during inner sites, so each site gets only its own time.
number doall_profile_enter(void) { return now() - doall_profile_v1_spent; }

// Moves a counter to `value` if that lies beyond it in the direction `sign`. Returns whether it did.
static int extend(number *counter, number value, number sign) {
  number known = GET(*counter);
  while (sign > 0 ? value > known : value < known)
    if (__atomic_compare_exchange_n(counter, &known, value, 1, __ATOMIC_RELAXED, __ATOMIC_RELAXED))
      return 1;
  return 0;
}

// Adds calls to the counters of an outcome. Each statistic of the sizes lies `gap` numbers after the one before.
static void add(number *counters, number size_count, const number totals[TOTALS], const number *sizes, number gap) {
  const int is_first = ADD(counters[CALLS], totals[CALLS]) == 0;
  ADD(counters[NANOSECONDS], totals[NANOSECONDS]);
  const int is_longest = extend(&counters[LONGEST], totals[LONGEST], 1);
  for (number at = 0; at < size_count; at++) {
    number *own = counters + TOTALS + at;
    if (is_first) {
      SET(own[LEAST * size_count], sizes[at]);
      SET(own[MOST * size_count], sizes[at + MOST * gap]);
    }
    extend(&own[LEAST * size_count], sizes[at], -1);
    extend(&own[MOST * size_count], sizes[at + MOST * gap], 1);
    if (is_first || is_longest)
      SET(own[USUAL * size_count], sizes[at + USUAL * gap]);
  }
}

void doall_profile_leave(const struct site *site, number start, number outcome, const number *sizes) {
  const number measured = doall_profile_enter() - start, own = measured > reading ? measured - reading : 0;
  // The site around this one has waited for both readings.
  doall_profile_v1_spent += own + 2 * reading;
  add(site->counters + outcome * stride(site), site->size_count, (number[TOTALS]){1, own, own}, sizes, 0);
}

// A child of `fork` reports only what it does itself.
static void forget(void) {
  for (const struct site *const *site = doall_profile_sites; *site; site++)
    for (number at = 0; at < (*site)->outcome_count * stride(*site); at++)
      SET((*site)->counters[at], 0);
  doall_profile_v1_since = now();
  doall_profile_v1_is_counted = 0;
}

__attribute__((constructor(101))) static void start(void) {
  enum { READINGS = 32 };
  number least = now();
  for (int turn = 0; turn < READINGS; turn++) {
    const number before = now(), took = now() - before;
    least = took >= 0 && took < least ? took : least;
  }
  reading = least;
  if (!doall_profile_v1_since)
    doall_profile_v1_since = now();
  pthread_atfork(0, 0, forget);
}

// The next number in a text, or 0 if there is none.
static number next_number(char **text) {
  while (**text && **text != '-' && (**text < '0' || **text > '9'))
    ++*text;
  return strtoll(*text, text, 10);
}

// An earlier profile, with a zero in place of each line's end and comma.
struct lines {
  char *start, *end;
};

// The line after one.
static char *next_line(struct lines all, char *line) {
  for (line += strlen(line); line < all.end && !*line;)
    line++;
  return line;
}

// Whether a line is a whole record that has not been merged.
static int is_record(const char *line) { return line[0] == '{' && line[strlen(line) - 1] == '}'; }

// What follows the start of a text, if it has that start.
static char *after(char *text, const char *start) {
  const unsigned long length = strlen(start);
  return text && strncmp(text, start, length) == 0 ? text + length : 0;
}

// Adds the earlier record of an outcome to its counters, and strikes it out.
static void merge(struct lines earlier, const struct site *site, const char *outcome, number *counters, number *room) {
  for (char *line = earlier.start; line < earlier.end; line = next_line(earlier, line)) {
    char *numbers = after(after(after(line, site->key), outcome), "\"calls\"");
    if (!numbers || !is_record(line))
      continue;
    for (number at = 0; at < stride(site); at++)
      room[at] = next_number(&numbers);
    add(counters, site->size_count, room, room + TOTALS, site->size_count);
    line[0] = '#';
    return;
  }
}

static void write_numbers(FILE *file, const struct site *site, number *counters) {
  fprintf(file, "\"calls\": %lld, \"nanoseconds\": %lld, \"longest\": %lld", GET(counters[CALLS]),
          GET(counters[NANOSECONDS]), GET(counters[LONGEST]));
  for (number statistic = 0; site->size_count && statistic < STATISTICS; statistic++) {
    fprintf(file, ", \"%s\": [", statistic == LEAST ? "least" : statistic == MOST ? "most" : "usual");
    for (number at = 0; at < site->size_count; at++)
      fprintf(file, at ? ", %lld" : "%lld", GET(counters[TOTALS + statistic * site->size_count + at]));
    fprintf(file, "]");
  }
  fprintf(file, "}");
}

// Writes a site's records, each after `separator`, and returns the separator for the next.
static const char *write_site(FILE *file, struct lines earlier, const struct site *site, const char *separator) {
  number room[stride(site)];
  int has_run = 0;
  for (number outcome = 0; outcome <= site->outcome_count; outcome++) {
    number *counters = site->counters + outcome * stride(site);
    if (outcome < site->outcome_count ? !GET(counters[CALLS]) : has_run)
      continue;
    has_run = 1;
    merge(earlier, site, site->outcomes[outcome], counters, room);
    fprintf(file, "%s%s%s", separator, site->key, site->outcomes[outcome]);
    write_numbers(file, site, counters);
    separator = ",\n";
  }
  return separator;
}

static void write_all(FILE *file, struct lines earlier) {
  char *head = after(earlier.start, HEAD);
  const number runs = head ? next_number(&head) : 0, time = head ? next_number(&head) : 0, moment = now();
  fprintf(file, HEAD "\"runs\": %lld, \"nanoseconds\": %lld, \"records\": [", runs + !doall_profile_v1_is_counted,
          time + (moment > doall_profile_v1_since ? moment - doall_profile_v1_since : 0));
  const char *separator = "\n";
  for (const struct site *const *site = doall_profile_sites; *site; site++)
    separator = write_site(file, earlier, *site, separator);
  for (char *line = next_line(earlier, earlier.start); line < earlier.end; line = next_line(earlier, line)) {
    if (is_record(line)) {
      fprintf(file, "%s%s", separator, line);
      separator = ",\n";
    }
  }
  fprintf(file, "\n]}\n");
  doall_profile_v1_since = now();
  doall_profile_v1_is_counted = 1;
}

// Returns what went wrong, or null.
static const char *update(FILE *file) {
  // On a file system without locks, processes that end together need a file each.
  flock(fileno(file), LOCK_EXCLUSIVE);
  const long length = fseek(file, 0, FROM_END) == 0 ? ftell(file) : 0;
  char *text = length < 0 ? 0 : malloc(length + 1);
  if (!text || (length && (fseek(file, 0, FROM_START) || fread(text, length, 1, file) != 1))) {
    free(text);
    return "cannot be read";
  }
  text[length] = 0;
  if (length && !after(text, HEAD)) {
    free(text);
    return "holds something else, or a profile that was reformatted";
  }
  for (long at = 0; at < length; at++)
    if (text[at] == '\n' || (text[at] == ',' && text[at + 1] == '\n'))
      text[at] = 0;
  const int is_emptied = !length || (ftruncate(fileno(file), 0) == 0 && fseek(file, 0, FROM_START) == 0);
  if (is_emptied)
    write_all(file, (struct lines){text, text + length});
  free(text);
  return is_emptied && !ferror(file) ? 0 : "cannot be written";
}

// It runs after the program's own destructors, whose loops count too.
__attribute__((destructor(101))) static void finish(void) {
  const char *named = getenv("DOALL_PROFILE"), *path = named && *named ? named : "doall.profile";
  FILE *file = fopen(path, "a+");
  const char *fault = file ? update(file) : "cannot be opened";
  if (file && fclose(file) && !fault)
    fault = "cannot be written";
  if (fault)
    dprintf(STANDARD_ERROR, "doall: this run is not in the profile, as %s %s\n", path, fault);
}
