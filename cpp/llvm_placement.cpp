#include "llvm_placement.h"

#include "llvm/ADT/SetVector.h"
#include "llvm/IR/Instructions.h"
#include "llvm/IR/Module.h"

using namespace llvm;

namespace {

/// The functions that name one, or none if anything else does.
SmallSetVector<Function *, 2> usersOf(Function &F) {
  SmallSetVector<Function *, 2> Users;
  for (User *U : F.users()) {
    auto *I = dyn_cast<Instruction>(U);
    if (!I)
      return {};
    Users.insert(I->getFunction());
  }
  return Users;
}

} // namespace

bool doall::placeBesideUsers(Module &M, bool IsInliningOver) {
  bool Changed = false;
  // A launcher, which may name its body, comes after that.
  for (Function &F : reverse(M)) {
    if (!F.hasFnAttribute(GeneratedAttribute) || !F.hasLocalLinkage() || F.hasComdat())
      continue;
    const auto Users = usersOf(F);
    if (Users.empty())
      continue;
    Function &First = *Users.front();
    if (F.getSection() != First.getSection() &&
        all_of(Users, [&](const Function *Other) { return Other->getSection() == First.getSection(); })) {
      F.setSection(First.getSection());
      Changed = true;
    }
    // The linker may drop a comdat for another file's copy, so nothing outside it may ever come to name `F`.
    const auto StaysInside = [&](const Function *Other) {
      return Other->getComdat() == First.getComdat() && !Other->hasFnAttribute(Attribute::AlwaysInline) &&
             (IsInliningOver || Other->hasFnAttribute(Attribute::NoInline) || Other->use_empty());
    };
    if (First.hasComdat() && all_of(Users, StaysInside)) {
      F.setComdat(First.getComdat());
      for (Function *Other : Users)
        Other->addFnAttr(Attribute::NoInline);
      Changed = true;
    }
  }
  return Changed;
}
