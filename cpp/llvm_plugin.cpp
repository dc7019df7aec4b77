#include "llvm_plugin.h"
#include "llvm_placement.h"

#include "llvm/Analysis/CGSCCPassManager.h"
#include "llvm/Analysis/LazyCallGraph.h"
#include "llvm/Config/llvm-config.h"
#include "llvm/IR/Module.h"
#include "llvm/Passes/PassBuilder.h"
#include "llvm/Support/CommandLine.h"
#include "llvm/Transforms/Scalar/EarlyCSE.h"
#include "llvm/Transforms/Scalar/LICM.h"
#include "llvm/Transforms/Scalar/SROA.h"
#include "llvm/Transforms/Scalar/SimplifyCFG.h"
#include "llvm/Transforms/Utils/Cloning.h"
#include "llvm/Transforms/Vectorize/LoopVectorize.h"

#include <dlfcn.h>
#include <memory>

using namespace llvm;

namespace {

cl::OptionCategory Category("doall options");
cl::opt<bool> Parallel("doall-parallel", cl::cat(Category), cl::desc("Share loops among OpenMP threads"));
cl::opt<std::string> Report("doall-report", cl::cat(Category), cl::value_desc("file"),
                            cl::desc("Write loops and dependences as JSON to this file, or into this directory"));
cl::opt<bool> ReportInput("doall-report-input", cl::cat(Category),
                          cl::desc("Report dependences between two reads too"));
cl::opt<uint64_t> Force("doall-force", cl::cat(Category), cl::value_desc("seed"),
                        cl::desc("Transform wherever it is legal, whatever the cost; each seed makes other choices"));
cl::opt<uint64_t> Budget("doall-budget", cl::cat(Category), cl::value_desc("steps"),
                         cl::desc("The steps that the analysis of one region may take"));
cl::opt<uint64_t> MaxRegions("doall-max-regions", cl::cat(Category), cl::init(UINT64_MAX), cl::value_desc("count"),
                             cl::desc("Transform only this many regions of a module"));
cl::list<std::string> Transforms("doall-transform", cl::cat(Category), cl::value_desc("function:loop:steps"),
                                 cl::desc("Transform a loop by these steps, as in relax:12:skew(2,1,1),tile(32,32)"));
cl::opt<std::string>
    Hls("doall-hls", cl::cat(Category), cl::ValueOptional, cl::value_desc("costs"),
        cl::desc("Order and annotate loops for high-level synthesis, with costs as in load:2,ports:1"));
cl::opt<bool> Illustrate("doall-illustrate", cl::cat(Category),
                         cl::desc("Add the new loops and samples of the iteration spaces to the report"));
cl::opt<bool> Verify("doall-verify", cl::cat(Category),
                     cl::desc("Run each region against its replacement at small sizes, while compiling"));
cl::opt<std::string> Tuning("doall-tuning", cl::cat(Category), cl::ReallyHidden,
                            cl::desc("For the tool that fits the cost model"));
cl::opt<bool> Measure("doall-measure", cl::cat(Category), cl::init(true),
                      cl::desc("Time the versions of a region as the program runs, and keep the fastest"));
cl::opt<DoallPick> Pick("doall-pick", cl::cat(Category), cl::desc("Give every race this result, for tests"),
                        cl::values(clEnumValN(DoallPickOriginal, "original", "The original loops"),
                                   clEnumValN(DoallPickNew, "new", "The new code on one thread"),
                                   clEnumValN(DoallPickThreads, "threads", "The new code on threads, if it has any")));
cl::opt<DoallLanes> Lanes("doall-lanes", cl::cat(Category),
                          cl::desc("Which loops may run in vector lanes as they are written"),
                          cl::values(clEnumValN(DoallLanesAfterRegions, "on", "Those that no reordering has taken"),
                                     clEnumValN(DoallLanesNever, "off", "None"),
                                     clEnumValN(DoallLanesOnly, "only", "Any, and nothing is reordered; for tests")));
cl::opt<bool> ProfileGenerate("doall-profile-generate", cl::cat(Category),
                              cl::desc("Record what runs in the file that DOALL_PROFILE names, or in doall.profile"));
cl::opt<std::string> ProfileUse("doall-profile-use", cl::cat(Category), cl::value_desc("file"),
                                cl::desc("Plan for the sizes in this profile, and leave cold regions alone"));
cl::opt<bool> Print("doall-print", cl::cat(Category), cl::desc("Print each region and its replacement"));

/// The driver's state for the module that a pipeline is working on.
class Session {
public:
  explicit Session(const DoallDriver &Driver) : Driver(Driver) {}
  Session(const Session &) = delete;
  Session &operator=(const Session &) = delete;
  ~Session() {
    if (State)
      Driver.end(State, nullptr);
  }

