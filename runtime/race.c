// Times the versions of a region against each other while the program runs, and keeps the fastest.
//
//   ticket = doall_race_result(race, sizes);
//   if (ticket == OPEN) ticket = doall_race_enter(race, sizes, ...);
//   run the version that the ticket names;
//   if (ticket & TIMED) doall_race_finish(race, ticket);
//
// Each class of sizes has a leader, which runs untimed until a trial is due. A trial is a heat of a few timed calls of
// the leader, and then one of a rival. Trials grow rarer until the race is closed, and nothing is written after that.
//
// There is no lock. Threads that meet here lose each other's updates, which can only make a trial come late or wrong.

#include "race.h"

// A heat ends at this many calls, or once those after the first have taken enough time. One long call is a heat too,
// unless it pays for a start: of the program, whose pages fault, or of a team.
#define MOST_CALLS 16
#define ENOUGH_TICKS 200000
#define LONG_TICKS 2000000
// What a trial is expected to lose must be no more than this part of the time before it. A trial of the original can
// only cost some of the gain, so it may come sooner than one that could make the program slower.
#define PATIENCE_WITH_ORIGINAL 8
#define PATIENCE 32
// Each trial makes the next wait this many times as long.
#define BACK_OFF 4
// A race is closed once its next trial is more calls away than this. Counting them slows short calls down, most of all
// on several threads, so a race of those closes sooner.
#define LONGEST_WAIT 65536
#define LONGEST_SHORT_WAIT 4096
#define SHORT_TICKS 2000
// A rival must be faster by this part of the leader's time, or noise would make them take turns.
#define LEAD 32
// A version that the cost model does not favour is taken to be this many times slower.
#define HANDICAP 2
// A shorter call cannot repay the meeting of a team, and the first team of a process takes much longer to start.
#define LEAST_SHARED_TICKS 20000
#define FIRST_TEAM_TICKS 12000000
// A pace is the ticks of this much work.
#define UNIT_OF_WORK 65536
#define NEVER (~(word)0 >> 1)

#define GET(cell) __atomic_load_n(&(cell), __ATOMIC_RELAXED)
#define SET(cell, value) __atomic_store_n(&(cell), value, __ATOMIC_RELAXED)

// The tests bring a clock of their own.
#ifndef NOW
#define NOW() __builtin_readcyclecounter()
#endif

static word lesser(word a, word b) { return a < b ? a : b; }
static word greater(word a, word b) { return a > b ? a : b; }

// What a slot holds for a class of sizes, apart from its low bits.
static word tag(word sizes) { return sizes << STANDING_BITS | TAKEN; }

static int is_tagged(word standing, word sizes) { return (standing & ~(word)(CLOSED | CHOICE)) == tag(sizes); }

// The slot that a class tries at some step of its search. The factor is that of Fibonacci hashing.
static word slot_at(word sizes, word step) { return ((sizes * 0x9e3779b97f4a7c15 >> 60) + step) % SLOTS; }

word doall_race_result(struct race *race, word sizes) {
#pragma clang loop unroll(disable)
  for (word step = 0; step < SLOTS; step++) {
    const word slot = slot_at(sizes, step), standing = GET(race->standings[slot]);
    if (!standing)
      break;
    if (!is_tagged(standing, sizes))
      continue;
    if (!(standing & CLOSED)) {
      const word wait = GET(race->classes[slot].wait);
      if (!wait)
        break;
      SET(race->classes[slot].wait, wait - 1);
    }
    return standing & CHOICE;
  }
  return OPEN;
}

// The slot of a class, which takes a free one if it has none. SLOTS if all belong to others.
static word find_slot(struct race *race, word sizes, word favourite) {
#pragma clang loop unroll(disable)
  for (word step = 0; step < SLOTS; step++) {
    const word slot = slot_at(sizes, step);
    word standing = GET(race->standings[slot]);
    if (!standing && __atomic_compare_exchange_n(&race->standings[slot], &standing, tag(sizes) | favourite, 0,
                                                 __ATOMIC_RELAXED, __ATOMIC_RELAXED)) {
      SET(race->classes[slot].runner, favourite);
      return slot;
    }
    if (is_tagged(standing, sizes))
      return slot;
  }
  return SLOTS;
}

word doall_race_enter(struct race *race, word sizes, word work, word favourite, word gain, word versions) {
  const word slot = find_slot(race, sizes, favourite);
  if (slot == SLOTS)
    return favourite;
  struct size_class *own = &race->classes[slot];
  const word choice = GET(race->standings[slot]) & CHOICE, runner = GET(own->runner);
  SET(own->work, greater(work, 1));
  SET(race->gain, gain);
  SET(race->versions, versions);
  return NOW() << TICKET_BITS | slot << SLOT_SHIFT | TIMED | (runner == (choice & VERSION) ? choice : runner | TRIAL);
}

