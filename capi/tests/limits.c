// Asks each question about a matrix product under ever larger budgets, and optimises it for extreme machines.

#include <doall.h>

#include <stdio.h>
#include <stdlib.h>

static void require(bool holds, const char *what, uint64_t number) {
    if (!holds) {
        printf("%s, at %llu: %s\n", what, (unsigned long long)number, doall_last_error());
        exit(EXIT_FAILURE);
    }
}

// for i, j, k in 0..n: c[i][j] += a[i][k] * b[k][j]
static DoallRegion *product(void) {
    const DoallType real = {0, 8, true};
    DoallRegion *region = doall_region_new("product");
    DoallTerm n = {DOALL_VAR_KIND_PARAM, 0, 1}, counters[3];
    doall_region_add_param(region, "n", 0, INT32_MAX, &n.number);
    const DoallStride strides[] = {{8, &(DoallAffine){&n, 1, 0}, 1}, {8, NULL, 0}};
    const DoallAffine zero = {0}, last = {&n, 1, -1};
    const DoallLoop loop = {.lower = &zero, .lower_count = 1, .upper = &last, .upper_count = 1};
    for (int depth = 0; depth < 3; depth++) {
        doall_region_add_array(region, NULL, 8, strides, 2, NULL);
        counters[depth] = (DoallTerm){DOALL_VAR_KIND_LOOP, 0, 1};
        doall_region_begin_loop(region, &loop, &counters[depth].number);
    }
    const int subscripts[3][2] = {{0, 2}, {2, 1}, {0, 1}};
    DoallAffine cell[2];
    DoallAccess access = {.subscripts = cell, .subscript_count = 2};
    uint32_t loaded[3], term, sum;
    for (uint32_t array = 0; array < 3; array++) {
        access.array = array;
        for (int at = 0; at < 2; at++)
            cell[at] = (DoallAffine){&counters[subscripts[array][at]], 1, 0};
        doall_region_load(region, &access, real, &loaded[array]);
    }
    doall_region_compute(region, (DoallOperation){1, DOALL_COST_ARITHMETIC, true, false}, loaded, 2, real, &term);
    const uint32_t terms[] = {loaded[2], term};
    doall_region_compute(region, (DoallOperation){2, DOALL_COST_ARITHMETIC, true, false}, terms, 2, real, &sum);
    doall_region_store(region, &access, sum);
    for (int depth = 0; depth < 3; depth++)
        doall_region_end(region);
    return region;
}

static DoallStatus optimize(const DoallRegion *region, const DoallOptions *options) {
    DoallProgram *program;
    const DoallStatus status = doall_optimize(region, options, &program);
    doall_program_free(program);
    return status;
}

enum { QUESTIONS = 10 };

static void ask(const DoallRegion *region, uint64_t budget, DoallStatus answers[QUESTIONS]) {
    DoallAnalysis *analysis;
    require(doall_analyze(region, false, budget, &analysis) == DOALL_STATUS_OK, "no analysis", budget);
    *answers++ = doall_test_parallel(analysis, 0);
    *answers++ = doall_test_parallel(analysis, 2);
    *answers++ = doall_test_matrix(analysis, 0, 3, (int64_t[]){0, 0, 1, 0, 1, 0, 1, 0, 0}, NULL);
    *answers++ = doall_test_matrix(analysis, 0, 3, (int64_t[]){1, 0, 0, 0, 1, 0, 0, 0, -1}, NULL);
    *answers++ = doall_find_matrix(analysis, 0, 3, DOALL_GOAL_OUTER_PARALLEL, NULL);
    *answers++ = doall_find_matrix(analysis, 0, 3, DOALL_GOAL_WAVEFRONT, NULL);
    size_t labels = 2;
    *answers++ = doall_find_partition(analysis, 0, 3, NULL, NULL, &labels);
    require(labels == 2, "the classes are not the cells of the result", budget);
    doall_analysis_free(analysis);

    DoallOptions options = doall_default_options();
    options.budget = budget;
    *answers++ = optimize(region, &options);
    options.request = "*:#1:permute(3,2,1)";
    *answers++ = optimize(region, &options);
    options.request = "*:#1:reverse(3)";
    *answers++ = optimize(region, &options);
}

static void vary_the_budget(const DoallRegion *region) {
    const DoallStatus yes = DOALL_STATUS_OK, no = DOALL_STATUS_REFUSED;
    const DoallStatus right[QUESTIONS] = {yes, no, yes, no, yes, yes, yes, yes, yes, no};
    DoallStatus answers[QUESTIONS];
    for (uint64_t budget = 1; budget < 1000000; budget += budget / 4 + 1) {
        ask(region, budget, answers);
        for (int at = 0; at < QUESTIONS; at++)
            require(answers[at] == DOALL_STATUS_EXHAUSTED || (budget > 1 && answers[at] == right[at]), "wrong", budget);
    }
    ask(region, doall_default_options().budget, answers);
    for (int at = 0; at < QUESTIONS; at++)
        require(answers[at] == right[at], "wrong under the default budget", (uint64_t)at);
}

static void vary_the_machine(const DoallRegion *region) {
    const uint32_t widths[] = {0, 1, 256}, registers[] = {1, 1024};
    const uint64_t caches[] = {1, (1ull << 40) - 64, 1ull << 40};
    for (int machine = 0; machine < 18; machine++) {
        DoallOptions options = doall_default_options();
        options.vector_bytes = widths[machine % 3], options.vector_registers = registers[machine / 3 % 2];
        options.l1_bytes = options.l2_bytes = caches[machine / 6];
        const DoallStatus status = optimize(region, &options);
        require(status == DOALL_STATUS_OK || status == DOALL_STATUS_REFUSED, "no answer", (uint64_t)machine);
    }
}

int main(void) {
    DoallRegion *region = product();
    vary_the_budget(region);
    vary_the_machine(region);
    const DoallStatus status = doall_region_input(region, 0, (DoallType){0, 1u << 31, true}, NULL);
    require(status == DOALL_STATUS_INVALID_ARGUMENT, "a huge type is taken", status);
    puts(doall_last_error());
    doall_region_free(region);
    return EXIT_SUCCESS;
}
