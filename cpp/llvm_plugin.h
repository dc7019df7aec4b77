// Pass registration, command-line options, and the LLVM passes that doall runs itself.

#ifndef DOALL_LLVM_PLUGIN_H
#define DOALL_LLVM_PLUGIN_H

#include "llvm_analyses.h"
#include "llvm_runtime.h"
#include "llvm-c/ExternC.h"
#include "llvm-c/Types.h"

#include <stdbool.h>
#include <stdint.h>

LLVM_C_EXTERN_C_BEGIN

/// The version that every race is to choose, for tests.
typedef enum { DoallPickFastest, DoallPickOriginal, DoallPickNew, DoallPickThreads } DoallPick;

/// Which loops may run in lanes as they are written.
typedef enum { DoallLanesAfterRegions, DoallLanesNever, DoallLanesOnly } DoallLanes;

/// The command line's settings.
typedef struct {
  bool parallel;
  bool print;
  bool verify;
  bool illustrate;
  bool report_input;
  bool forced;
  uint64_t seed;
  /// 0 for the default.
  uint64_t budget;
  uint64_t max_regions;
  /// Empty if there is to be no report.
  const char *report;
  /// The latencies and ports for high-level synthesis, or null if the target is a processor.
  const char *hls;
  /// JSON from the tool that fits the cost model, or empty.
  const char *tuning;
  bool measure;
  DoallPick pick;
  DoallLanes lanes;
  bool profile_generate;
  /// Empty if there is no profile to use.
  const char *profile_use;
} DoallOptions;

/// What the driver keeps from a module's first function to its report.
typedef struct DoallSession DoallSession;

typedef enum {
  /// Marks the loops of a function for which the user has turned doall off, before it can be inlined.
  DoallExempt,
  DoallAnalyze,
  /// Transforms, with no later chance at the function.
  DoallTransformOnce,
  /// Transforms, but leaves for later the loops whose rounding depends on what LLVM has yet to do.
  DoallTransformOrDefer,
  /// Transforms the loops that were left for later.
  DoallResume
} DoallTask;

/// The driver's entry points. None of them unwinds.
typedef struct {
  DoallSession *(*begin)(void);
  /// Returns whether the function changed. New functions go to the end of the module.
  bool (*run)(DoallSession *, LLVMValueRef function, DoallAnalyses *, DoallTask, bool is_before_link);
  /// Writes the report, unless the module is null, and frees the session.
  void (*end)(DoallSession *, LLVMModuleRef);
  DoallRuntime runtime;
} DoallDriver;

/// Releases of LLVM that agree in these have the same binary interface.
typedef struct {
  unsigned major;
  unsigned minor;
} DoallVersion;

/// The LLVM that the plugin was built for.
DoallVersion doall_built_version(void);

/// The LLVM of the program that has loaded the plugin.
DoallVersion doall_host_version(void);

/// Adds the passes to an `llvm::PassBuilder`. The driver must outlive it.
void doall_register(void *pass_builder, const DoallDriver *driver);

DoallOptions doall_options(void);

/// The text of the `-doall-transform` option at this place among them, or null if there are no more.
const char *doall_transform_option(unsigned index);

/// Tidies a function that doall wrote, which the inliner's simplification pipeline will not see.
void doall_simplify(LLVMValueRef function, DoallAnalyses *analyses);

/// Drops all that is cached about a function that changed.
void doall_forget(LLVMValueRef function, DoallAnalyses *analyses);

LLVM_C_EXTERN_C_END

#endif
