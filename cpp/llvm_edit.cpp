#include "llvm_edit.h"
#include "llvm_placement.h"

#include "llvm/IR/DIBuilder.h"
#include "llvm/IR/EHPersonalities.h"
#include "llvm/IR/IRBuilder.h"
#include "llvm/IR/IntrinsicInst.h"
#include "llvm/IR/Module.h"

using namespace llvm;

namespace {

/// Whether an attribute tells how to compile a function's code, rather than what the function does or how it is called.
bool isInherited(Attribute Attr) {
  if (Attr.isStringAttribute()) {
    const StringRef Name = Attr.getKindAsString();
    return none_of(std::array{"aarch64_", "alloc-", "cmse_", "dontcall-", "instrument-function", "interrupt", "signal"},
                   [&](const char *Prefix) { return Name.starts_with(Prefix); });
  }
  switch (Attr.getKindAsEnum()) {
  case Attribute::DisableSanitizerInstrumentation:
  case Attribute::FnRetThunkExtern:
  case Attribute::NoImplicitFloat:
  case Attribute::NoProfile:
  case Attribute::NoRedZone:
  case Attribute::NoSanitizeCoverage:
  case Attribute::NullPointerIsValid:
  case Attribute::SafeStack:
  case Attribute::SanitizeAddress:
  case Attribute::SanitizeHWAddress:
  case Attribute::SanitizeMemTag:
  case Attribute::SanitizeMemory:
  case Attribute::SanitizeThread:
  case Attribute::ShadowCallStack:
  case Attribute::SpeculativeLoadHardening:
  case Attribute::StackProtect:
  case Attribute::StackProtectReq:
  case Attribute::StackProtectStrong:
  case Attribute::UWTable:
  case Attribute::VScaleRange:
    return true;
  default:
    return false;
  }
}

void admitEffects(Function &First, MemoryEffects Hidden, bool Synchronizes) {
  SmallVector<Function *> Work{&First};
  while (!Work.empty()) {
    Function &F = *Work.pop_back_val();
    const AttributeList Before = F.getAttributes();
    if (F.hasFnAttribute(Attribute::Memory))
      F.setMemoryEffects(F.getMemoryEffects() | Hidden);
    if (Synchronizes)
      F.removeFnAttr(Attribute::NoSync);
    if (F.getAttributes() == Before)
      continue;
    for (User *U : F.users())
      if (auto *Call = dyn_cast<CallBase>(U); Call && Call->getCalledOperand() == &F)
        Work.push_back(Call->getFunction());
  }
}

} // namespace

LLVMValueRef doall_split_function(LLVMValueRef original, const char *suffix, LLVMTypeRef type) {
  auto &Original = *unwrap<Function>(original);
  Module &M = *Original.getParent();
  Function *New = Function::Create(unwrap<FunctionType>(type), GlobalValue::InternalLinkage, Original.getAddressSpace(),
                                   Original.getName() + suffix, &M);
  for (const Attribute Attr : Original.getAttributes().getFnAttrs())
    if (isInherited(Attr))
      New->addFnAttr(Attr);
  New->addFnAttr(doall::GeneratedAttribute);
  New->setSection(Original.getSection());
  if (const DISubprogram *Source = Original.getSubprogram()) {
    DIBuilder Debug(M, /*AllowUnresolved=*/false, Source->getUnit());
    New->setSubprogram(Debug.createFunction(
        Source->getUnit(), (Source->getName() + suffix).str(), New->getName(), Source->getFile(), Source->getLine(),
        Debug.createSubroutineType(Debug.getOrCreateTypeArray({})), Source->getLine(), DINode::FlagArtificial,
        DISubprogram::SPFlagDefinition | DISubprogram::SPFlagOptimized | DISubprogram::SPFlagLocalToUnit));
    Debug.finalizeSubprogram(New->getSubprogram());
  }
  return wrap(New);
}

