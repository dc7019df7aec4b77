#include "llvm_queries.h"

#include "llvm-c/Core.h"
#include "llvm/Analysis/AliasAnalysis.h"
#include "llvm/Analysis/LazyValueInfo.h"
#include "llvm/Analysis/LoopInfo.h"
#include "llvm/Analysis/MemoryBuiltins.h"
#include "llvm/Analysis/ScalarEvolution.h"
#include "llvm/Analysis/TargetLibraryInfo.h"
#include "llvm/Analysis/ValueTracking.h"
#include "llvm/IR/DebugInfo.h"
#include "llvm/IR/GetElementPtrTypeIterator.h"
#include "llvm/IR/IntrinsicInst.h"
#include "llvm/IR/MDBuilder.h"
#include "llvm/IR/Module.h"
#include "llvm/Transforms/Utils/SSAUpdater.h"

using namespace llvm;

namespace {

template <typename Analysis> typename Analysis::Result &result(DoallAnalyses *Analyses, Function *F) {
  return doall::unwrap(Analyses).getResult<Analysis>(*F);
}

Loop *loopOf(LLVMBasicBlockRef Block, DoallAnalyses *Analyses) {
  return result<LoopAnalysis>(Analyses, unwrap(Block)->getParent()).getLoopFor(unwrap(Block));
}

LLVMBasicBlockRef headerOf(const Loop *L) { return L ? wrap(L->getHeader()) : nullptr; }

DoallText text(StringRef Text) { return {Text.empty() ? "" : Text.data(), Text.size()}; }

StringRef nameOf(const MDNode &Type) {
  const auto *Name = Type.getNumOperands() > 0 ? dyn_cast_or_null<MDString>(Type.getOperand(0)) : nullptr;
  return Name ? Name->getString() : "";
}

/// The second operand of a tag is its type, and that of a scalar type is its parent.
MDNode *above(const MDNode &Node) {
  return Node.getNumOperands() > 1 ? dyn_cast_or_null<MDNode>(Node.getOperand(1)) : nullptr;
}

/// The tag for type-based alias analysis that holds of an access throughout a function, which may call the access's
/// own.
MDNode *lastingTag(const Instruction &Access, const Function &Owner, bool TrustsTypes) {
  MDNode *Tag = Access.getMetadata(LLVMContext::MD_tbaa);
  if (!Tag)
    return nullptr;
  MDNode *Root = Tag, *AnyData = nullptr;
  for (; above(*Root); Root = above(*Root))
    if (nameOf(*Root) == "any data access")
      AnyData = Root;
  StringRef Procedure = nameOf(*Root);
  if (!Procedure.consume_front("Flang function root "))
    return TrustsTypes ? Tag : nullptr;
  // flang gives each variable of a procedure a type, which holds within one call but not between two inlined ones.
  const StringRef Home = Owner.getName();
  if (!AnyData || Procedure == Home || (Procedure.consume_front("_QP") && (Procedure + "_").str() == Home))
    return Tag;
  return MDBuilder(Access.getContext()).createTBAAStructTagNode(AnyData, AnyData, 0);
}

MemoryLocation wholeObject(LLVMValueRef Access, LLVMValueRef Base, const Function &Owner, DoallTrust Trust) {
  AAMDNodes Tags = unwrap<Instruction>(Access)->getAAMetadata();
  Tags.TBAA = lastingTag(*unwrap<Instruction>(Access), Owner, Trust.types);
  if (!Trust.scopes)
    Tags.Scope = Tags.NoAlias = nullptr;
  return MemoryLocation::getBeforeOrAfter(unwrap(Base), Tags);
}

} // namespace

LLVMBasicBlockRef doall_innermost_loop(LLVMBasicBlockRef block, DoallAnalyses *analyses) {
  return headerOf(loopOf(block, analyses));
}

LLVMBasicBlockRef doall_outer_loop(LLVMBasicBlockRef header, DoallAnalyses *analyses) {
  return headerOf(loopOf(header, analyses)->getParentLoop());
}

uint32_t doall_small_trip_count(LLVMBasicBlockRef header, DoallAnalyses *analyses) {
  // The default of LLVM's -unroll-max-upperbound, and one more run of the header if the loop is tested at its top.
  constexpr unsigned MostUnrolledByBound = 8 + 1;
  auto &Evolution = result<ScalarEvolutionAnalysis>(analyses, unwrap(header)->getParent());
  const Loop *L = loopOf(header, analyses);
  if (const unsigned Exact = Evolution.getSmallConstantTripCount(L))
    return Exact;
  const unsigned Bound = Evolution.getSmallConstantMaxTripCount(L);
  return Bound <= MostUnrolledByBound ? Bound : 0;
}