  bool run(Function &F, FunctionAnalysisManager &FAM, DoallTask Task) {
    return !F.isDeclaration() && Driver.run(state(), wrap(&F), doall::wrap(FAM), Task, IsBeforeLink);
  }

  bool linkRuntime(Module &M) const { return doall::linkRuntime(M, Driver.runtime); }

  void end(Module &M) {
    // With -ffat-lto-objects a module passes the end of a pipeline twice, and the second time has nothing to tell.
    Driver.end(state(), &M == Ended ? nullptr : wrap(&M));
    Ended = &M;
    State = nullptr;
  }

  /// Whether the linker will optimise the module again, together with others.
  bool IsBeforeLink = false;

private:
  DoallSession *state() { return State ? State : State = Driver.begin(); }

  const DoallDriver &Driver;
  DoallSession *State = nullptr;
  const Module *Ended = nullptr;
};

/// `-passes=doall` and `-passes=doall-analyze`.
struct DoallModulePass : PassInfoMixin<DoallModulePass> {
  DoallModulePass(const DoallDriver &Driver, bool Transform) : Driver(Driver), Transform(Transform) {}

  PreservedAnalyses run(Module &M, ModuleAnalysisManager &MAM) {
    auto &FAM = MAM.getResult<FunctionAnalysisManagerModuleProxy>(M).getManager();
    // Analysis needs canonical IR, and LLVM's passes may change any part of a module on the way to it.
    const std::unique_ptr<Module> Copy = Transform ? nullptr : CloneModule(M);
    Module &Subject = Transform ? M : *Copy;
    Session Work(Driver);
    bool Changed = false;
    for (Function *F : to_vector(make_pointer_range(Subject))) {
      Changed |= Work.run(*F, FAM, Transform ? DoallTransformOnce : DoallAnalyze);
      if (Copy)
        FAM.clear(*F, F->getName());
    }
    Changed |= doall::placeBesideUsers(Subject, /*IsInliningOver=*/false);
    Changed |= Work.linkRuntime(Subject);
    Work.end(M);
    return Changed && Transform ? PreservedAnalyses::none() : PreservedAnalyses::all();
  }

  void printPipeline(raw_ostream &OS, function_ref<StringRef(StringRef)>) const {
    OS << (Transform ? "doall" : "doall-analyze");
  }

  const DoallDriver &Driver;
  bool Transform;
};

/// Runs before any inlining, which would part a function's loops from its annotation.
struct DoallExemptPass : PassInfoMixin<DoallExemptPass> {
  explicit DoallExemptPass(std::shared_ptr<Session> Work) : Work(std::move(Work)) {}

  PreservedAnalyses run(Function &F, FunctionAnalysisManager &FAM) const {
    // At most loop metadata changes.
    Work->run(F, FAM, DoallExempt);
    return PreservedAnalyses::all();
  }