bool doall_is_generated(LLVMValueRef function) {
  return unwrap<Function>(function)->hasFnAttribute(doall::GeneratedAttribute);
}

void doall_declare_effects(LLVMValueRef callee, LLVMValueRef caller, DoallEffects effects) {
  MemoryEffects Hidden = MemoryEffects::none();
  if (effects.allocates || effects.synchronizes)
    Hidden |= MemoryEffects::inaccessibleMemOnly();
  if (effects.touches_errno)
    Hidden |= MemoryEffects::errnoMemOnly();
  auto &Callee = *unwrap<Function>(callee);
  Callee.setMemoryEffects(Hidden | MemoryEffects::argMemOnly() |
                          (effects.reads_anywhere ? MemoryEffects::readOnly() : MemoryEffects::none()));
  if (effects.touches_anywhere)
    Callee.setMemoryEffects(MemoryEffects::unknown());
  // `nofree` speaks only of memory that was allocated before the call.
  Callee.setDoesNotFreeMemory();
  if (!effects.synchronizes)
    Callee.setNoSync();
  admitEffects(*unwrap<Function>(caller), Hidden, effects.synchronizes);
}

void doall_declare_hidden(LLVMValueRef callee, LLVMValueRef caller, bool reads_arguments) {
  auto &Callee = *unwrap<Function>(callee);
  const MemoryEffects Hidden = MemoryEffects::inaccessibleMemOnly();
  Callee.setMemoryEffects(reads_arguments ? Hidden | MemoryEffects::argMemOnly(ModRefInfo::Ref) : Hidden);
  for (const auto Kind : {Attribute::NoUnwind, Attribute::WillReturn, Attribute::NoSync, Attribute::NoFree})
    Callee.addFnAttr(Kind);
  // Otherwise LLVM would fear that the caller is entered again, and give up what it knows of static variables.
  if (Callee.isDeclaration())
    Callee.addFnAttr(Attribute::NoCallback);
  admitEffects(*unwrap<Function>(caller), Hidden, /*Synchronizes=*/false);
}

void doall_declare_borrowed(LLVMValueRef argument, bool read_only) {
  auto &Pointer = *unwrap<Argument>(argument);
  Pointer.addAttr(Attribute::getWithCaptureInfo(Pointer.getContext(), CaptureInfo(CaptureComponents::Address)));
  if (read_only)
    Pointer.addAttr(Attribute::ReadOnly);
}

void doall_join_funclet(LLVMValueRef call) {
  auto *Call = unwrap<CallInst>(call);
  Function &F = *Call->getFunction();
  if (!F.hasPersonalityFn() || !isScopedEHPersonality(classifyEHPersonality(F.getPersonalityFn())))
    return;
  const ColorVector Funclets = colorEHFunclets(F).lookup(Call->getParent());
  auto *Pad = Funclets.empty() ? nullptr : dyn_cast<FuncletPadInst>(Funclets.front()->getFirstNonPHIIt());
  if (!Pad)
    return;
  const OperandBundleDef Bundle("funclet", Pad);
  Call->replaceAllUsesWith(CallBase::addOperandBundle(Call, LLVMContext::OB_funclet, Bundle, Call->getIterator()));
  Call->eraseFromParent();
}

void doall_locate(LLVMBuilderRef builder, LLVMValueRef instruction) {
  IRBuilder<> &Builder = *unwrap(builder);
  const Function *Home = Builder.GetInsertBlock()->getParent();
  DISubprogram *Subprogram = Home->getSubprogram();
  if (!Subprogram)
    return;
  LLVMContext &Context = Builder.getContext();
  const auto *Model = cast_or_null<Instruction>(unwrap(instruction));
  const DILocation *Source = Model ? Model->getDebugLoc().get() : nullptr;
  if (!Source) {
    Builder.SetCurrentDebugLocation(DILocation::get(Context, Subprogram->getLine(), 0, Subprogram));
  } else if (Model->getFunction() == Home) {
    Builder.SetCurrentDebugLocation(Source);
  } else {
    DILocalScope *Scope = Subprogram;
    if (Source->getFile() != Subprogram->getFile())
      Scope = DILexicalBlockFile::get(Context, Subprogram, Source->getFile(), 0);
    Builder.SetCurrentDebugLocation(DILocation::get(Context, Source->getLine(), Source->getColumn(), Scope));
  }
}