DoallText doall_loop_property(LLVMValueRef branch, uint32_t position) {
  // The first operand is the node itself.
  const MDNode *Properties = unwrap<Instruction>(branch)->getMetadata(LLVMContext::MD_loop);
  if (!Properties || position + 1 >= Properties->getNumOperands())
    return {nullptr, 0};
  const auto *Property = dyn_cast_or_null<MDTuple>(Properties->getOperand(position + 1));
  const auto *Name =
      Property && Property->getNumOperands() ? dyn_cast_or_null<MDString>(Property->getOperand(0)) : nullptr;
  return text(Name ? Name->getString() : "");
}

int64_t doall_loop_property_value(LLVMValueRef branch, uint32_t position) {
  const MDNode *Properties = unwrap<Instruction>(branch)->getMetadata(LLVMContext::MD_loop);
  const auto *Property = dyn_cast_or_null<MDTuple>(Properties->getOperand(position + 1));
  const auto *Value = Property && Property->getNumOperands() == 2
                          ? mdconst::dyn_extract_or_null<ConstantInt>(Property->getOperand(1))
                          : nullptr;
  return Value ? static_cast<int64_t>(Value->getLimitedValue(INT64_MAX)) : -1;
}

DoallRange doall_signed_range(LLVMValueRef value, LLVMValueRef context, DoallAnalyses *analyses) {
  ConstantRange Range = computeConstantRange(unwrap(value), /*ForSigned=*/true);
  if (const auto *Extended = dyn_cast<ZExtInst>(unwrap(value)))
    Range = ConstantRange::getFull(Extended->getSrcTy()->getIntegerBitWidth()).zeroExtend(Range.getBitWidth());
  if (context) {
    auto *Context = unwrap<Instruction>(context);
    auto &Values = result<LazyValueAnalysis>(analyses, Context->getFunction());
    Range = Range.intersectWith(Values.getConstantRange(unwrap(value), Context, /*UndefAllowed=*/false),
                                ConstantRange::Signed);
  }
  if (Range.isEmptySet())
    Range = ConstantRange::getFull(Range.getBitWidth());
  return {Range.getSignedMin().getSExtValue(), Range.getSignedMax().getSExtValue()};
}

bool doall_may_alias(LLVMValueRef function, LLVMValueRef first, LLVMValueRef first_base, LLVMValueRef second,
                     LLVMValueRef second_base, DoallTrust trust, DoallAnalyses *analyses) {
  auto &F = *unwrap<Function>(function);
  BatchAAResults Aliases(result<AAManager>(analyses, &F));
  Aliases.enableCrossIterationMode();
  return !Aliases.isNoAlias(wholeObject(first, first_base, F, trust), wholeObject(second, second_base, F, trust));
}

void doall_keep_lasting_type(LLVMValueRef access) {
  auto &Access = *unwrap<Instruction>(access);
  Access.setMetadata(LLVMContext::MD_tbaa, lastingTag(Access, *Access.getFunction(), /*TrustsTypes=*/true));
}

bool doall_call_may_touch(LLVMValueRef call, LLVMValueRef access, DoallAnalyses *analyses) {
  auto *Call = unwrap<CallBase>(call);
  MemoryLocation Touched = MemoryLocation::get(unwrap<Instruction>(access));
  Touched.AATags.Scope = Touched.AATags.NoAlias = nullptr;
  return isModOrRefSet(result<AAManager>(analyses, Call->getFunction()).getModRefInfo(Call, Touched));
}

LLVMValueRef doall_underlying_object(LLVMValueRef pointer) { return wrap(getUnderlyingObject(unwrap(pointer))); }

uint64_t doall_object_bytes(LLVMValueRef object, LLVMValueRef function) {
  uint64_t Bytes = 0;
  return getObjectSize(unwrap(object), Bytes, unwrap<Function>(function)->getDataLayout(), nullptr) ? Bytes : 0;
}

bool doall_is_speculatable(LLVMValueRef instruction) {
  return isSafeToSpeculativelyExecute(unwrap<Instruction>(instruction));
}

bool doall_is_pure_call(LLVMValueRef call) {
  const auto *Call = unwrap<CallInst>(call);
  return Call->getCalledFunction() && Call->doesNotAccessMemory() && !Call->mayHaveSideEffects() &&
         !Call->isConvergent() && !Call->cannotDuplicate() && !Call->hasOperandBundles() && !Call->isStrictFP() &&
         !Call->isMustTailCall();
}

