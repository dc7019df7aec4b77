// An array that is reached through a record or a container is named as the source reaches it.
// RUN: %clangxx -O2 -g -c %s -o %t.o -Rpass-analysis=doall -fno-caret-diagnostics 2>&1 | FileCheck %s

#include <vector>

struct Sizes {
  long count;
};

struct Series : Sizes {
  double *other, *values;
  void scan();
};

struct Model {
  int id;
  Series inner, *outer;
};

Model model;

void through_pointer(const Series *series) {
  // CHECK-DAG: [[#@LINE+1]]:3: remark: {{.*}}`series->values`
  for (long i = 1; i < series->count; i++)
    series->values[i] = 1 / series->values[i - 1];
}

void through_reference(Model &own) {
  // CHECK-DAG: [[#@LINE+1]]:3: remark: {{.*}}`own.inner.other`
  for (long i = 1; i < own.inner.count; i++)
    own.inner.other[i] = 1 / own.inner.other[i - 1];
}

void through_global(int n) {
  // CHECK-DAG: [[#@LINE+1]]:3: remark: {{.*}}`model.outer->values`
  for (int i = 1; i < n; i++)
    model.outer->values[i] = 1 / model.outer->values[i - 1];
}

void Series::scan() {
  // CHECK-DAG: [[#@LINE+1]]:3: remark: {{.*}}`values`
  for (long i = 1; i < count; i++)
    values[i] = 1 / values[i - 1];
}

void in_container(int n, std::vector<double> &levels) {
  // CHECK-DAG: [[#@LINE+1]]:3: remark: {{.*}}`levels`
  for (int i = 1; i < n; i++)
    levels[i] = 1 / levels[i - 1];
}

void in_next_record(int n, Series *all) {
  // CHECK-DAG: [[#@LINE+1]]:3: remark: {{.*}} of an array
  for (int i = 1; i < n; i++)
    all[1].values[i] = 1 / all[1].values[i - 1];
}
