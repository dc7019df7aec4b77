// The race against a clock that the test moves by itself, so that no real time is measured.
// RUN: clang -O1 -fsanitize=undefined -fno-sanitize-recover=all -I%root/runtime %s -o %t && %t

#include <assert.h>
#include <string.h>

static unsigned long long clock_ticks = 0xfffffffffffff000; // It soon wraps around.
#define NOW() clock_ticks
#include "race.c"

struct region {
  struct race race;
  word favourite, gain, versions;
};

// Makes some calls, each of which takes the time of its version for each unit of work. Returns the ticks of all.
static word call(struct region *own, word sizes, word work, const word times[VERSIONS], long calls, word *last) {
  const word start = clock_ticks;
  while (calls--) {
    word ticket = doall_race_result(&own->race, sizes);
    if (ticket == OPEN)
      ticket = doall_race_enter(&own->race, sizes, work, own->favourite, own->gain * GAIN_UNIT, own->versions);
    *last = ticket & VERSION;
    assert(*last < own->versions);
    clock_ticks += times[*last] * work;
    if (ticket & TIMED)
      doall_race_finish(&own->race, ticket);
  }
  return clock_ticks - start;
}

static void the_fastest_wins_whatever_the_model_says(void) {
  const word orders[][VERSIONS] = {{2, 3, 9}, {2, 9, 3}, {3, 2, 9}, {9, 2, 3}, {3, 9, 2}, {9, 3, 2}};
  for (word order = 0; order < 6; order++)
    for (word favourite = 0; favourite < VERSIONS; favourite++)
      for (word work = 20000; work < 1000000000; work *= 100) {
        struct region own = {.favourite = favourite, .gain = 3, .versions = VERSIONS};
        word last, spent = call(&own, 7, work, orders[order], 200000, &last);
        assert(last == order / 2);
        assert(spent < 1.06 * 200000 * 2 * work);
      }
}

static void a_trial_of_new_code_never_costs_much(void) {
  for (long calls = 1; calls < 100000; calls += calls / 8 + 1) {
    struct region own = {.favourite = ORIGINAL, .gain = 3, .versions = THREADS};
    word last;
    assert(call(&own, 7, 1000, (word[]){2, 4, 0}, calls, &last) <= 1.04 * calls * 2000);
  }
}

static void a_few_calls_do_not_try_what_the_model_is_sure_of(void) {
  struct region own = {.favourite = NEW, .gain = 10, .versions = THREADS};
  word last;
  assert(call(&own, 7, 1000000000, (word[]){10, 1, 0}, 50, &last) == 50 * 1000000000ULL);
}

static void short_calls_get_no_threads_and_end_their_race(void) {
  struct region own = {.favourite = NEW, .gain = 2, .versions = VERSIONS}, settled;
  word last;
  call(&own, 7, 100, (word[]){4, 3, 1}, 300000, &last);
  assert(doall_race_result(&own.race, 7) == (NEW | WINNER));
  settled = own;
  call(&own, 7, 100, (word[]){4, 3, 1}, 300000, &last);
  assert(memcmp(&own, &settled, sizeof own) == 0);
}

static void a_loser_that_becomes_faster_is_found(void) {
  struct region own = {.favourite = NEW, .gain = 2, .versions = THREADS};
  word last;
  call(&own, 7, 1000000, (word[]){4, 2, 0}, 100, &last);
  assert(last == NEW);
  call(&own, 7, 1000000, (word[]){4, 6, 0}, 1000, &last);
  assert(last == ORIGINAL);
}

static void classes_race_apart_until_the_slots_run_out(void) {
  struct region own = {.favourite = NEW, .gain = 2, .versions = THREADS};
  for (word sizes = 0; sizes < SLOTS + 4; sizes++) {
    word last;
    call(&own, sizes, 1000, sizes % 2 ? (word[]){2, 4, 0} : (word[]){4, 2, 0}, 3000, &last);
    assert(last == (sizes % 2 && sizes < SLOTS ? ORIGINAL : NEW));
  }
}

int main(void) {
  the_fastest_wins_whatever_the_model_says();
  a_trial_of_new_code_never_costs_much();
  a_few_calls_do_not_try_what_the_model_is_sure_of();
  short_calls_get_no_threads_and_end_their_race();
  a_loser_that_becomes_faster_is_found();
  classes_race_apart_until_the_slots_run_out();
}
