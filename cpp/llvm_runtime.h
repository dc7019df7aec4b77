// The code of `runtime/`, which becomes part of each module that calls it.

#ifndef DOALL_LLVM_RUNTIME_H
#define DOALL_LLVM_RUNTIME_H

#include "llvm-c/ExternC.h"
#include "llvm-c/Types.h"

#include <stddef.h>

LLVM_C_EXTERN_C_BEGIN

/// The start of the name of each variable that describes a site of the profile.
#define DOALL_SITE_PREFIX "doall.site"

/// A module's bitcode.
typedef struct {
  const char *data;
  size_t length;
} DoallBitcode;

/// The parts of the run-time code.
typedef struct {
  DoallBitcode race;
  DoallBitcode profile;
} DoallRuntime;

LLVM_C_EXTERN_C_END

#ifdef __cplusplus
namespace llvm {
class Module;
} // namespace llvm

namespace doall {
/// Defines the functions of the run-time code that a module declares, as internal ones. Returns whether there were any.
/// Until then they are only declared, since a pass on the call graph may not add functions that others share.
bool linkRuntime(llvm::Module &M, const DoallRuntime &Runtime);
} // namespace doall
#endif

#endif
