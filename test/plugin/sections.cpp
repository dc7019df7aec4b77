// New functions lie in the section and the comdat of the code that calls them, wherever inlining has put that.
// RUN: %clangxx -O2 -S -emit-llvm %s -o - | FileCheck %s
// RUN: %clangxx -O2 -c %s -o %t.first.o
// RUN: %clangxx -O2 -c %s -DSECOND -o %t.second.o
// RUN: clang++ %t.first.o %t.second.o -o %t && %t
// RUN: llvm-nm %t | grep -c 'keptIfE.*doall$' | FileCheck %s --check-prefix=COPIES
// COPIES: {{^}}1{{$}}

#define TRANSPOSE for (int i = 0; i < n; i++) for (int j = 0; j < n; j++) to[j * n + i] = from[i * n + j]

// CHECK-DAG: define internal {{.*}} @_Z4keptIfEviPT_PKS0_.doall({{.*}} comdat($_Z4keptIfEviPT_PKS0_)
// CHECK-DAG: define internal {{.*}} @_Z4keptIfEviPT_PKS0_.doall.launch({{.*}} comdat($_Z4keptIfEviPT_PKS0_)
template <class T> __attribute__((noinline)) void kept(int n, T *to, const T *from) { TRANSPOSE; }

// The linker drops one file's copy of this, while that file's inlined call still needs the new code.
inline void inlined(int n, float *to, const float *from) { TRANSPOSE; }

using Kernel = void (*)(int, float *, const float *);

#ifdef SECOND
Kernel second_address = inlined;
void second(int n, float *to, const float *from) { kept(n, to, from), inlined(n, to, from); }
#else
Kernel first_address = inlined;
void second(int n, float *to, const float *from);

// CHECK-DAG: define internal {{.*}} @placed.doall({{.*}} section ".text.fast"
// CHECK-DAG: define internal {{.*}} @placed.doall.launch({{.*}} section ".text.fast"
extern "C" __attribute__((section(".text.fast"), noinline)) void placed(int n, float *to, const float *from) { TRANSPOSE; }

float a[300 * 300] = {0, 7}, b[300 * 300];
int main(int count, char **) {
  int n = 299 + count;
  kept(n, b, a), inlined(n, a, b), second(n, b, a), placed(n, a, b);
  return a[1] != 7 || b[n] != 7;
}
#endif