bool doall_is_library_call(LLVMValueRef call, DoallAnalyses *analyses) {
  auto *Call = unwrap<CallInst>(call);
  const TargetLibraryInfo &Library = result<TargetLibraryAnalysis>(analyses, Call->getFunction());
  LibFunc Known{};
  return Library.getLibFunc(*Call, Known) && Library.has(Known) && Call->getCalledFunction()->isDeclaration() &&
         !Call->isStrictFP() && !Call->hasOperandBundles() && !Call->isMustTailCall();
}

bool doall_has_vector_form(LLVMValueRef call, DoallAnalyses *analyses) {
  auto *Call = unwrap<CallInst>(call);
  const Function *Callee = Call->getCalledFunction();
  return Callee &&
         result<TargetLibraryAnalysis>(analyses, Call->getFunction()).isFunctionVectorizable(Callee->getName());
}

bool doall_same_operation(LLVMValueRef first, LLVMValueRef second) {
  return unwrap<Instruction>(first)->isSameOperationAs(unwrap<Instruction>(second),
                                                       Instruction::CompareIgnoringAlignment);
}

DoallText doall_intrinsic_name(unsigned id) { return text(Intrinsic::getBaseName(id)); }

DoallGepStep doall_gep_step(LLVMValueRef gep, uint32_t operand, LLVMValueRef function) {
  const DataLayout &Layout = unwrap<Function>(function)->getDataLayout();
  const auto Step = std::next(gep_type_begin(unwrap<User>(gep)), operand - 1);
  if (StructType *Record = Step.getStructTypeOrNull()) {
    const uint64_t Field = cast<Constant>(Step.getOperand())->getUniqueInteger().getZExtValue();
    const TypeSize Offset = Layout.getStructLayout(Record)->getElementOffset(Field);
    return {Offset.isFixed(), static_cast<int64_t>(Offset.getKnownMinValue()), 0};
  }
  const TypeSize Stride = Step.getSequentialElementStride(Layout);
  return {Stride.isFixed(), 0, static_cast<int64_t>(Stride.getKnownMinValue())};
}

uint32_t doall_scalar_bytes(LLVMTypeRef type, LLVMValueRef function) {
  const DataLayout &Layout = unwrap<Function>(function)->getDataLayout();
  Type *Scalar = unwrap(type);
  if (Scalar->isPointerTy() && (Scalar->getPointerAddressSpace() != 0 || Layout.getIndexTypeSizeInBits(Scalar) != 64))
    return 0;
  return Layout.getTypeStoreSize(Scalar).getFixedValue();
}

bool doall_is_from_flang(LLVMValueRef function) {
  const NamedMDNode *Producers = unwrap<Function>(function)->getParent()->getNamedMetadata("llvm.ident");
  return Producers && any_of(Producers->operands(), [](const MDNode *Producer) {
           return cast<MDString>(Producer->getOperand(0))->getString().contains("flang");
         });
}

LLVMValueRef doall_clone_without_promises(LLVMValueRef instruction) {
  Instruction *Copy = unwrap<Instruction>(instruction)->clone();
  Copy->dropPoisonGeneratingAnnotations();
  Copy->dropUBImplyingAttrsAndUnknownMetadata();
  return wrap(Copy);
}

LLVMBasicBlockRef doall_detach_terminator(LLVMBasicBlockRef block) {
  BasicBlock *Head = unwrap(block);
  BasicBlock *Tail = Head->splitBasicBlock(Head->getTerminator(), "doall.original");
  Head->getTerminator()->eraseFromParent();
  return wrap(Tail);
}

void doall_merge_value(LLVMValueRef instruction, LLVMValueRef other, LLVMBasicBlockRef from, const LLVMValueRef *users,
                       size_t count) {
  auto *Original = unwrap<Instruction>(instruction);
  SSAUpdater Updater;
  Updater.Initialize(Original->getType(), "");
  Updater.AddAvailableValue(Original->getParent(), Original);
  Updater.AddAvailableValue(unwrap(from), unwrap(other));
  for (LLVMValueRef User : ArrayRef(users, count))
    for (Use &Operand : unwrap<Instruction>(User)->operands())
      if (Operand == Original)
        Updater.RewriteUse(Operand);
}

void doall_drop_lifetime(LLVMValueRef alloca) {
  for (User *Marker : make_early_inc_range(unwrap(alloca)->users()))
    if (isa<LifetimeIntrinsic>(Marker))
      cast<Instruction>(Marker)->eraseFromParent();
}
