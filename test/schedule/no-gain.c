// Loops that LLVM compiles at least as well by itself get no new code.
// RUN: %clang -O3 --target=x86_64-linux-gnu -march=znver3 -S -emit-llvm %s -o %t.ll -Rpass-missed=doall 2>&1 \
// RUN:   | FileCheck %s
// RUN: not grep doall.launch %t.ll

enum { N = 32000 };
extern float a[N], b[N], c[N], d[N];

void gathers(int *restrict index, float scale) {
  // CHECK-DAG: no-gain.c:[[#@LINE+1]]:3: remark: loop not optimised: no other order
  for (int i = 0; i < N; i++)
    a[i] += b[index[i]] * scale;
}

void strides(void) {
  // CHECK-DAG: no-gain.c:[[#@LINE+1]]:3: remark: loop not optimised: no other order
  for (int i = 0; i < N / 2; i++) {
    a[i] = b[2 * i] - d[i];
    b[2 * i] = a[i] + c[2 * i];
  }
}
