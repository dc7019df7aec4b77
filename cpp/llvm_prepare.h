// Changes that LLVM would soon make or undo by itself, and that leave a function in the form that extraction expects.

#ifndef DOALL_LLVM_PREPARE_H
#define DOALL_LLVM_PREPARE_H

#include "llvm_analyses.h"
#include "llvm-c/ExternC.h"
#include "llvm-c/Types.h"

#include <stdbool.h>

LLVM_C_EXTERN_C_BEGIN

/// Promotes variables, folds instructions and branches, and gives each loop one way in and one way back.
void doall_canonicalize(LLVMValueRef function, DoallAnalyses *analyses);

/// Writes out each iteration of an innermost loop that lies in another and has a small constant number of them.
/// Returns whether it did.
bool doall_unroll_if_tiny(LLVMBasicBlockRef header, DoallAnalyses *analyses);

LLVM_C_EXTERN_C_END

#endif
