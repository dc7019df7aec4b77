// Ways to learn what loops do: timers around them, LLVM's own profile, and what its vectoriser has made of them.

#ifndef DOALL_LLVM_OBSERVE_H
#define DOALL_LLVM_OBSERVE_H

#include "llvm_analyses.h"
#include "llvm-c/ExternC.h"
#include "llvm-c/Types.h"

#include <stdbool.h>
#include <stdint.h>

LLVM_C_EXTERN_C_BEGIN

/// Whether a loop should have a timer of its own. It should if it is outermost, or shares a timed loop with other work.
bool doall_is_worth_timing(LLVMBasicBlockRef header, DoallAnalyses *analyses);

/// Puts `start = enter()` before a loop, and `leave(site, start, 0, null)` on each way out of it.
void doall_time_loop(LLVMBasicBlockRef header, DoallAnalyses *analyses, LLVMValueRef enter, LLVMValueRef leave,
                     LLVMValueRef site);

/// What the counts of `-fprofile-use` say of a loop.
typedef struct {
  bool is_cold;
  /// The mean iterations of one run, or 0 if that is not known.
  uint64_t trips;
} DoallCounts;

DoallCounts doall_loop_counts(LLVMBasicBlockRef header, DoallAnalyses *analyses);

/// The share of its innermost loop's iterations in which an instruction runs, or a negative number unless a branch in
/// that loop has weights, from a profile or from `__builtin_expect`.
double doall_chance(LLVMValueRef instruction, DoallAnalyses *analyses);

/// Calls `visit(location, data)` with the start of each of the program's own loops whose iterations LLVM has
/// made lanes.
void doall_visit_vector_loops(LLVMModuleRef module, void (*visit)(LLVMMetadataRef, void *), void *data);

LLVM_C_EXTERN_C_END

#endif
