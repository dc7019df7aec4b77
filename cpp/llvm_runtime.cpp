#include "llvm_runtime.h"
#include "llvm_placement.h"

#include "llvm/Bitcode/BitcodeReader.h"
#include "llvm/IR/Constants.h"
#include "llvm/IR/Module.h"
#include "llvm/Linker/Linker.h"

using namespace llvm;

namespace {

/// Makes code that was compiled for some other 64-bit target fit a module.
void retarget(Module &Part, Module &M) {
  Part.setTargetTriple(M.getTargetTriple());
  Part.setDataLayout(M.getDataLayout());
  for (NamedMDNode &Node : make_early_inc_range(Part.named_metadata()))
    Part.eraseNamedMetadata(&Node);
  // This has what the module's flags ask of all code, such as frame pointers and branch protection.
  Function *Model = Function::createWithDefaultAttr(FunctionType::get(Type::getVoidTy(M.getContext()), false),
                                                    GlobalValue::InternalLinkage, 0, "", &M);
  for (Function &F : Part) {
    for (const Attribute Attr : F.getAttributes().getFnAttrs())
      if (Attr.isStringAttribute())
        F.removeFnAttr(Attr.getKindAsString());
    if (F.isDeclaration())
      continue;
    F.addFnAttrs(AttrBuilder(M.getContext(), Model->getAttributes().getFnAttrs()));
    F.addFnAttr(doall::GeneratedAttribute);
    // Its callers take its state for memory that they cannot reach.
    F.addFnAttr(Attribute::NoInline);
  }
  Model->eraseFromParent();
}

bool isCalled(const Module &M, StringRef Name) {
  const Function *F = M.getFunction(Name);
  return F && F->isDeclaration() && !F->use_empty();
}

void link(Module &M, DoallBitcode Code) {
  auto Part = parseBitcodeFile(MemoryBufferRef(StringRef(Code.data, Code.length), "doall"), M.getContext());
  if (!Part)
    return M.getContext().emitError("doall cannot read its run-time code: " + toString(Part.takeError()));
  retarget(**Part, M);
  SmallVector<std::string> Entries;
  for (const Function &F : **Part)
    if (!F.isDeclaration() && !F.hasLocalLinkage())
      Entries.push_back(F.getName().str());
  // The linker reports its own failure.
  if (Linker::linkModules(M, std::move(*Part)))
    return;
  for (const std::string &Name : Entries) {
    Function &F = *M.getFunction(Name);
    F.setLinkage(GlobalValue::InternalLinkage);
    // A later run of the plugin on this module declares the name afresh.
    F.setName(Name + ".own");
  }
}

/// Defines the list of the sites that have outlived inlining and the removal of dead code.
void listSites(Module &M) {
  GlobalVariable &Declared = *M.getGlobalVariable("doall_profile_sites");
  SmallVector<Constant *> Sites;
  for (GlobalVariable &Variable : M.globals())
    if (Variable.getName().starts_with(DOALL_SITE_PREFIX))
      Sites.push_back(&Variable);
  for (Constant *Site : Sites)
    Site->setName("doall.listed");
  Sites.push_back(ConstantPointerNull::get(Declared.getType()));
  Constant *List = ConstantArray::get(ArrayType::get(Declared.getType(), Sites.size()), Sites);
  Declared.replaceAllUsesWith(
      new GlobalVariable(M, List->getType(), /*isConstant=*/true, GlobalValue::PrivateLinkage, List, "doall.list"));
  Declared.eraseFromParent();
}

} // namespace

bool doall::linkRuntime(Module &M, const DoallRuntime &Runtime) {
  const bool Races = isCalled(M, "doall_race_enter") || isCalled(M, "doall_race_finish");
  const bool Profiles = isCalled(M, "doall_profile_enter") || isCalled(M, "doall_profile_leave");
  if (Races)
    link(M, Runtime.race);
  if (Profiles)
    link(M, Runtime.profile);
  if (M.getGlobalVariable("doall_profile_sites") && Profiles)
    listSites(M);
  return Races || Profiles;
}
