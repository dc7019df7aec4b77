#include "llvm_draft.h"
#include "llvm_host.h"

#include "llvm/Analysis/AssumptionCache.h"
#include "llvm/Analysis/LoopInfo.h"
#include "llvm/IR/DebugInfo.h"
#include "llvm/IR/Module.h"
#include "llvm/Transforms/Utils/Cloning.h"

#include <memory>

using namespace llvm;

struct DoallDraft {
  DoallDraft(Function &Original, FunctionAnalysisManager &FAM)
      : Original(Original), FAM(FAM), Module(*Original.getParent()),
        LastVariable(Module.global_empty() ? nullptr : &*std::prev(Module.global_end())),
        Copy(*Function::Create(Original.getFunctionType(), Original.getLinkage(), Original.getAddressSpace(), "",
                               &Module)) {}

  Function &Original;
  FunctionAnalysisManager &FAM;
  llvm::Module &Module;
  GlobalVariable *LastVariable;
  Function &Copy;
  /// The copy of each argument, block and instruction. It follows a block that is merged into another.
  ValueToValueMapTy Copies;
};

namespace {

/// Unlike `CloneFunction`, this shares the debug information and the alias scopes, as only one of the two will stay.
void copyBody(DoallDraft &Draft) {
  for (auto [From, To] : zip(Draft.Original.args(), Draft.Copy.args())) {
    To.setName(From.getName());
    Draft.Copies[&From] = &To;
  }
  SmallVector<BasicBlock *> Blocks;
  for (const BasicBlock &Block : Draft.Original) {
    Blocks.push_back(CloneBasicBlock(&Block, Draft.Copies, "", &Draft.Copy, nullptr, /*MapAtoms=*/false));
    Draft.Copies[&Block] = Blocks.back();
  }
  remapInstructionsInBlocks(Blocks, Draft.Copies);
  // A pass that deletes a store also deletes all debug records with its identity, in whichever function they lie.
  DenseMap<DIAssignID *, DIAssignID *> Identities;
  for (BasicBlock *Block : Blocks)
    for (Instruction &I : *Block)
      at::remapAssignID(Identities, I);
}

/// Deletes the declarations and strings that folding added to the module for the copy's sake.
template <typename Range> void eraseUnused(Range Added) {
  for (auto &Global : make_early_inc_range(Added)) {
    Global.removeDeadConstantUsers();
    if (Global.use_empty())
      Global.eraseFromParent();
  }
}

} // namespace

bool doall_can_draft(LLVMValueRef function) {
  return none_of(*unwrap<Function>(function), [](const BasicBlock &Block) { return Block.hasAddressTaken(); });
}

DoallDraft *doall_begin_draft(LLVMValueRef function, DoallAnalyses *analyses) {
  auto Draft = std::make_unique<DoallDraft>(*unwrap<Function>(function), doall::unwrap(analyses));
  Draft->Copy.copyAttributesFrom(&Draft->Original);
  Draft->Copy.copyMetadata(&Draft->Original, 0);
  Draft->Copy.takeName(&Draft->Original);
  copyBody(*Draft);
  return Draft.release();
}

LLVMValueRef doall_draft_copy(DoallDraft *draft) { return wrap(&draft->Copy); }

void doall_keep_draft(DoallDraft *draft) {
  const std::unique_ptr<DoallDraft> Draft(draft);
  Function &Original = Draft->Original, &Copy = Draft->Copy;
  Draft->Copies.clear();
  Draft->FAM.clear(Copy, Copy.getName());
  Draft->FAM.invalidate(Original, PreservedAnalyses::none());
  // This analysis is never invalidated.
  if (auto *Assumptions = Draft->FAM.getCachedResult<AssumptionAnalysis>(Original))
    Assumptions->clear();

  for (BasicBlock &Block : Original)
    Block.dropAllReferences();
  Original.erase(Original.begin(), Original.end());
  Original.stealArgumentListFrom(Copy);
  Original.splice(Original.end(), &Copy);
  Original.takeName(&Copy);
  Copy.eraseFromParent();
}

void doall_discard_draft(DoallDraft *draft) {
  const std::unique_ptr<DoallDraft> Draft(draft);
  Function &Original = Draft->Original, &Copy = Draft->Copy;
  const LoopInfo &Copied = Draft->FAM.getResult<LoopAnalysis>(Copy);
  for (const Loop *Own : Draft->FAM.getResult<LoopAnalysis>(Original).getLoopsInPreorder()) {
    const auto *Header = cast_or_null<BasicBlock>(Draft->Copies.lookup(Own->getHeader()));
    if (const Loop *Counterpart = Header ? Copied.getLoopFor(Header) : nullptr) {
      const unsigned State = doall_loop_state(wrap(Counterpart->getHeader()), doall::wrap(Draft->FAM));
      doall_note_loop_state(wrap(Own->getHeader()), doall::wrap(Draft->FAM), State);
    }
  }

  Draft->Copies.clear();
  Draft->FAM.clear(Copy, Copy.getName());
  Original.takeName(&Copy);
  Module &M = Draft->Module;
  eraseUnused(make_range(Copy.getIterator(), M.end()));
  GlobalVariable *Last = Draft->LastVariable;
  eraseUnused(make_range(Last ? std::next(Last->getIterator()) : M.global_begin(), M.global_end()));
}
