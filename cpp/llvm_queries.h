// What extraction asks of LLVM that its C API does not answer.

#ifndef DOALL_LLVM_QUERIES_H
#define DOALL_LLVM_QUERIES_H

#include "llvm_analyses.h"
#include "llvm-c/ExternC.h"
#include "llvm-c/Types.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

LLVM_C_EXTERN_C_BEGIN

/// Text that LLVM owns, with no terminator.
typedef struct {
  const char *data;
  size_t length;
} DoallText;

/// Signed bounds, both included.
typedef struct {
  int64_t least;
  int64_t greatest;
} DoallRange;

/// What one index of a `getelementptr` adds to the address: `constant + scale * index` bytes.
typedef struct {
  bool known;
  int64_t constant;
  int64_t scale;
} DoallGepStep;

/// The header of the innermost loop that holds the block, or null.
LLVMBasicBlockRef doall_innermost_loop(LLVMBasicBlockRef block, DoallAnalyses *analyses);

/// The header of the loop around the one with this header, or null.
LLVMBasicBlockRef doall_outer_loop(LLVMBasicBlockRef header, DoallAnalyses *analyses);

/// How often the header of a loop runs, if that is a constant or is bounded by one small enough to unroll by; or 0.
uint32_t doall_small_trip_count(LLVMBasicBlockRef header, DoallAnalyses *analyses);

/// The name of one of the properties in a branch's `llvm.loop` metadata. Past the last, the data is null.
DoallText doall_loop_property(LLVMValueRef branch, uint32_t position);

/// The integer or truth value of that property, or -1 if it has none.
int64_t doall_loop_property_value(LLVMValueRef branch, uint32_t position);

/// Bounds on an integer of at most 64 bits: where `context` runs or, if that is null, anywhere.
DoallRange doall_signed_range(LLVMValueRef value, LLVMValueRef context, DoallAnalyses *analyses);

/// What may be believed of two accesses.
typedef struct {
  /// Their `noalias` scopes.
  bool scopes;
  /// Their types in C or C++. These show that a load does not read what a store has written, but not that the store
  /// leaves alone what was there before: it gives the memory a new type.
  bool types;
} DoallTrust;

/// Whether two loads or stores may touch the same byte, in any two executions. Each is taken to reach all of the
/// object that its base points into.
bool doall_may_alias(LLVMValueRef function, LLVMValueRef first, LLVMValueRef first_base, LLVMValueRef second,
                     LLVMValueRef second_base, DoallTrust trust, DoallAnalyses *analyses);

/// Weakens an access's type for alias analysis to one that holds throughout its function.
void doall_keep_lasting_type(LLVMValueRef access);

/// Whether the call may read or write what the load or store touches.
bool doall_call_may_touch(LLVMValueRef call, LLVMValueRef access, DoallAnalyses *analyses);

/// The object that a pointer is an offset from.
LLVMValueRef doall_underlying_object(LLVMValueRef pointer);

/// The size of a variable of the function or of its module, or 0 if the pointer is not known to be one.
uint64_t doall_object_bytes(LLVMValueRef object, LLVMValueRef function);

/// Whether the instruction may run where it did not, with no fault.
bool doall_is_speculatable(LLVMValueRef instruction);

/// Whether the call returns, touches no memory and has no other effect.
bool doall_is_pure_call(LLVMValueRef call);

/// Whether the call is to a function of the C library that has its standard meaning.
bool doall_is_library_call(LLVMValueRef call, DoallAnalyses *analyses);

/// Whether the library that `-fveclib` names has a vector form of the function that is called.
bool doall_has_vector_form(LLVMValueRef call, DoallAnalyses *analyses);

/// Whether two instructions do the same to their operands, poison aside.
bool doall_same_operation(LLVMValueRef first, LLVMValueRef second);

/// The name of an intrinsic, without its types.
DoallText doall_intrinsic_name(unsigned id);

DoallGepStep doall_gep_step(LLVMValueRef gep, uint32_t operand, LLVMValueRef function);

/// The bytes that a load or store of a scalar type touches, or 0 for a pointer that is not a plain 64-bit one.
uint32_t doall_scalar_bytes(LLVMTypeRef type, LLVMValueRef function);

/// Whether flang wrote any of the function's module.
bool doall_is_from_flang(LLVMValueRef function);

/// A copy of the instruction, in no block, with no promise that may have held only where it stood.
LLVMValueRef doall_clone_without_promises(LLVMValueRef instruction);

/// Moves the block's terminator to a new block, which is returned, and leaves the block without one.
LLVMBasicBlockRef doall_detach_terminator(LLVMBasicBlockRef block);

/// Lets some users of an instruction see `other` in its place, on the paths that came through the end of the block
/// `from`.
void doall_merge_value(LLVMValueRef instruction, LLVMValueRef other, LLVMBasicBlockRef from, const LLVMValueRef *users,
                       size_t count);

/// Deletes the markers of an `alloca`'s lifetime, which then is the whole function.
void doall_drop_lifetime(LLVMValueRef alloca);

LLVM_C_EXTERN_C_END

#endif
