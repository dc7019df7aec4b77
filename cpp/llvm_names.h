// What the source calls a value, for messages.

#ifndef DOALL_LLVM_NAMES_H
#define DOALL_LLVM_NAMES_H

#include "llvm-c/ExternC.h"
#include "llvm-c/Types.h"

LLVM_C_EXTERN_C_BEGIN

/// The source's variable or member that holds the value, such as `grid->cells`, or else its name in the IR. Free it
/// with `LLVMDisposeMessage`.
char *doall_source_name(LLVMValueRef value);

/// The name of a function or a global variable, demangled. Free it with `LLVMDisposeMessage`.
char *doall_demangled_name(LLVMValueRef global);

LLVM_C_EXTERN_C_END

#endif
