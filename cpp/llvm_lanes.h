// What it takes to describe a loop of any shape, and to put lanes in front of it.

#ifndef DOALL_LLVM_LANES_H
#define DOALL_LLVM_LANES_H

#include "llvm_analyses.h"

#include "llvm-c/ExternC.h"
#include "llvm-c/Types.h"

#include <stdbool.h>

LLVM_C_EXTERN_C_BEGIN

/// Whether a copy of the callee's body does what a call does, wherever the caller is compiled.
bool doall_can_see_through(LLVMValueRef call);

/// The constant that leads a switch to its successor of some number, which is at least 1.
LLVMValueRef doall_case_value(LLVMValueRef branch, unsigned successor);

/// Gives a loop a preheader, which is returned, exits that only it leads to, and phis there for all that it leaves
/// behind. Returns null if it cannot have a preheader.
LLVMBasicBlockRef doall_isolate_loop(LLVMBasicBlockRef header, DoallAnalyses *analyses);

/// Moves all of a block but its phis, or just its terminator, to a new one, which is returned. The old block is left
/// without a terminator. Returns null, and does nothing, for a block that handles an exception.
LLVMBasicBlockRef doall_cut_block(LLVMBasicBlockRef block, bool only_terminator);

/// Sets what a phi takes from a block.
void doall_set_incoming(LLVMValueRef phi, LLVMBasicBlockRef from, LLVMValueRef value);

LLVM_C_EXTERN_C_END

#endif