  std::shared_ptr<Session> Work;
};

bool optimizesForSpeed(OptimizationLevel Level) {
  return Level == OptimizationLevel::O2 || Level == OptimizationLevel::O3;
}

/// The pass of the default pipelines. It sees each function after inlining into it and before its simplification.
struct DoallPass : PassInfoMixin<DoallPass> {
  explicit DoallPass(std::shared_ptr<Session> Work) : Work(std::move(Work)) {}

  PreservedAnalyses run(LazyCallGraph::SCC &Initial, CGSCCAnalysisManager &AM, LazyCallGraph &CG,
                        CGSCCUpdateResult &UR) {
    auto &FAM = AM.getResult<FunctionAnalysisManagerCGSCCProxy>(Initial, CG).getManager();
    LazyCallGraph::SCC *Current = &Initial;
    bool Changed = false;
    for (LazyCallGraph::Node *Node : to_vector(make_pointer_range(Initial))) {
      // A node that an update moved to another component is visited with that one.
      if (CG.lookupSCC(*Node) != Current)
        continue;
      Function &F = Node->getFunction();
      Module &M = *F.getParent();
      Function &Last = M.getFunctionList().back();
      if (!Work->run(F, FAM, DoallTransformOrDefer))
        continue;
      Changed = true;
      for (Function &New : make_range(std::next(Last.getIterator()), M.end()))
        if (!New.isDeclaration())
          CG.addSplitFunction(F, New);
      Current = &updateCGAndAnalysisManagerForCGSCCPass(CG, *Current, *Node, AM, UR, FAM);
    }
    if (!Changed)
      return PreservedAnalyses::all();
    // The driver has dropped the analyses of the functions that it changed.
    PreservedAnalyses Kept;
    Kept.preserveSet<AllAnalysesOn<Function>>();
    Kept.preserve<FunctionAnalysisManagerCGSCCProxy>();
    Kept.preserve<LazyCallGraphAnalysis>();
    return Kept;
  }

  std::shared_ptr<Session> Work;
};

/// Takes up the loops that `DoallPass` deferred, once all inlining and simplification is done.
struct DoallResumePass : PassInfoMixin<DoallResumePass> {
  explicit DoallResumePass(std::shared_ptr<Session> Work) : Work(std::move(Work)) {}

  PreservedAnalyses run(Module &M, ModuleAnalysisManager &MAM) const {
    auto &FAM = MAM.getResult<FunctionAnalysisManagerModuleProxy>(M).getManager();
    bool Changed = false;
    for (Function *F : to_vector(make_pointer_range(M)))
      Changed |= Work->run(*F, FAM, DoallResume);
    if (!Changed)
      return PreservedAnalyses::all();
    // The driver has dropped the analyses of the functions that it changed.
    PreservedAnalyses Kept;
    Kept.preserveSet<AllAnalysesOn<Function>>();
    Kept.preserve<FunctionAnalysisManagerModuleProxy>();
    return Kept;
  }

  std::shared_ptr<Session> Work;
};

/// Ends the session of the default pipelines, at every optimisation level, so that a report is always written.
struct DoallReportPass : PassInfoMixin<DoallReportPass> {
  explicit DoallReportPass(std::shared_ptr<Session> Work) : Work(std::move(Work)) {}

  PreservedAnalyses run(Module &M, ModuleAnalysisManager &) {
    // No analysis depends on sections and comdats.
    if (!Work->IsBeforeLink)
      doall::placeBesideUsers(M, /*IsInliningOver=*/true);
    Work->end(M);
    return Work->linkRuntime(M) ? PreservedAnalyses::none() : PreservedAnalyses::all();
  }

  static bool isRequired() { return true; }

  std::shared_ptr<Session> Work;
};

} // namespace

DoallVersion doall_built_version(void) { return {LLVM_VERSION_MAJOR, LLVM_VERSION_MINOR}; }

