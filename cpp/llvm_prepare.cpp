#include "llvm_prepare.h"

#include "llvm/Analysis/AssumptionCache.h"
#include "llvm/Analysis/LoopInfo.h"
#include "llvm/Analysis/ScalarEvolution.h"
#include "llvm/Analysis/TargetTransformInfo.h"
#include "llvm/Analysis/ValueTracking.h"
#include "llvm/IR/Dominators.h"
#include "llvm/IR/IRBuilder.h"
#include "llvm/IR/InstIterator.h"
#include "llvm/IR/ProfDataUtils.h"
#include "llvm/Transforms/InstCombine/InstCombine.h"
#include "llvm/Transforms/Scalar/EarlyCSE.h"
#include "llvm/Transforms/Scalar/SROA.h"
#include "llvm/Transforms/Scalar/SimplifyCFG.h"
#include "llvm/Transforms/Utils/BasicBlockUtils.h"
#include "llvm/Transforms/Utils/Local.h"
#include "llvm/Transforms/Utils/LoopSimplify.h"
#include "llvm/Transforms/Utils/LoopUtils.h"
#include "llvm/Transforms/Utils/UnrollLoop.h"

using namespace llvm;

namespace {

constexpr unsigned MostCases = 6;
constexpr size_t MostJoinedInstructions = 6;
constexpr unsigned MostUnrolledPasses = 28;
constexpr size_t MostUnrolledInstructions = 800;

/// Replaces a switch by a chain of tests, with one test for all the cases that share a target.
void lower(SwitchInst &Switch) {
  BasicBlock *Origin = Switch.getParent(), *Default = Switch.getDefaultDest();
  IRBuilder<> Builder(&Switch);
  Value *Subject = Switch.getCondition();
  MapVector<BasicBlock *, Value *> Tests;
  for (const auto &Case : Switch.cases()) {
    if (Case.getCaseSuccessor() == Default)
      continue;
    Value *&Test = Tests[Case.getCaseSuccessor()];
    Value *Matches = Builder.CreateICmpEQ(Subject, Case.getCaseValue());
    Test = Test ? Builder.CreateOr(Test, Matches) : Matches;
  }
  if (Tests.empty())
    return;
  const auto Redirect = [&](BasicBlock *Target, BasicBlock *From) {
    for (PHINode &Phi : Target->phis()) {
      Value *Incoming = Phi.getIncomingValueForBlock(Origin);
      Phi.removeIncomingValueIf([&](unsigned Edge) { return Phi.getIncomingBlock(Edge) == Origin; }, false);
      Phi.addIncoming(Incoming, From);
    }
  };
  Builder.SetInsertPoint(Origin);
  Switch.eraseFromParent();
  for (const auto &[Target, Test] : Tests) {
    BasicBlock *From = Builder.GetInsertBlock();
    const bool IsLast = Target == Tests.back().first;
    BasicBlock *Next = IsLast ? Default : BasicBlock::Create(From->getContext(), "", From->getParent(), Default);
    Builder.CreateCondBr(Test, Target, Next);
    Redirect(Target, From);
    if (IsLast)
      Redirect(Default, From);
    else
      Builder.SetInsertPoint(Next);
  }
}

/// SimplifyCFG makes a switch of `i == 0 || i == 1`. This undoes that in loops, until SimplifyCFG next runs.
struct LowerSmallSwitches : PassInfoMixin<LowerSmallSwitches> {
  static PreservedAnalyses run(Function &F, FunctionAnalysisManager &FAM) {
    const LoopInfo &Loops = FAM.getResult<LoopAnalysis>(F);
    SmallVector<SwitchInst *> Small;
    for (BasicBlock &Block : F) {
      auto *Switch = dyn_cast<SwitchInst>(Block.getTerminator());
      if (Switch && Loops.getLoopFor(&Block) && Switch->getNumCases() <= MostCases && !hasBranchWeightMD(*Switch) &&
          !Switch->hasMetadata(LLVMContext::MD_loop))
        Small.push_back(Switch);
    }
    for (SwitchInst *Switch : Small)
      lower(*Switch);
    return Small.empty() ? PreservedAnalyses::all() : PreservedAnalyses::none();
  }
};

/// Joins the two tests of a condition such as `k < m && i + k < n`, so that its loop has one exit.
struct JoinExitTests : PassInfoMixin<JoinExitTests> {
  static PreservedAnalyses run(Function &F, FunctionAnalysisManager &FAM) {
    SmallVector<BranchInst *> Second;
    for (const Loop *L : FAM.getResult<LoopAnalysis>(F).getLoopsInPreorder()) {
      SmallVector<BasicBlock *> Exiting;
      L->getExitingBlocks(Exiting);
      if (Exiting.size() != 2 || Exiting[0] != L->getHeader() || Exiting[1]->getSinglePredecessor() != Exiting[0])
        continue;
      auto *Test = dyn_cast<BranchInst>(Exiting[1]->getTerminator());
      const auto IsCheap = [&](const Instruction &I) {
        return &I == Test || (!I.mayReadFromMemory() && !isa<CallBase>(I) && isSafeToSpeculativelyExecute(&I));
      };
      if (Test && L->getUniqueExitBlock() && Exiting[1]->size() <= MostJoinedInstructions &&
          all_of(*Exiting[1], IsCheap))
        Second.push_back(Test);
    }
    for (BranchInst *Test : Second) {
      BasicBlock *Block = Test->getParent();
      // The fold declines if the body uses what the block computes.
      while (&Block->front() != Test && &Block->front() != Test->getCondition())
        Block->front().moveBefore(Block->getSinglePredecessor()->getTerminator()->getIterator());
      if (foldBranchToCommonDest(Test) && pred_empty(Block))
        DeleteDeadBlock(Block);
    }
    return Second.empty() ? PreservedAnalyses::all() : PreservedAnalyses::none();
  }
};

/// Writes `sum - x` as `sum + -x` where the order of a sum is free, so that it is a reduction like any other. The bits
/// are the same, and InstCombine undoes it.
struct NegateTerms : PassInfoMixin<NegateTerms> {
  static bool accumulates(const Instruction &I) {
    const auto *Total = dyn_cast<LoadInst>(I.getOperand(0));
    return any_of(I.users(), [&](const User *U) {
      const auto *Store = dyn_cast<StoreInst>(U);
      return (isa<PHINode>(U) && U == I.getOperand(0)) ||
             (Store && Total && Store->getPointerOperand() == Total->getPointerOperand());
    });
  }

