// Keeps the original loops of a region as they would be without new code beside them.

#ifndef DOALL_LLVM_FALLBACK_H
#define DOALL_LLVM_FALLBACK_H

#include "llvm-c/ExternC.h"
#include "llvm-c/Types.h"

#include <stddef.h>

LLVM_C_EXTERN_C_BEGIN

/// The `alloca` that a pointer is an offset from, if LLVM may yet keep it in registers: it is only loaded from, stored
/// to and copied. Otherwise null.
LLVMValueRef doall_promotable_local(LLVMValueRef pointer);

/// The same offset from `twin` as such a pointer has from its `alloca`.
LLVMValueRef doall_build_rebased(LLVMBuilderRef builder, LLVMValueRef pointer, LLVMValueRef twin);

/// Leads the edges from some blocks to `target` through a new block, which is returned.
LLVMBasicBlockRef doall_join_edges(LLVMBasicBlockRef target, const LLVMBasicBlockRef *sources, size_t count);

LLVM_C_EXTERN_C_END

#endif
