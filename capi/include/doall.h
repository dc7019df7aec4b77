// doall: exact dependence analysis and transformation of affine loop nests.
// SPDX-License-Identifier: Apache-2.0 WITH LLVM-exception
//
// Generated from capi/src. To refresh it: DOALL_BLESS=1 cargo test -p doall-c --test header
//
// A call that can fail returns a status, and doall_last_error() then tells why. Each pointer that is passed in must be
// NULL or valid for what its type and count say; a NULL that is not allowed gives DOALL_STATUS_INVALID_ARGUMENT. Inputs
// are copied. Whatever is read from a handle lives until that handle is freed. Threads may share a handle that none
// changes.

#ifndef DOALL_H
#define DOALL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// The version of this interface. It changes whenever a program built with the old header could break.
#define DOALL_ABI_VERSION 1

// The number that stands for no value, register or access.
#define DOALL_NONE 4294967295

// How a call ended.
typedef enum DoallStatus {
    // It did what was asked.
    DOALL_STATUS_OK = 0,
    // A pointer is null, a number is out of range or a request is malformed. Nothing has changed.
    DOALL_STATUS_INVALID_ARGUMENT = 1,
    // The region breaks a rule of the model, or is too large.
    DOALL_STATUS_INVALID_REGION = 2,
    // The transformation is illegal, does not exist or would gain nothing.
    DOALL_STATUS_REFUSED = 3,
    // The budget ran out, or an answer does not fit 64 bits.
    DOALL_STATUS_EXHAUSTED = 4,
    // doall failed. The handles are still valid.
    DOALL_STATUS_INTERNAL = 5,
} DoallStatus;

// Which of a dependence's accesses write.
typedef enum DoallKind {
    // A write, then a read.
    DOALL_KIND_FLOW,
    // A read, then a write.
    DOALL_KIND_ANTI,
    // Two writes.
    DOALL_KIND_OUTPUT,
    // Two reads.
    DOALL_KIND_INPUT,
} DoallKind;

// The kinds of integer expression and of test.
typedef enum DoallExprKind {
    // `value + high * 2^64`. `high` is 0 except in the 128-bit tests of a tree.
    DOALL_EXPR_KIND_CONSTANT,
    // The parameter numbered `value`.
    DOALL_EXPR_KIND_PARAM,
    // The index numbered `value`, of an enclosing loop or an earlier `DOALL_STEP_KIND_LET`.
    DOALL_EXPR_KIND_INDEX,
    // The unsigned base address of the array numbered `value`.
    DOALL_EXPR_KIND_ADDRESS,
    // The sum of two operands.
    DOALL_EXPR_KIND_ADD,
    // The product of two operands.
    DOALL_EXPR_KIND_MUL,
    // The lesser of two operands.
    DOALL_EXPR_KIND_MIN,
    // The greater of two operands.
    DOALL_EXPR_KIND_MAX,
    // One operand divided by `value`, which is positive, and rounded down.
    DOALL_EXPR_KIND_FLOOR_DIV,
    // The non-negative remainder of the first operand by the second, both cut down to 64 bits. A divisor below 1
    // counts as 1. It occurs only in `valid`.
    DOALL_EXPR_KIND_REMAINDER,
    // Whether one operand is at least zero.
    DOALL_EXPR_KIND_NON_NEGATIVE,
    // Whether all operands hold. There may be none.
    DOALL_EXPR_KIND_ALL,
    // Whether any operand holds. There may be none.
    DOALL_EXPR_KIND_ANY,
} DoallExprKind;

// The kinds of step, with the fields that each uses.
typedef enum DoallStepKind {
    // Runs `header`.
    DOALL_STEP_KIND_FOR,
    // Runs `branches[0]` if `expr` holds, and otherwise `branches[1]`.
    DOALL_STEP_KIND_IF,
    // Gives the index numbered `target` the value of `expr`, for the rest of the block.
    DOALL_STEP_KIND_LET,
    // Reads `place` into the register `target`. A lane that touches no memory is zero.
    DOALL_STEP_KIND_LOAD,
    // Writes the register `operands[0]` to `place`.
    DOALL_STEP_KIND_STORE,
    // Sets the register `target` to the caller's input `handle`.
    DOALL_STEP_KIND_INPUT,
    // Sets the register `target` to `expr`, to which each further lane adds `lane_step`.
    DOALL_STEP_KIND_INDEX,
    // Copies the register `operands[0]` to each lane of the register `target`.
    DOALL_STEP_KIND_SPLAT,
    // Sets the register `target` to the caller's operation `handle` on the registers `operands`, lane by lane.
    DOALL_STEP_KIND_COMPUTE,
    // Sets the register `target` to lanes of the registers `operands[0]` and `operands[1]`, which are numbered through
    // from the first into the second. The further `operands` are these numbers, one for each lane of `target`.
    DOALL_STEP_KIND_SHUFFLE,
} DoallStepKind;

