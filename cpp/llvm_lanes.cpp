#include "llvm_lanes.h"
#include "llvm_placement.h"

#include "llvm/Analysis/LoopInfo.h"
#include "llvm/IR/Dominators.h"
#include "llvm/IR/Instructions.h"
#include "llvm/Transforms/Utils/LoopUtils.h"

using namespace llvm;

bool doall_can_see_through(LLVMValueRef call) {
  const auto *Call = dyn_cast<CallInst>(unwrap(call));
  const Function *Callee = Call ? Call->getCalledFunction() : nullptr;
  if (!Callee || Callee->isDeclaration() || Callee->isInterposable() || Callee->isVarArg() ||
      Call->hasOperandBundles() || Callee->hasFnAttribute(doall::GeneratedAttribute))
    return false;
  const auto Has = [&](Attribute::AttrKind Kind) { return Callee->hasFnAttribute(Kind); };
  const auto Differs = [&](const char *Name) {
    return Callee->getFnAttribute(Name) != Call->getFunction()->getFnAttribute(Name);
  };
  return none_of(std::array{Attribute::OptimizeNone, Attribute::StrictFP, Attribute::Naked}, Has) &&
         none_of(std::array{"target-features", "reciprocal-estimates", "no-nans-fp-math", "no-infs-fp-math",
                            "no-signed-zeros-fp-math", "denormal-fp-math", "denormal-fp-math-f32"},
                 Differs) &&
         AttributeFuncs::areInlineCompatible(*Call->getFunction(), *Callee) &&
         !Callee->hasFnAttribute("instrument-function-entry-inlined") &&
         none_of(Callee->args(), [](const Argument &A) { return A.hasPassPointeeByValueCopyAttr(); });
}

LLVMValueRef doall_case_value(LLVMValueRef branch, unsigned successor) {
  return wrap(SwitchInst::CaseIt::fromSuccessorIndex(unwrap<SwitchInst>(branch), successor)->getCaseValue());
}

LLVMBasicBlockRef doall_isolate_loop(LLVMBasicBlockRef header, DoallAnalyses *analyses) {
  FunctionAnalysisManager &FAM = doall::unwrap(analyses);
  Function &F = *unwrap(header)->getParent();
  auto &Dominators = FAM.getResult<DominatorTreeAnalysis>(F);
  LoopInfo &Loops = FAM.getResult<LoopAnalysis>(F);
  Loop &L = *Loops.getLoopFor(unwrap(header));
  if (!L.getLoopPreheader() && !InsertPreheaderForLoop(&L, &Dominators, &Loops, nullptr, /*PreserveLCSSA=*/false))
    return nullptr;
  formDedicatedExitBlocks(&L, &Dominators, &Loops, nullptr, /*PreserveLCSSA=*/false);
  formLCSSARecursively(L, Dominators, &Loops, nullptr);
  return L.hasDedicatedExits() ? wrap(L.getLoopPreheader()) : nullptr;
}

LLVMBasicBlockRef doall_cut_block(LLVMBasicBlockRef block, bool only_terminator) {
  BasicBlock &Head = *unwrap(block);
  if (Head.isEHPad() && !only_terminator)
    return nullptr;
  BasicBlock *Tail =
      Head.splitBasicBlock(only_terminator ? Head.getTerminator()->getIterator() : Head.getFirstNonPHIIt());
  Head.getTerminator()->eraseFromParent();
  return wrap(Tail);
}

void doall_set_incoming(LLVMValueRef phi, LLVMBasicBlockRef from, LLVMValueRef value) {
  unwrap<PHINode>(phi)->setIncomingValueForBlock(unwrap(from), unwrap(value));
}
