#include "llvm_fallback.h"

#include "llvm/IR/IRBuilder.h"
#include "llvm/IR/IntrinsicInst.h"
#include "llvm/Transforms/Utils/BasicBlockUtils.h"

using namespace llvm;

namespace {

bool isOffset(const Value &V) { return isa<GetElementPtrInst, FreezeInst>(V); }

/// Whether every pointer into an object is an offset from this one that can be seen in the text.
bool staysInSight(const Value &Pointer) {
  return all_of(Pointer.users(), [&](const User *U) {
    if (const auto *Store = dyn_cast<StoreInst>(U))
      return Store->isSimple() && Store->getValueOperand() != &Pointer;
    if (const auto *Load = dyn_cast<LoadInst>(U))
      return Load->isSimple();
    return isOffset(*U) ? staysInSight(*U) : isa<MemIntrinsic, LifetimeIntrinsic, ICmpInst>(U);
  });
}

} // namespace

LLVMValueRef doall_promotable_local(LLVMValueRef pointer) {
  Value *Root = unwrap(pointer);
  while (isOffset(*Root))
    Root = cast<Instruction>(Root)->getOperand(0);
  auto *Local = dyn_cast<AllocaInst>(Root);
  return Local && Local->isStaticAlloca() && staysInSight(*Local) ? wrap(Local) : nullptr;
}

LLVMValueRef doall_build_rebased(LLVMBuilderRef builder, LLVMValueRef pointer, LLVMValueRef twin) {
  if (!isOffset(*unwrap(pointer)))
    return twin;
  Instruction *Copy = unwrap<Instruction>(pointer)->clone();
  Copy->setOperand(0, unwrap(doall_build_rebased(builder, wrap(Copy->getOperand(0)), twin)));
  return wrap(unwrap(builder)->Insert(Copy));
}

LLVMBasicBlockRef doall_join_edges(LLVMBasicBlockRef target, const LLVMBasicBlockRef *sources, size_t count) {
  SmallVector<BasicBlock *> Sources;
  for (LLVMBasicBlockRef Source : ArrayRef(sources, count))
    if (!is_contained(Sources, unwrap(Source)))
      Sources.push_back(unwrap(Source));
  return wrap(SplitBlockPredecessors(unwrap(target), Sources, ".doall"));
}