// How the iterations of a loop may run.
typedef enum DoallExecution {
    // In order.
    DOALL_EXECUTION_SERIAL,
    // In any order.
    DOALL_EXECUTION_PARALLEL,
    // On threads, each of which takes one run of neighbouring iterations and has its own private temporaries.
    DOALL_EXECUTION_SHARED_BLOCKS,
    // Likewise, but the threads take iterations in turn.
    DOALL_EXECUTION_SHARED_CYCLIC,
} DoallExecution;

// What a variable stands for.
typedef enum DoallVarKind {
    // A parameter of the region.
    DOALL_VAR_KIND_PARAM = 0,
    // The index of a loop.
    DOALL_VAR_KIND_LOOP = 1,
    // A quotient of the region.
    DOALL_VAR_KIND_QUOTIENT = 2,
} DoallVarKind;

// What a matrix is looked for to do.
typedef enum DoallGoal {
    // Make as many outer loops parallel as any matrix can.
    DOALL_GOAL_OUTER_PARALLEL = 0,
    // Make the first loop carry every dependence, so that the others are parallel.
    DOALL_GOAL_WAVEFRONT = 1,
} DoallGoal;

// Roughly what an operation costs.
typedef enum DoallCost {
    // Integer addition, logic, comparison, selection.
    DOALL_COST_SIMPLE = 0,
    // Floating-point addition and multiplication, integer multiplication.
    DOALL_COST_ARITHMETIC = 1,
    // Division, remainder and square root.
    DOALL_COST_DIVISION = 2,
    // A call to a pure function.
    DOALL_COST_CALL = 3,
} DoallCost;

// The dependences of a region.
typedef struct DoallAnalysis DoallAnalysis;

// A transformed region.
typedef struct DoallProgram DoallProgram;

// A region under construction. Its rules are checked when it is analysed or optimised.
typedef struct DoallRegion DoallRegion;

// The least and the greatest distance in one loop. INT64_MIN and INT64_MAX stand for no bound.
typedef struct DoallInterval {
    int64_t least;
    int64_t greatest;
} DoallInterval;

// A list of integers.
typedef struct DoallVector {
    const int64_t *entries;
    size_t count;
} DoallVector;

// Two concrete iterations that touch one cell.
typedef struct DoallWitness {
    // The counter of each loop around the source, outermost first.
    struct DoallVector source;
    // The counter of each loop around the sink.
    struct DoallVector sink;
    // The subscripts of the cell.
    struct DoallVector cell;
    // A value for each parameter of the region.
    struct DoallVector params;
} DoallWitness;

// All pairs of instances in which one access touches a cell before another does.
typedef struct DoallDependence {
    enum DoallKind kind;
    // The number of the earlier access.
    uint32_t source;
    // The number of the later access.
    uint32_t sink;
    // The number of loops around both.
    size_t depth;
    // Bit `k - 1` is set if the loop at depth `k` carries pairs, and bit `depth` if some share an iteration.
    uint32_t levels;
    // Each direction vector that occurs: one of `<`, `=`, `>` for each common loop, or `*` if the budget ran out.
    const char *const *directions;
    size_t direction_count;
    // For each common loop, the range of the sink's counter less the source's, negated if it counts down.
    const struct DoallInterval *distance;
    // One of the pairs, or null if none was found that fits 64 bits.
    const struct DoallWitness *witness;
    // Whether it goes through a scalar variable.
    bool scalar;
    // Whether the solver established it. If not, the budget ran out and it is taken for granted.
    bool decided;
    // Whether it is certain, given that arrays are apart and that subscripts stay in their rows.
    bool exact;
} DoallDependence;

// A multiple of a variable.
typedef struct DoallTerm {
    // A `DoallVarKind`.
    uint32_t kind;
    // The number that the parameter, loop or quotient got when it was added.
    uint32_t number;
    int64_t coefficient;
} DoallTerm;

// A sum of terms and a constant.
typedef struct DoallAffine {
    const struct DoallTerm *terms;
    size_t term_count;
    int64_t constant;
} DoallAffine;

// A distance in bytes: a constant times a product of forms in parameters.
typedef struct DoallStride {
    int64_t bytes;
    const struct DoallAffine *factors;
    size_t factor_count;
} DoallStride;

