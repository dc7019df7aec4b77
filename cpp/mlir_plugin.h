// Registration of the MLIR passes, their options and their diagnostics.

#ifndef DOALL_MLIR_PLUGIN_H
#define DOALL_MLIR_PLUGIN_H

#include "mlir-c/IR.h"

#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/// The major version of the MLIR that the plugin is built for.
extern const uint32_t doall_mlir_major;

/// A pass's options. A text is empty, and a size 0, where the user gave none.
typedef struct {
  /// False for `doall-analyze`.
  bool transform;
  const char *target;
  const char *report;
  const char *requests;
  const char *hls_costs;
  /// LLVM's name for the processor that runs the pass.
  const char *host;
  bool parallel;
  bool no_alias;
  bool annotate;
  bool remarks;
  bool print;
  bool illustrate;
  bool verify;
  bool forced;
  uint64_t seed;
  uint64_t budget;
  uint64_t max_regions;
  /// Negative where the user gave none.
  int32_t vector_bits;
  uint32_t vector_registers;
  uint32_t l1_kib;
  uint32_t l2_kib;
} DoallOptions;

/// Runs a pass on an operation, and returns whether it succeeded. It does not unwind.
typedef bool (*DoallDriver)(MlirOperation, const DoallOptions *);

/// Registers `doall` and `doall-analyze`.
void doall_register(DoallDriver driver);

typedef enum { DoallRemark, DoallWarning, DoallError } DoallSeverity;

void doall_diagnose(MlirLocation location, DoallSeverity severity, MlirStringRef message);

#ifdef __cplusplus
}
#endif

#endif
