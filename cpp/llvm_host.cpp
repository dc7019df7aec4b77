#include "llvm_host.h"

#include "llvm/ADT/SetVector.h"
#include "llvm/Analysis/CFG.h"
#include "llvm/Analysis/LoopInfo.h"
#include "llvm/Analysis/OptimizationRemarkEmitter.h"
#include "llvm/Analysis/TargetLibraryInfo.h"
#include "llvm/Analysis/TargetTransformInfo.h"
#include "llvm/Analysis/ValueTracking.h"
#include "llvm/IR/Module.h"
#include "llvm/Transforms/Utils/BuildLibCalls.h"
#include "llvm/Transforms/Utils/LoopUtils.h"

using namespace llvm;

namespace {
constexpr const char *PassName = "doall";
constexpr const char *StateProperty = "doall.state";

Loop *loopAt(BasicBlock &Header, DoallAnalyses *Analyses) {
  Loop *L = doall::unwrap(Analyses).getResult<LoopAnalysis>(*Header.getParent()).getLoopFor(&Header);
  return L && L->getHeader() == &Header ? L : nullptr;
}

DebugLoc startOf(BasicBlock &Header, DoallAnalyses *Analyses) {
  const Loop *L = loopAt(Header, Analyses);
  return L ? L->getStartLoc() : Header.getTerminator()->getDebugLoc();
}

unsigned stateOf(const Loop &L) {
  if (const std::optional<int> Property = getOptionalIntLoopAttribute(&L, StateProperty))
    return *Property;
  const MDNode *Note = L.getHeader()->getTerminator()->getMetadata(StateProperty);
  const auto *State = Note && Note->getNumOperands() ? mdconst::dyn_extract<ConstantInt>(Note->getOperand(0)) : nullptr;
  return State ? State->getZExtValue() : 0;
}
} // namespace

DoallTargetFacts doall_target_facts(LLVMValueRef function, DoallAnalyses *analyses) {
  auto &F = *unwrap<Function>(function);
  const Module &M = *F.getParent();
  const Triple &Target = M.getTargetTriple();
  const auto &TTI = doall::unwrap(analyses).getResult<TargetIRAnalysis>(F);
  const auto &TLI = doall::unwrap(analyses).getResult<TargetLibraryAnalysis>(F);
  auto IsInLibrary = [&](LibFunc Wanted) {
    const Function *Own = M.getFunction(TLI.getName(Wanted));
    return isLibFuncEmittable(&M, &TLI, Wanted) && (!Own || Own->isDeclaration());
  };

  DoallTargetFacts Facts{};
  Facts.vector_bits = TTI.getRegisterBitWidth(TargetTransformInfo::RGK_FixedWidthVector).getFixedValue();
  Facts.vector_registers = TTI.getNumberOfRegisters(TTI.getRegisterClassForType(/*Vector=*/true));
  Facts.line_bytes = TTI.getCacheLineSize();
  Facts.l1_bytes = TTI.getCacheSize(TargetTransformInfo::CacheLevel::L1D).value_or(0);
  Facts.l2_bytes = TTI.getCacheSize(TargetTransformInfo::CacheLevel::L2D).value_or(0);
  if (Facts.vector_bits >= 64) {
    Type *Floats = FixedVectorType::get(Type::getFloatTy(F.getContext()), Facts.vector_bits / 32);
    Facts.masked_access = TTI.isLegalMaskedLoad(Floats, Align(4), 0) && TTI.isLegalMaskedStore(Floats, Align(4), 0);
  }
  Facts.is_x86 = Target.isX86();
  Facts.is_gpu = Target.isGPU();
  Facts.pointer_bits = M.getDataLayout().getPointerSizeInBits();
  Facts.has_heap = IsInLibrary(LibFunc_malloc) && IsInLibrary(LibFunc_free);
  Facts.has_errno_location = Target.isOSLinux() && !Target.isAndroid();
  Facts.is_posix = Target.isOSLinux() || Target.isOSDarwin() || Target.isOSFreeBSD();
  Facts.has_cycle_counter = Facts.is_posix && (Target.isX86() || Target.isAArch64());
  return Facts;
}

void doall_visit_loops(LLVMValueRef function, DoallAnalyses *analyses,
                       void (*visit)(LLVMBasicBlockRef, unsigned, void *), void *data) {
  auto &F = *unwrap<Function>(function);
  // Most functions have no loop, and this is cheaper than the dominator tree.
  SmallVector<std::pair<const BasicBlock *, const BasicBlock *>> BackEdges;
  FindFunctionBackedges(F, BackEdges);
  if (BackEdges.empty())
    return;
  for (const Loop *L : doall::unwrap(analyses).getResult<LoopAnalysis>(F).getLoopsInPreorder())
    visit(wrap(L->getHeader()), stateOf(*L), data);
}

