// Tiles that fold into one sum are not put on a wavefront of threads, which the checker would reject.
// RUN: clang -O2 --target=x86_64-linux-gnu -march=x86-64-v3 -Xclang -disable-llvm-passes -S -emit-llvm %s -o %t.ll
// DEFINE: %{plan} = %opt -passes=doall -doall-parallel -pass-remarks=doall -pass-remarks-missed=doall -disable-output
// RUN: %{plan} -doall-force=3 %t.ll 2>&1 | FileCheck %s --implicit-check-not=checker
// RUN: %{plan} -doall-force=7 %t.ll 2>&1 | FileCheck %s --implicit-check-not=checker
// CHECK: loop nest

long folds(int n, int ld, long a[][ld], long b[][ld], long c[][ld]) {
  for (int i = 0; i < n - 2; i++)
    for (int j = 0; j < n - 2; j++)
      b[i][j] += c[i][j] * a[0][0];
  long all = 1, last = 0;
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++) {
      long cell = c[i + 1 < n ? i + 1 : n - 1][j];
      if (j != i)
        all ^= cell, last = cell;
    }
  return all + last;
}