// A scalar type of the caller's.
typedef struct DoallType {
    // The caller's own number for it.
    uint32_t handle;
    // The bytes that a value takes in memory, at most 2^30.
    uint32_t bytes;
    // Whether the caller has vectors of it.
    bool vectorizable;
} DoallType;

// A loop whose index rises by one from the greatest lower bound to the least upper bound, both included.
typedef struct DoallLoop {
    // The name of the source's counter, or null.
    const char *name;
    uint32_t line;
    const struct DoallAffine *lower;
    size_t lower_count;
    const struct DoallAffine *upper;
    size_t upper_count;
    // The source's counter is `start + step * index`, and distances are given in it. A null `start` is 0.
    const struct DoallAffine *start;
    // A step of 0 is taken as 1.
    int64_t step;
} DoallLoop;

// `form >= 0`, or `form == 0`.
typedef struct DoallConstraint {
    struct DoallAffine form;
    bool equality;
} DoallConstraint;

// Where a load or a store goes.
typedef struct DoallAccess {
    uint32_t line;
    uint32_t array;
    // One for each of the array's strides.
    const struct DoallAffine *subscripts;
    size_t subscript_count;
    // Null, or the number of a truth value without which the access does not happen.
    const uint32_t *predicate;
    // Null, or for a load the number of a 64-bit value: bytes that are added to the address.
    const uint32_t *displacement;
} DoallAccess;

// An operation of the caller's with no side effect.
typedef struct DoallOperation {
    // The caller's own number for it.
    uint32_t handle;
    // A `DoallCost`.
    uint32_t cost;
    // Whether the caller can apply it to whole vectors, with no fault whatever the lanes hold.
    bool vectorizable;
    // Whether it has two operands, and its uses may be regrouped and reordered.
    bool reduction;
} DoallOperation;

// What to optimise for. Start from `doall_default_options`.
typedef struct DoallOptions {
    // Transformations to apply in place of the automatic ones, as in `*:#1:skew(2,1,1),permute(2,1)`; or null.
    const char *request;
    // Whether loops may be shared among threads.
    bool threads;
    // The steps that the analysis may take. Here 0 is none, and `doall_default_options` has the default.
    uint64_t budget;
    // The width of a vector register, a power of two; or 0, for a tree with only scalar operations.
    uint32_t vector_bytes;
    uint32_t vector_registers;
    // Whether a load or store of only some lanes is a single instruction.
    bool masked_access;
    uint32_t line_bytes;
    uint64_t l1_bytes;
    uint64_t l2_bytes;
} DoallOptions;

// An integer expression, or a test.
typedef struct DoallExpr {
    enum DoallExprKind kind;
    int64_t value;
    int64_t high;
    const struct DoallExpr *operands;
    size_t operand_count;
} DoallExpr;

// A temporary array in row-major order, which starts with arbitrary contents.
typedef struct DoallTemporary {
    struct DoallType ty;
    const struct DoallExpr *extents;
    size_t extent_count;
    // Whether each thread needs its own copy.
    bool per_thread;
} DoallTemporary;

// The type of a register.
typedef struct DoallShape {
    struct DoallType ty;
    // 1 for a scalar.
    uint32_t lanes;
} DoallShape;

// The cells that a load or store touches, one for each lane of its register.
typedef struct DoallPlace {
    // The number of an array of the region, or of a temporary one.
    uint32_t array;
    bool temporary;
    // The cell of the first lane.
    const struct DoallExpr *subscripts;
    size_t subscript_count;
    // What each further lane adds to each subscript; null for a scalar.
    const int64_t *lane_steps;
    // Null, or how many lanes touch memory.
    const struct DoallExpr *active_lanes;
    // `DOALL_NONE`, or a register of truth values: only the true lanes touch memory.
    uint32_t predicate;
    // `DOALL_NONE`, or a register of bytes to add to the addresses.
    uint32_t displacement;
    // `DOALL_NONE`, or the access that this one stands for.
    uint32_t origin;
} DoallPlace;

// The registers of a value that a loop carries from each iteration to the next.
typedef struct DoallCarried {
    // Its value before the loop.
    uint32_t initial;
    // Its name at the top of the body.
    uint32_t current;
    // Its value at the end of the body.
    uint32_t next;
    // Its name after the loop.
    uint32_t result;
} DoallCarried;

// `for (index = lower; index <= upper; index += step) body`.
typedef struct DoallFor {
    uint32_t index;
    struct DoallExpr lower;
    struct DoallExpr upper;
    int64_t step;
    enum DoallExecution execution;
    const struct DoallCarried *carried;
    size_t carried_count;
    uint32_t line;
    const struct DoallBlock *body;
} DoallFor;

