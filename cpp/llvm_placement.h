// Where the linker puts the functions that doall writes.

#ifndef DOALL_LLVM_PLACEMENT_H
#define DOALL_LLVM_PLACEMENT_H

#ifdef __cplusplus
namespace llvm {
class Module;
} // namespace llvm

namespace doall {
/// The attribute of each function that doall writes.
constexpr const char *GeneratedAttribute = "doall-generated";

/// Gives each such function the section and the comdat that all its users have. That is known only after inlining,
/// which may have moved the call out of the function that it was split from. Returns whether anything changed.
bool placeBesideUsers(llvm::Module &M, bool IsInliningOver);
} // namespace doall
#endif

#endif
