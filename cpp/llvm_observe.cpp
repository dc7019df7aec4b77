#include "llvm_observe.h"
#include "llvm_placement.h"

#include "llvm/Analysis/BlockFrequencyInfo.h"
#include "llvm/Analysis/LoopInfo.h"
#include "llvm/Analysis/ProfileSummaryInfo.h"
#include "llvm/Analysis/ScalarEvolution.h"
#include "llvm/IR/Dominators.h"
#include "llvm/IR/IRBuilder.h"
#include "llvm/IR/IntrinsicInst.h"
#include "llvm/IR/Module.h"
#include "llvm/IR/ProfDataUtils.h"
#include "llvm/Transforms/Utils/LoopUtils.h"

using namespace llvm;

namespace {

/// A deeper loop is entered too often to time.
constexpr unsigned DeepestTimed = 3;
/// An innermost loop with no more iterations than this takes less time than its timer.
constexpr unsigned MostUntimedTrips = 32;

Loop &loopAt(LLVMBasicBlockRef Header, FunctionAnalysisManager &FAM) {
  return *FAM.getResult<LoopAnalysis>(*unwrap(Header)->getParent()).getLoopFor(unwrap(Header));
}

/// Whether a loop's time may go into several things, as that of a loop over time steps does.
bool drives(const Loop &L) {
  const auto IsCall = [](const Instruction &I) {
    const auto *Call = dyn_cast<CallBase>(&I);
    return Call && !isa<IntrinsicInst>(Call) && !Call->onlyWritesMemory();
  };
  const bool HasParts =
      L.getSubLoops().size() > 1 || any_of(L.blocks(), [&](const BasicBlock *B) { return any_of(*B, IsCall); });
  return HasParts && (L.isOutermost() || drives(*L.getParentLoop()));
}

} // namespace

bool doall_is_worth_timing(LLVMBasicBlockRef header, DoallAnalyses *analyses) {
  FunctionAnalysisManager &FAM = doall::unwrap(analyses);
  const Loop &L = loopAt(header, FAM);
  const unsigned Trips =
      FAM.getResult<ScalarEvolutionAnalysis>(*unwrap(header)->getParent()).getSmallConstantMaxTripCount(&L);
  if (L.isInnermost() && Trips > 0 && Trips <= MostUntimedTrips)
    return false;
  return L.isOutermost() || (L.getLoopDepth() <= DeepestTimed - L.isInnermost() && drives(*L.getParentLoop()));
}

void doall_time_loop(LLVMBasicBlockRef header, DoallAnalyses *analyses, LLVMValueRef enter, LLVMValueRef leave,
                     LLVMValueRef site) {
  FunctionAnalysisManager &FAM = doall::unwrap(analyses);
  Function &F = *unwrap(header)->getParent();
  Loop &L = loopAt(header, FAM);
  auto &Dominators = FAM.getResult<DominatorTreeAnalysis>(F);
  LoopInfo &Loops = FAM.getResult<LoopAnalysis>(F);
  BasicBlock *Before = L.getLoopPreheader();
  if (!Before)
    Before = InsertPreheaderForLoop(&L, &Dominators, &Loops, nullptr, /*PreserveLCSSA=*/false);
  if (!Before)
    return;
  formDedicatedExitBlocks(&L, &Dominators, &Loops, nullptr, /*PreserveLCSSA=*/false);

  IRBuilder<> Builder(Before->getTerminator());
  Value *Start = Builder.CreateCall(unwrap<Function>(enter));
  SmallVector<BasicBlock *> Exits;
  L.getUniqueExitBlocks(Exits);
  for (BasicBlock *Exit : Exits) {
    if (!Dominators.dominates(L.getHeader(), Exit))
      continue;
    Builder.SetInsertPoint(Exit->getFirstInsertionPt());
    Builder.CreateCall(unwrap<Function>(leave),
                       {unwrap(site), Start, Builder.getInt64(0), ConstantPointerNull::get(Builder.getPtrTy())});
  }
}

DoallCounts doall_loop_counts(LLVMBasicBlockRef header, DoallAnalyses *analyses) {
  Function &F = *unwrap(header)->getParent();
  if (!F.hasProfileData())
    return {};
  FunctionAnalysisManager &FAM = doall::unwrap(analyses);
  const Loop &L = loopAt(header, FAM);
  BlockFrequencyInfo &Frequencies = FAM.getResult<BlockFrequencyAnalysis>(F);
  const ProfileSummaryInfo Summary(*F.getParent());
  DoallCounts Counts{};
  Counts.is_cold = all_of(L.blocks(), [&](const BasicBlock *B) { return Summary.isColdBlock(B, &Frequencies); });
  const BasicBlock *Before = L.getLoopPreheader(), *Latch = L.getLoopLatch();
  if (Before && Latch && Frequencies.getBlockProfileCount(Before).value_or(0) > 0) {
    const uint64_t Entries = Frequencies.getBlockFreq(Before).getFrequency();
    Counts.trips = divideNearest(Frequencies.getBlockFreq(Latch).getFrequency(), std::max<uint64_t>(Entries, 1));
  }
  return Counts;
}

double doall_chance(LLVMValueRef instruction, DoallAnalyses *analyses) {
  FunctionAnalysisManager &FAM = doall::unwrap(analyses);
  BasicBlock &Block = *unwrap<Instruction>(instruction)->getParent();
  const Loop *L = FAM.getResult<LoopAnalysis>(*Block.getParent()).getLoopFor(&Block);
  const auto IsWeighed = [&](const BasicBlock *B) {
    return !L->isLoopExiting(B) && hasBranchWeightMD(*B->getTerminator());
  };
  if (!L || none_of(L->blocks(), IsWeighed))
    return -1;
  const BlockFrequencyInfo &Frequencies = FAM.getResult<BlockFrequencyAnalysis>(*Block.getParent());
  const auto Frequency = [&](const BasicBlock *B) {
    return static_cast<double>(Frequencies.getBlockFreq(B).getFrequency());
  };
  return std::min(Frequency(&Block) / std::max(Frequency(L->getHeader()), 1.0), 1.0);
}

void doall_visit_vector_loops(LLVMModuleRef module, void (*visit)(LLVMMetadataRef, void *), void *data) {
  const auto IsVector = [](const Instruction &I) {
    return (isa<StoreInst>(I) ? I.getOperand(0)->getType() : I.getType())->isVectorTy();
  };
  for (Function &F : *unwrap(module)) {
    if (F.isDeclaration() || F.hasFnAttribute(doall::GeneratedAttribute))
      continue;
    const DominatorTree Dominators(F);
    const LoopInfo Loops(Dominators);
    for (const Loop *L : Loops.getLoopsInPreorder())
      if (getBooleanLoopAttribute(L, "llvm.loop.isvectorized") &&
          any_of(L->blocks(), [&](const BasicBlock *B) { return any_of(*B, IsVector); }))
        visit(wrap(L->getStartLoc().getAsMDNode()), data);
  }
}