// One instruction. The fields that its kind does not use are null, 0 or `DOALL_NONE`.
typedef struct DoallStep {
    enum DoallStepKind kind;
    uint32_t target;
    uint32_t handle;
    const uint32_t *operands;
    size_t operand_count;
    const struct DoallExpr *expr;
    int64_t lane_step;
    const struct DoallPlace *place;
    const struct DoallFor *header;
    const struct DoallBlock *branches;
} DoallStep;

// Steps that run one after another.
typedef struct DoallBlock {
    const struct DoallStep *steps;
    size_t count;
} DoallBlock;

// A replacement for a region, in SSA form. Unless `worthwhile` and `valid` hold, the original code must run instead.
typedef struct DoallTree {
    // Whether there is enough work to gain, in wrapping 64-bit arithmetic. Either answer is safe.
    struct DoallExpr worthwhile;
    // Whether the replacement is right for these parameters and addresses, in wrapping 128-bit arithmetic.
    struct DoallExpr valid;
    // Whether there is enough work to start threads, in 128 bits; null if no loop is shared.
    const struct DoallExpr *threaded;
    const struct DoallTemporary *temporaries;
    size_t temporary_count;
    const struct DoallShape *registers;
    size_t register_count;
    // The code. Its index arithmetic fits 64 bits.
    struct DoallBlock body;
} DoallTree;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// The `DOALL_ABI_VERSION` that the library was built with.
uint32_t doall_abi_version(void);

// The library's release, such as "0.1.0".
const char *doall_version(void);

// Finds the dependences of a region, with those between two reads if `input` is set. `budget` is in steps, for this
// call and for each later one on the analysis; 0 is the default. A pair that it does not suffice for gets a
// conservative entry, and a later call whose answer hangs on such an entry is exhausted.
enum DoallStatus doall_analyze(const struct DoallRegion *region,
                               bool input,
                               uint64_t budget,
                               struct DoallAnalysis **analysis);

// Frees an analysis, or nothing if it is null.
void doall_analysis_free(struct DoallAnalysis *analysis);

// Lends the list of dependences: those through memory, by source and then sink, and then those through scalars.
enum DoallStatus doall_analysis_dependences(const struct DoallAnalysis *analysis,
                                            const struct DoallDependence **dependences,
                                            size_t *count);

// Lends the JSON report, which also has the test that decided each pair and what was assumed.
enum DoallStatus doall_analysis_report(const struct DoallAnalysis *analysis, const char **json);

// Succeeds if the loop carries no dependence, and otherwise is refused with the reason.
enum DoallStatus doall_test_parallel(const struct DoallAnalysis *analysis, uint32_t number);

// Why this thread's last failed call failed, or "". It lives until the thread's next failure.
const char *doall_last_error(void);

// An empty region in the function of this name, which may be null.
//
// The calls that add to it number what they add from 0, each kind by itself, and write that number to their last
// argument unless it is null.
struct DoallRegion *doall_region_new(const char *function);

// Frees a region, or nothing if it is null. Analyses and programs made from it stay valid.
void doall_region_free(struct DoallRegion *region);

// Adds an integer that is fixed while the region runs, and lies from `least` to `greatest`.
enum DoallStatus doall_region_add_param(struct DoallRegion *region,
                                        const char *name,
                                        int64_t least,
                                        int64_t greatest,
                                        uint32_t *param);

// Adds a variable for `dividend / divisor`, rounded down. The divisor is positive.
enum DoallStatus doall_region_add_quotient(struct DoallRegion *region,
                                           const struct DoallAffine *dividend,
                                           int64_t divisor,
                                           uint32_t *quotient);

// Adds an array in memory, with a stride for each subscript, the largest first. It is taken to overlap no other.
enum DoallStatus doall_region_add_array(struct DoallRegion *region,
                                        const char *name,
                                        uint32_t cell_bytes,
                                        const struct DoallStride *strides,
                                        size_t stride_count,
                                        uint32_t *array);

// Adds a scalar variable with no address, as an array with no subscript. Nothing outside the region sees it, and each
// iteration of a loop around all its accesses must write it before reading it.
enum DoallStatus doall_region_add_scalar(struct DoallRegion *region,
                                         const char *name,
                                         struct DoallType ty,
                                         uint32_t *array);

// Says that two arrays may overlap, so that a program must test their addresses.
enum DoallStatus doall_region_may_overlap(struct DoallRegion *region, uint32_t first, uint32_t second);

