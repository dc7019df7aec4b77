// Ways to build and change IR that LLVM's C API lacks.

#ifndef DOALL_LLVM_EDIT_H
#define DOALL_LLVM_EDIT_H

#include "llvm-c/ExternC.h"
#include "llvm-c/Types.h"

#include <stdbool.h>
#include <stddef.h>

LLVM_C_EXTERN_C_BEGIN

/// Adds an internal function to the end of the original's module, with its section, its target, sanitizer and
/// hardening attributes, and debug information if it has any.
LLVMValueRef doall_split_function(LLVMValueRef original, const char *suffix, LLVMTypeRef type);

/// Whether `doall_split_function` made the function.
bool doall_is_generated(LLVMValueRef function);

/// What a call does besides reading and writing through its arguments.
typedef struct {
  bool allocates;
  bool synchronizes;
  bool touches_errno;
  bool reads_anywhere;
  /// Whether it reads and writes through pointers that it loads.
  bool touches_anywhere;
} DoallEffects;

/// Gives `callee` these effects, and takes from `caller` and its own callers each attribute that denies them.
void doall_declare_effects(LLVMValueRef callee, LLVMValueRef caller, DoallEffects effects);

/// Says that `callee` touches only memory that the program cannot reach, and perhaps reads what its arguments point to,
/// and lets `caller` and its own callers do that too.
void doall_declare_hidden(LLVMValueRef callee, LLVMValueRef caller, bool reads_arguments);

/// Tells that a function lets a pointer argument's provenance go nowhere, and perhaps that it only reads through it.
void doall_declare_borrowed(LLVMValueRef argument, bool read_only);

/// If the call lies in an exception handler of Windows, replaces it by one that says so, as it must. Its function must
/// be complete.
void doall_join_funclet(LLVMValueRef call);

/// Makes the builder use the source position of an instruction of any function. Null stands for the position of the
/// builder's own function.
void doall_locate(LLVMBuilderRef builder, LLVMValueRef instruction);

/// Inserts a copy of a pure instruction on new operands, which replace its first ones. They are all scalars or
/// all vectors of one length. An intrinsic on vectors must be overloaded on its result type alone.
LLVMValueRef doall_build_copy(LLVMBuilderRef builder, LLVMValueRef instruction, LLVMTypeRef type,
                              const LLVMValueRef *operands, unsigned count, bool may_wrap);

/// Marks the start or the end of an `alloca`'s lifetime.
void doall_build_lifetime(LLVMBuilderRef builder, LLVMValueRef alloca, bool starts);

/// A masked load, or a gather if there is a vector of byte `offsets`. Lanes that are off give zero.
LLVMValueRef doall_build_masked_load(LLVMBuilderRef builder, LLVMTypeRef type, LLVMValueRef address,
                                     LLVMValueRef offsets, unsigned alignment, LLVMValueRef mask);

/// A masked store, or a scatter if there is a vector of byte `offsets`.
LLVMValueRef doall_build_masked_store(LLVMBuilderRef builder, LLVMValueRef value, LLVMValueRef address,
                                      LLVMValueRef offsets, unsigned alignment, LLVMValueRef mask);

/// A distinct metadata node, as a value. Loop identities and alias scopes have themselves as their first operand.
LLVMValueRef doall_distinct_node(LLVMContextRef context, const LLVMValueRef *operands, size_t count, bool names_itself);

LLVM_C_EXTERN_C_END

#endif
