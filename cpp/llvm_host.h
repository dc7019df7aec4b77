// What the compiler knows of the target and of a function, and how it talks to the user.

#ifndef DOALL_LLVM_HOST_H
#define DOALL_LLVM_HOST_H

#include "llvm_analyses.h"
#include "llvm-c/ExternC.h"
#include "llvm-c/Types.h"

#include <stdbool.h>

LLVM_C_EXTERN_C_BEGIN

/// The answers of TargetTransformInfo and TargetLibraryInfo for one function. A size is 0 if it is unknown.
typedef struct {
  unsigned vector_bits;
  unsigned vector_registers;
  unsigned line_bytes;
  unsigned l1_bytes;
  unsigned l2_bytes;
  unsigned pointer_bits;
  bool masked_access;
  bool is_x86;
  bool is_gpu;
  /// Whether the function may call `malloc` and `free`.
  bool has_heap;
  /// Whether `errno` is `*__errno_location()`.
  bool has_errno_location;
  /// Whether the C library is that of a system like Unix.
  bool is_posix;
  /// Whether any program may read `llvm.readcyclecounter`.
  bool has_cycle_counter;
} DoallTargetFacts;

DoallTargetFacts doall_target_facts(LLVMValueRef function, DoallAnalyses *analyses);

/// Whether the function is `[[clang::nonblocking]]`, or such a function of its module may call it. clang marks these
/// only under `-fsanitize=realtime`.
bool doall_may_run_in_real_time(LLVMValueRef function);

/// Calls `visit(header, state, data)` for each loop.
void doall_visit_loops(LLVMValueRef function, DoallAnalyses *analyses,
                       void (*visit)(LLVMBasicBlockRef, unsigned, void *), void *data);

/// The state that the loop with this header was last given, or 0.
unsigned doall_loop_state(LLVMBasicBlockRef header, DoallAnalyses *analyses);

/// Keeps a number in the metadata of the loop that has this header, so that copies of the loop have it too.
void doall_set_loop_state(LLVMBasicBlockRef header, DoallAnalyses *analyses, unsigned state);

/// Likewise, but with no effect on how the loop is compiled. LLVM merges blocks differently in a loop that has
/// `llvm.loop` metadata, so a loop with none gets a note that later passes may drop.
void doall_note_loop_state(LLVMBasicBlockRef header, DoallAnalyses *analyses, unsigned state);

/// Whether the function has `__attribute__((annotate(text)))`.
bool doall_is_annotated(LLVMValueRef function, const char *text);

/// `DoallFailed` is a warning that something the user asked for was not done.
typedef enum { DoallPassed, DoallMissed, DoallAnalysis, DoallFailed } DoallRemarkKind;

/// Whether a remark of this kind would be shown or recorded.
bool doall_wants_remarks(LLVMValueRef function, DoallRemarkKind kind);

/// The `DILocation` of the start of the loop that has this header, or else of the block itself. It may be null.
LLVMMetadataRef doall_loop_location(LLVMBasicBlockRef header, DoallAnalyses *analyses);

/// Emits a remark at `doall_loop_location`.
void doall_remark(LLVMBasicBlockRef header, DoallAnalyses *analyses, DoallRemarkKind kind, const char *name,
                  const char *message);

/// Reports a warning that has no place in the source.
void doall_warning(LLVMModuleRef module, const char *message);

/// Reports an error that fails the compilation.
void doall_error(LLVMModuleRef module, const char *message);

LLVM_C_EXTERN_C_END

#endif
