#include "mlir_plugin.h"

#include "mlir/CAPI/IR.h"
#include "mlir/CAPI/Support.h"
#include "mlir/Dialect/Arith/IR/Arith.h"
#include "mlir/Dialect/GPU/IR/GPUDialect.h"
#include "mlir/Dialect/MemRef/IR/MemRef.h"
#include "mlir/Dialect/OpenMP/OpenMPDialect.h"
#include "mlir/Dialect/SCF/IR/SCF.h"
#include "mlir/Dialect/Vector/IR/VectorOps.h"
#include "mlir/Pass/Pass.h"
#include "mlir/Pass/PassRegistry.h"
#include "llvm/Config/llvm-config.h"
#include "llvm/TargetParser/Host.h"

using namespace mlir;
using llvm::cl::desc;
using llvm::cl::init;

namespace {

/// `doall` if `Transform`, and otherwise `doall-analyze`.
template <bool Transform> class DoallPass : public PassWrapper<DoallPass<Transform>, OperationPass<>> {
  using Base = PassWrapper<DoallPass, OperationPass<>>;
  template <typename T> using Option = Pass::Option<T>;

public:
  MLIR_DEFINE_EXPLICIT_INTERNAL_INLINE_TYPE_ID(DoallPass)

  explicit DoallPass(DoallDriver Driver) : Driver(Driver) {}
  // The pass manager copies the options' values afterwards.
  DoallPass(const DoallPass &Other) : Base(Other), Driver(Other.Driver) {}

  StringRef getName() const override { return getArgument(); }

  StringRef getArgument() const override { return Transform ? "doall" : "doall-analyze"; }

  StringRef getDescription() const override {
    return Transform ? "Reorder loop nests for a CPU, a GPU or high-level synthesis"
                     : "Report the exact dependences of loop nests";
  }

  void getDependentDialects(DialectRegistry &Registry) const override {
    if (Transform)
      Registry.insert<arith::ArithDialect, gpu::GPUDialect, memref::MemRefDialect, omp::OpenMPDialect, scf::SCFDialect,
                      vector::VectorDialect>();
  }

  void runOnOperation() override {
    const std::string Host = llvm::sys::getHostCPUName().str();
    DoallOptions Options{};
    Options.transform = Transform;
    Options.target = Target.c_str();
    Options.report = Report.c_str();
    Options.requests = Requests.c_str();
    Options.hls_costs = HlsCosts.c_str();
    Options.host = Host.c_str();
    Options.parallel = Parallel;
    Options.no_alias = NoAlias;
    Options.annotate = Annotate;
    Options.remarks = Remarks;
    Options.print = Print;
    Options.illustrate = Illustrate;
    Options.verify = Verify;
    Options.forced = Force >= 0;
    Options.seed = Force;
    Options.budget = Budget;
    Options.max_regions = MaxRegions;
    Options.vector_bits = VectorBits;
    Options.vector_registers = VectorRegisters;
    Options.l1_kib = L1;
    Options.l2_kib = L2;
    if (!Driver(wrap(this->getOperation()), &Options))
      this->signalPassFailure();
    if (!Transform && !Annotate)
      this->markAllAnalysesPreserved();
  }

private:
  DoallDriver Driver;
  Option<std::string> Target{*this, "target", init("cpu"), desc("The back end: cpu, gpu or hls")};
  Option<std::string> Report{*this, "report", desc("Write loops and dependences as JSON to this file")};
  Option<std::string> Requests{*this, "transform", desc("FUNCTION:LOOP:STEPS, with ; between requests")};
  Option<std::string> HlsCosts{*this, "hls-costs", desc("Latencies and ports, as in arithmetic:4,ports:2")};
  Option<bool> Parallel{*this, "parallel", init(false), desc("Share loops among threads with the OpenMP dialect")};
  Option<bool> NoAlias{*this, "no-alias", init(false), desc("Take every memref argument for llvm.noalias")};
  Option<bool> Annotate{*this, "annotate", init(false), desc("Attach the findings to the loops as attributes")};
  Option<bool> Remarks{*this, "remarks", init(true), desc("Tell what became of each loop")};
  Option<bool> Print{*this, "print", init(false), desc("Print each region and its replacement")};
  Option<bool> Illustrate{*this, "illustrate", init(false), desc("Report the new loops and samples of the iterations")};
  Option<bool> Verify{*this, "verify", init(false), desc("Run each region against its replacement at small sizes")};
  Option<int64_t> Force{*this, "force", init(-1), desc("Transform wherever it is legal; each seed chooses otherwise")};
  Option<uint64_t> Budget{*this, "budget", init(0), desc("The steps that the analysis of one region may take")};
  Option<uint64_t> MaxRegions{*this, "max-regions", init(UINT64_MAX), desc("Transform only this many regions")};
  Option<int> VectorBits{*this, "vector-bits", init(-1), desc("The width of a vector register, or 0 for none")};
  Option<unsigned> VectorRegisters{*this, "vector-registers", init(0), desc("The number of vector registers")};
  Option<unsigned> L1{*this, "l1-kib", init(0), desc("The size of one core's first-level data cache")};
  Option<unsigned> L2{*this, "l2-kib", init(0), desc("The size of one core's second-level cache")};
};

} // namespace

const uint32_t doall_mlir_major = LLVM_VERSION_MAJOR;

void doall_register(DoallDriver driver) {
  registerPass([driver] { return std::make_unique<DoallPass<true>>(driver); });
  registerPass([driver] { return std::make_unique<DoallPass<false>>(driver); });
}

void doall_diagnose(MlirLocation location, DoallSeverity severity, MlirStringRef message) {
  switch (severity) {
  case DoallRemark:
    emitRemark(unwrap(location), unwrap(message));
    break;
  case DoallWarning:
    emitWarning(unwrap(location), unwrap(message));
    break;
  case DoallError:
    emitError(unwrap(location), unwrap(message));
    break;
  }
}