// Adds a call to the heat, and returns whether that is over. The slowest call does not count: it is mostly the first,
// whose caches are cold, or one that was interrupted.
static int add_to_heat(struct size_class *own, word runner, word ticks) {
  const word pace = ticks * UNIT_OF_WORK / greater(GET(own->work), 1), calls = GET(own->heat.calls) + 1;
  const word paces = GET(own->heat.paces) + pace, slowest = greater(GET(own->heat.slowest), pace);
  const word mean = greater(calls > 1 ? (paces - slowest) / (calls - 1) : pace, 1);
  const word each = greater(mean * GET(own->work) / UNIT_OF_WORK, 1);
  const int is_warm = GET(own->heat_calls) && runner != THREADS;
  const int is_over = calls >= MOST_CALLS || (is_warm && each >= LONG_TICKS) || (calls - 1) * each >= ENOUGH_TICKS;
  SET(own->heat.calls, is_over ? 0 : calls);
  SET(own->heat.paces, is_over ? 0 : paces);
  SET(own->heat.slowest, is_over ? 0 : slowest);
  if (is_over) {
    SET(own->versions[runner].pace, mean);
    SET(own->heat_calls, each >= LONG_TICKS ? 1 : calls);
    SET(own->call_ticks, each);
  }
  return is_over;
}

// Sets the number of calls until a version is next tried, from how much slower than the leader it is.
static void book_trial(struct size_class *own, word version, word leader_pace) {
  struct entrant *rival = &own->versions[version];
  const word patience = GET(rival->patience), pace = GET(rival->pace);
  const word loss = greater(pace - lesser(pace, leader_pace), leader_pace / 4);
  SET(rival->due, lesser(loss * GET(own->heat_calls) * patience / greater(leader_pace, 1), NEVER));
  SET(rival->patience, lesser(patience * BACK_OFF, (word)LONGEST_WAIT * BACK_OFF));
}

// After the first heat, books the first trial of each rival by what the cost model expects of it.
static void book_first_trials(struct race *race, struct size_class *own, word leader) {
  const word pace = GET(own->versions[leader].pace), ticks = greater(GET(own->call_ticks), 1);
#pragma clang loop unroll(disable)
  for (word version = 0; version < VERSIONS; version++) {
    struct entrant *rival = &own->versions[version];
    SET(rival->patience, version == ORIGINAL ? PATIENCE_WITH_ORIGINAL : PATIENCE);
    if (version == leader)
      continue;
    SET(rival->pace, version == ORIGINAL ? pace * GET(race->gain) / GAIN_UNIT : pace * HANDICAP);
    book_trial(own, version, pace);
    if (version >= GET(race->versions) || (version == THREADS && ticks < LEAST_SHARED_TICKS))
      SET(rival->due, NEVER);
    else if (version == THREADS)
      SET(rival->due, GET(rival->due) + (word)FIRST_TEAM_TICKS * PATIENCE_WITH_ORIGINAL / ticks);
  }
}

// Lets the leader run until the next trial is due, or for good.
static void rest(struct race *race, word slot, word choice) {
  struct size_class *own = &race->classes[slot];
  const word leader = choice & VERSION, one = (leader + 1) % VERSIONS, other = (leader + 2) % VERSIONS;
  const word one_due = GET(own->versions[one].due), other_due = GET(own->versions[other].due);
  const word wait = lesser(one_due, other_due);
  SET(own->versions[one].due, one_due - wait);
  SET(own->versions[other].due, other_due - wait);
  SET(own->rival, one_due == wait ? one : other);
  SET(own->runner, leader);
  SET(own->wait, wait);
  const word longest = GET(own->call_ticks) < SHORT_TICKS ? LONGEST_SHORT_WAIT : LONGEST_WAIT;
  SET(race->standings[slot], (GET(race->standings[slot]) & ~(word)CHOICE) | choice | (wait > longest ? CLOSED : 0));
}

void doall_race_finish(struct race *race, word ticket) {
  const word ticks = ((NOW() << TICKET_BITS) - (ticket >> TICKET_BITS << TICKET_BITS)) >> TICKET_BITS;
  const word slot = (ticket >> SLOT_SHIFT) % SLOTS, runner = ticket & VERSION;
  struct size_class *own = &race->classes[slot];
  if (runner != GET(own->runner) || GET(own->wait) || !add_to_heat(own, runner, ticks))
    return;
  word choice = GET(race->standings[slot]) & CHOICE;
  const word leader = choice & VERSION;
  if (!GET(own->versions[leader].patience)) {
    book_first_trials(race, own, leader);
  } else if (runner == leader) {
    SET(own->runner, GET(own->rival));
    return;
  } else {
    const word pace = GET(own->versions[runner].pace), to_beat = GET(own->versions[leader].pace);
    const int wins = pace < to_beat - to_beat / LEAD;
    choice = (wins ? runner : leader) | WINNER;
    book_trial(own, wins ? leader : runner, wins ? pace : to_beat);
  }
  rest(race, slot, choice);
}