DoallVersion doall_host_version(void) {
  // A direct call would bind to the LLVM that the plugin links, which the loader brings in beside any other.
  using Query = void (*)(unsigned *, unsigned *, unsigned *);
  DoallVersion Found = doall_built_version();
  if (const auto Ask = reinterpret_cast<Query>(dlsym(RTLD_DEFAULT, "LLVMGetVersion")))
    Ask(&Found.major, &Found.minor, nullptr);
  return Found;
}

void doall_register(void *pass_builder, const DoallDriver *driver) {
  auto &Builder = *static_cast<PassBuilder *>(pass_builder);
  auto Work = std::make_shared<Session>(*driver);
  Builder.registerPipelineParsingCallback(
      [driver](StringRef Name, ModulePassManager &Passes, ArrayRef<PassBuilder::PipelineElement>) {
        if (Name != "doall" && Name != "doall-analyze")
          return false;
        Passes.addPass(DoallModulePass(*driver, Name == "doall"));
        return true;
      });
  Builder.registerPipelineStartEPCallback([Work](ModulePassManager &Passes, OptimizationLevel Level) {
    if (optimizesForSpeed(Level))
      Passes.addPass(createModuleToFunctionPassAdaptor(DoallExemptPass(Work)));
  });
  Builder.registerCGSCCOptimizerLateEPCallback([Work](CGSCCPassManager &Passes, OptimizationLevel Level) {
    if (optimizesForSpeed(Level))
      Passes.addPass(DoallPass(Work));
  });
  Builder.registerOptimizerEarlyEPCallback([Work](ModulePassManager &Passes, OptimizationLevel Level,
                                                  ThinOrFullLTOPhase Phase) {
    // The whole pipeline is built before any of it runs.
    Work->IsBeforeLink |= Phase == ThinOrFullLTOPhase::ThinLTOPreLink || Phase == ThinOrFullLTOPhase::FullLTOPreLink;
    if (optimizesForSpeed(Level))
      Passes.addPass(DoallResumePass(Work));
  });
  Builder.registerOptimizerLastEPCallback([Work](ModulePassManager &Passes, OptimizationLevel, ThinOrFullLTOPhase) {
    Passes.addPass(DoallReportPass(Work));
  });
  Builder.registerFullLinkTimeOptimizationLastEPCallback(
      [Work](ModulePassManager &Passes, OptimizationLevel) { Passes.addPass(DoallReportPass(Work)); });
}

DoallOptions doall_options(void) {
  const char *Costs = Hls.getNumOccurrences() > 0 ? Hls.c_str() : nullptr;
  return {Parallel,
          Print,
          Verify,
          Illustrate,
          ReportInput,
          Force.getNumOccurrences() > 0,
          Force,
          Budget,
          MaxRegions,
          Report.c_str(),
          Costs,
          Tuning.c_str(),
          Measure,
          Pick,
          Lanes,
          ProfileGenerate,
          ProfileUse.c_str()};
}

const char *doall_transform_option(unsigned index) {
  return index < Transforms.size() ? Transforms[index].c_str() : nullptr;
}

void doall_simplify(LLVMValueRef function, DoallAnalyses *analyses) {
  FunctionPassManager Passes;
  Passes.addPass(SROAPass(SROAOptions::ModifyCFG));
  Passes.addPass(EarlyCSEPass());
  Passes.addPass(SimplifyCFGPass());
  Passes.addPass(createFunctionToLoopPassAdaptor(LICMPass(LICMOptions()), /*UseMemorySSA=*/true));
  Passes.addPass(LoopVectorizePass());
  Passes.run(*unwrap<Function>(function), doall::unwrap(analyses));
  // This keeps the SLP vectoriser out, which would turn the scalar chains of jammed rows into slow gathers.
  unwrap<Function>(function)->addFnAttr(Attribute::NoImplicitFloat);
}

void doall_forget(LLVMValueRef function, DoallAnalyses *analyses) {
  doall::unwrap(analyses).invalidate(*unwrap<Function>(function), PreservedAnalyses::none());
}
