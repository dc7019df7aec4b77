// A copy of a function for doall to prepare and analyse, so that one that it leaves alone compiles as without doall.

#ifndef DOALL_LLVM_DRAFT_H
#define DOALL_LLVM_DRAFT_H

#include "llvm_analyses.h"
#include "llvm-c/ExternC.h"
#include "llvm-c/Types.h"

#include <stdbool.h>

LLVM_C_EXTERN_C_BEGIN

typedef struct DoallDraft DoallDraft;

/// Whether the function can be copied. One that takes the address of a label cannot: the address names its own block.
bool doall_can_draft(LLVMValueRef function);

/// Copies the function. Until the draft ends, the copy has the function's name and the function has none.
DoallDraft *doall_begin_draft(LLVMValueRef function, DoallAnalyses *analyses);

LLVMValueRef doall_draft_copy(DoallDraft *draft);

/// Moves the copy's arguments and blocks to the function, and frees the draft. Handles on them stay valid.
void doall_keep_draft(DoallDraft *draft);

/// Gives the function's loops the states of the copy's, deletes the copy, and frees the draft.
void doall_discard_draft(DoallDraft *draft);

LLVM_C_EXTERN_C_END

#endif