unsigned doall_loop_state(LLVMBasicBlockRef header, DoallAnalyses *analyses) {
  const Loop *L = loopAt(*unwrap(header), analyses);
  return L ? stateOf(*L) : 0;
}

void doall_set_loop_state(LLVMBasicBlockRef header, DoallAnalyses *analyses, unsigned state) {
  if (Loop *L = loopAt(*unwrap(header), analyses))
    addStringMetadataToLoop(L, StateProperty, state);
}

void doall_note_loop_state(LLVMBasicBlockRef header, DoallAnalyses *analyses, unsigned state) {
  Loop *L = loopAt(*unwrap(header), analyses);
  if (!L || stateOf(*L) == state)
    return;
  if (L->getLoopID()) {
    addStringMetadataToLoop(L, StateProperty, state);
    return;
  }
  LLVMContext &Context = L->getHeader()->getContext();
  Metadata *State = ConstantAsMetadata::get(ConstantInt::get(Type::getInt32Ty(Context), state));
  L->getHeader()->getTerminator()->setMetadata(StateProperty, MDNode::get(Context, State));
}

bool doall_may_run_in_real_time(LLVMValueRef function) {
  const auto *Start = unwrap<Function>(function);
  const auto IsRealTime = [](const Function &F) { return F.hasFnAttribute(Attribute::SanitizeRealtime); };
  SetVector<const Function *> Callers;
  Callers.insert(Start);
  for (size_t Next = 0; Next < Callers.size(); ++Next) {
    const Function &F = *Callers[Next];
    if (IsRealTime(F))
      return true;
    // Any function may call it through the pointer.
    if (F.hasAddressTaken())
      return any_of(*F.getParent(), IsRealTime);
    for (const User *U : F.users())
      if (const auto *Call = dyn_cast<CallBase>(U))
        Callers.insert(Call->getFunction());
  }
  return false;
}

bool doall_is_annotated(LLVMValueRef function, const char *text) {
  // Clang lists annotations in a global array of {function, text, file, line, arguments}.
  return any_of(unwrap(function)->users(), [&](const User *U) {
    StringRef Text;
    return isa<ConstantStruct>(U) && U->getNumOperands() == 5 && U->getOperand(1)->getType()->isPointerTy() &&
           getConstantStringInfo(U->getOperand(1), Text) && Text == text;
  });
}

bool doall_wants_remarks(LLVMValueRef function, DoallRemarkKind kind) {
  LLVMContext &Context = unwrap(function)->getContext();
  if (kind == DoallFailed || Context.getLLVMRemarkStreamer())
    return true;
  const DiagnosticHandler &Handler = *Context.getDiagHandlerPtr();
  if (kind == DoallPassed)
    return Handler.isPassedOptRemarkEnabled(PassName);
  return kind == DoallMissed ? Handler.isMissedOptRemarkEnabled(PassName) : Handler.isAnalysisRemarkEnabled(PassName);
}

LLVMMetadataRef doall_loop_location(LLVMBasicBlockRef header, DoallAnalyses *analyses) {
  return wrap(startOf(*unwrap(header), analyses).getAsMDNode());
}

void doall_remark(LLVMBasicBlockRef header, DoallAnalyses *analyses, DoallRemarkKind kind, const char *name,
                  const char *message) {
  BasicBlock *Block = unwrap(header);
  Function &F = *Block->getParent();
  const DebugLoc Where = startOf(*Block, analyses);
  auto Emit = [&](auto Remark) {
    Remark << message;
    doall::unwrap(analyses).getResult<OptimizationRemarkEmitterAnalysis>(F).emit(Remark);
  };
  if (kind == DoallPassed)
    Emit(OptimizationRemark(PassName, name, Where, Block));
  else if (kind == DoallFailed)
    Emit(DiagnosticInfoOptimizationFailure(PassName, name, Where, Block));
  else if (kind == DoallMissed)
    Emit(OptimizationRemarkMissed(PassName, name, Where, Block));
  else
    Emit(OptimizationRemarkAnalysis(PassName, name, Where, Block));
}

void doall_warning(LLVMModuleRef module, const char *message) {
  unwrap(module)->getContext().diagnose(DiagnosticInfoGeneric(message, DS_Warning));
}

void doall_error(LLVMModuleRef module, const char *message) { unwrap(module)->getContext().emitError(message); }