LLVMValueRef doall_build_copy(LLVMBuilderRef builder, LLVMValueRef instruction, LLVMTypeRef type,
                              const LLVMValueRef *operands, unsigned count, bool may_wrap) {
  IRBuilder<> &Builder = *unwrap(builder);
  Instruction *Copy = unwrap<Instruction>(instruction)->clone();
  // The copy may run where the original did not.
  Copy->dropUBImplyingAttrsAndUnknownMetadata({LLVMContext::MD_fpmath});
  if (may_wrap && !isa<FPMathOperator>(Copy))
    Copy->dropPoisonGeneratingAnnotations();
  Copy->mutateType(unwrap(type));
  for (unsigned Position = 0; Position < count; ++Position)
    Copy->setOperand(Position, unwrap(operands[Position]));
  if (auto *Call = dyn_cast<IntrinsicInst>(Copy); Call && Call->getType()->isVectorTy()) {
    Module *M = Builder.GetInsertBlock()->getModule();
    Call->setAttributes({});
    Call->setCalledFunction(Intrinsic::getOrInsertDeclaration(M, Call->getIntrinsicID(), {Call->getType()}));
  }
  Copy->setDebugLoc({});
  return wrap(Builder.Insert(Copy));
}

void doall_build_lifetime(LLVMBuilderRef builder, LLVMValueRef alloca, bool starts) {
  if (starts)
    unwrap(builder)->CreateLifetimeStart(unwrap(alloca));
  else
    unwrap(builder)->CreateLifetimeEnd(unwrap(alloca));
}

LLVMValueRef doall_build_masked_load(LLVMBuilderRef builder, LLVMTypeRef type, LLVMValueRef address,
                                     LLVMValueRef offsets, unsigned alignment, LLVMValueRef mask) {
  IRBuilder<> &Builder = *unwrap(builder);
  Value *Zero = Constant::getNullValue(unwrap(type));
  if (!offsets)
    return wrap(Builder.CreateMaskedLoad(unwrap(type), unwrap(address), Align(alignment), unwrap(mask), Zero));
  Value *Addresses = Builder.CreatePtrAdd(unwrap(address), unwrap(offsets));
  return wrap(Builder.CreateMaskedGather(unwrap(type), Addresses, Align(alignment), unwrap(mask), Zero));
}

LLVMValueRef doall_build_masked_store(LLVMBuilderRef builder, LLVMValueRef value, LLVMValueRef address,
                                      LLVMValueRef offsets, unsigned alignment, LLVMValueRef mask) {
  IRBuilder<> &Builder = *unwrap(builder);
  if (!offsets)
    return wrap(Builder.CreateMaskedStore(unwrap(value), unwrap(address), Align(alignment), unwrap(mask)));
  Value *Addresses = Builder.CreatePtrAdd(unwrap(address), unwrap(offsets));
  return wrap(Builder.CreateMaskedScatter(unwrap(value), Addresses, Align(alignment), unwrap(mask)));
}

LLVMValueRef doall_distinct_node(LLVMContextRef context, const LLVMValueRef *operands, size_t count,
                                 bool names_itself) {
  SmallVector<Metadata *> Operands(names_itself ? 1 : 0);
  for (LLVMValueRef Operand : ArrayRef(operands, count))
    Operands.push_back(unwrap<MetadataAsValue>(Operand)->getMetadata());
  MDNode *Node = MDNode::getDistinct(*unwrap(context), Operands);
  if (names_itself)
    Node->replaceOperandWith(0, Node);
  return wrap(MetadataAsValue::get(*unwrap(context), Node));
}