  static PreservedAnalyses run(Function &F, FunctionAnalysisManager &) {
    for (Instruction &I : make_early_inc_range(instructions(F))) {
      if (I.getOpcode() != Instruction::FSub || !I.hasAllowReassoc() || !accumulates(I))
        continue;
      IRBuilder<> Builder(&I);
      I.replaceAllUsesWith(Builder.CreateFAddFMF(I.getOperand(0), Builder.CreateFNegFMF(I.getOperand(1), &I), &I));
      I.eraseFromParent();
    }
    return PreservedAnalyses::allInSet<CFGAnalyses>();
  }
};

} // namespace

void doall_canonicalize(LLVMValueRef function, DoallAnalyses *analyses) {
  FunctionPassManager Passes;
  Passes.addPass(SROAPass(SROAOptions::ModifyCFG));
  Passes.addPass(EarlyCSEPass(/*UseMemorySSA=*/true));
  Passes.addPass(InstCombinePass());
  Passes.addPass(SimplifyCFGPass());
  Passes.addPass(NegateTerms());
  Passes.addPass(JoinExitTests());
  Passes.addPass(LowerSmallSwitches());
  Passes.addPass(LoopSimplifyPass());
  Passes.run(*unwrap<Function>(function), doall::unwrap(analyses));
}

bool doall_unroll_if_tiny(LLVMBasicBlockRef header, DoallAnalyses *analyses) {
  Function &F = *unwrap(header)->getParent();
  FunctionAnalysisManager &FAM = doall::unwrap(analyses);
  LoopInfo &Loops = FAM.getResult<LoopAnalysis>(F);
  Loop *L = Loops.getLoopFor(unwrap(header));
  if (!L || !L->isInnermost() || L->isOutermost() || hasUnrollTransformation(L) != TM_Unspecified)
    return false;
  auto &Evolution = FAM.getResult<ScalarEvolutionAnalysis>(F);
  const unsigned Passes = Evolution.getSmallConstantTripCount(L);
  size_t Instructions = 0;
  for (const BasicBlock *Block : L->blocks())
    Instructions += Block->size();
  const auto IsConvergent = [](const Instruction &I) { return isa<CallBase>(I) && cast<CallBase>(I).isConvergent(); };
  if (Passes == 0 || Passes > MostUnrolledPasses || Passes * Instructions > MostUnrolledInstructions ||
      any_of(L->blocks(), [&](const BasicBlock *Block) { return any_of(*Block, IsConvergent); }))
    return false;

  auto &Dominators = FAM.getResult<DominatorTreeAnalysis>(F);
  formLCSSARecursively(*L->getOutermostLoop(), Dominators, &Loops, &Evolution);
  UnrollLoopOptions Options{};
  Options.Count = Passes;
  return UnrollLoop(L, Options, &Loops, &Evolution, &Dominators, &FAM.getResult<AssumptionAnalysis>(F),
                    &FAM.getResult<TargetIRAnalysis>(F), /*ORE=*/nullptr,
                    /*PreserveLCSSA=*/true) != LoopUnrollResult::Unmodified;
}
