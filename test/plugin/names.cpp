// Remarks spell functions and global arrays as the source does.
// RUN: %clangxx -O2 -c %s -o %t.o -Rpass-missed=doall -fno-caret-diagnostics 2>&1 \
// RUN:   | FileCheck %s --implicit-check-not=_Z

namespace grid {
double cells[999];
void show(double);
} // namespace grid

void in_namespace(int n) {
  // CHECK-DAG: [[#@LINE+1]]:3: remark: {{.*}}`grid::cells`
  for (int i = 1; i < n; i++)
    grid::cells[i] = 1 / grid::cells[i - 1];
}

double *in_function(int n) {
  static double table[999];
  // CHECK-DAG: [[#@LINE+1]]:3: remark: {{.*}}`table`
  for (int i = 1; i < n; i++)
    table[i] = 1 / table[i - 1];
  return table;
}

void calls(int n) {
  // CHECK-DAG: [[#@LINE+1]]:3: remark: {{.*}}it calls grid::show(double),
  for (int i = 0; i < n; i++)
    grid::show(i);
}
