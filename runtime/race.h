// What new code and the race between its versions agree on. The plugin reads these names too.

#ifndef DOALL_RACE_H
#define DOALL_RACE_H

typedef unsigned long long word;

enum {
  // The versions of a region.
  ORIGINAL = 0,
  NEW = 1,
  THREADS = 2,
  VERSIONS = 3,

  // A ticket tells which version is to run, and why. With neither reason, it is the cost model's favourite.
  VERSION = 3,
  WINNER = 4,
  TRIAL = 8,
  CHOICE = VERSION | WINNER | TRIAL,
  // The ticket of a timed call also holds its slot and, above that, the time.
  TIMED = 16,
  SLOT_SHIFT = 5,
  TICKET_BITS = 9,
  // No ticket: a call is to be timed.
  OPEN = VERSION,

  // A standing is a choice, these flags and, above them, the class of sizes.
  CLOSED = 16,
  TAKEN = 32,
  STANDING_BITS = 6,

  // Further classes of sizes get the favourite.
  SLOTS = 16,
  // A speed-up of 1.
  GAIN_UNIT = 16,
};

struct entrant {
  // Its time for a unit of work, as last measured or as expected.
  word pace;
  // The calls from the next trial to its own, and the factor on what that is expected to lose.
  word due, patience;
};

// The race for one class of sizes.
struct size_class {
  // The untimed calls before the next heat.
  word wait;
  // The version of this heat or the next, and the one that the leader is tried against.
  word runner, rival;
  // The work of the call that is being timed.
  word work;
  struct {
    word calls, paces, slowest;
  } heat;
  // The calls that a heat takes, and the time of one.
  word heat_calls, call_ticks;
  struct entrant versions[VERSIONS];
};

// All that is kept for one region. It starts as zeros.
struct race {
  word standings[SLOTS];
  word gain, versions;
  struct size_class classes[SLOTS];
};

// The ticket for a call that need not be timed, or else OPEN.
word doall_race_result(struct race *race, word sizes);

// The ticket for any other call, whose time is in proportion to `work`. The cost model expects `favourite` to be the
// fastest of the first `versions`, and the new code to be `gain` / GAIN_UNIT times as fast as the original.
word doall_race_enter(struct race *race, word sizes, word work, word favourite, word gain, word versions);

// Ends a timed call.
void doall_race_finish(struct race *race, word ticket);

#endif