// Opens a loop. What is added until the matching `doall_region_end` is its body.
enum DoallStatus doall_region_begin_loop(struct DoallRegion *region, const struct DoallLoop *header, uint32_t *number);

// Opens code that runs only where all the conditions hold, until the matching `doall_region_end`.
enum DoallStatus doall_region_begin_guard(struct DoallRegion *region,
                                          const struct DoallConstraint *conditions,
                                          size_t condition_count);

// Closes the innermost open loop or guard.
enum DoallStatus doall_region_end(struct DoallRegion *region);

// Says that the model is right only if `condition` holds each time control gets here. A program proves or tests it.
enum DoallStatus doall_region_assume(struct DoallRegion *region, const struct DoallConstraint *condition);

// Adds a load, and writes the number of its *value*. Loads and stores are numbered together, in the order added.
enum DoallStatus doall_region_load(struct DoallRegion *region,
                                   const struct DoallAccess *access,
                                   struct DoallType ty,
                                   uint32_t *value);

// Adds a store of `value`.
enum DoallStatus doall_region_store(struct DoallRegion *region, const struct DoallAccess *access, uint32_t value);

// Adds a value that is constant or comes from before the region, by the caller's own number for it.
enum DoallStatus doall_region_input(struct DoallRegion *region, uint32_t handle, struct DoallType ty, uint32_t *value);

// Adds the value of an affine form, computed in 64 bits and cut down to its type.
enum DoallStatus doall_region_index(struct DoallRegion *region,
                                    const struct DoallAffine *index,
                                    struct DoallType ty,
                                    uint32_t *value);

// Adds the result of an operation on earlier values.
enum DoallStatus doall_region_compute(struct DoallRegion *region,
                                      struct DoallOperation operation,
                                      const uint32_t *operands,
                                      size_t operand_count,
                                      struct DoallType ty,
                                      uint32_t *value);

// Succeeds if a matrix may reorder `depth` perfectly nested loops from `outermost` inwards, and otherwise is refused
// with the dependence that forbids it and a witness.
//
// `matrix` has `depth` rows of `depth` entries, and is not singular. Row `k` gives the index of the new loop `k` as a
// combination of the old indices. `parallel`, unless null, gets for each new loop whether it carries nothing.
enum DoallStatus doall_test_matrix(const struct DoallAnalysis *analysis,
                                   uint32_t outermost,
                                   size_t depth,
                                   const int64_t *matrix,
                                   bool *parallel);

// Writes a legal unimodular matrix, in the form that `doall_test_matrix` takes, that meets a `DoallGoal`. It is refused
// if there is none.
enum DoallStatus doall_find_matrix(const struct DoallAnalysis *analysis,
                                   uint32_t outermost,
                                   size_t depth,
                                   uint32_t goal,
                                   int64_t *matrix);

// Finds the classes of iterations of a perfect nest that no chain of dependences joins, and which may run at once.
//
// Two iterations are in one class if they have the same `count` labels, at most `depth`. Label `k` is row `k` of
// `labels` times the indices, modulo `moduli[k]` unless that is 0. `labels` needs room for a square matrix, and `moduli`
// for `depth` numbers.
enum DoallStatus doall_find_partition(const struct DoallAnalysis *analysis,
                                      uint32_t outermost,
                                      size_t depth,
                                      int64_t *labels,
                                      int64_t *moduli,
                                      size_t *count);

// Succeeds if each dependence distance of a perfect nest is a sum of the `count` rows of `distances`, each taken any
// number of times, so that waiting for the iterations at those distances protects it. Otherwise it is refused with a
// distance that is not. The iterations in between are taken to exist.
enum DoallStatus doall_test_synchronization(const struct DoallAnalysis *analysis,
                                            uint32_t outermost,
                                            size_t depth,
                                            const int64_t *distances,
                                            size_t count);

// The options for one thread of a machine with AVX2.
struct DoallOptions doall_default_options(void);

// Finds a schedule, or takes the requested one, proves it and generates its loops. Null options are the defaults. If
// the region is better left as it is, or the request is illegal, the call is refused with the reasons.
enum DoallStatus doall_optimize(const struct DoallRegion *region,
                                const struct DoallOptions *options,
                                struct DoallProgram **program);

// Frees a program, or nothing if it is null.
void doall_program_free(struct DoallProgram *program);

// Lends the code to emit.
enum DoallStatus doall_program_tree(const struct DoallProgram *program, const struct DoallTree **tree);

// Lends what was done, a sentence on each line.
enum DoallStatus doall_program_remarks(const struct DoallProgram *program, const char **remarks);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* DOALL_H */
