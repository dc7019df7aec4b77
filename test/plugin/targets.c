// Code for a target with 32-bit pointers is left alone.
// DEFINE: %{compile} = %clang -O2 -mllvm -doall-parallel -Rpass=doall -Rpass-missed=doall -c %s -o %t.o
// RUN: %{compile} --target=i686-linux-gnu 2>&1 | FileCheck %s --check-prefix=NARROW --implicit-check-not='loop nest'
// RUN: %{compile} --target=x86_64-linux-gnux32 2>&1 | FileCheck %s --check-prefix=NARROW --implicit-check-not='loop nest'
// NARROW: pointers do not have 64 bits

// Calls to the libraries widen their `int` arguments, as these targets demand.
// RUN: %{compile} --target=s390x-linux-gnu -mllvm -argext-abi-check 2>&1 | FileCheck %s
// RUN: %{compile} --target=riscv64-linux-gnu -S -emit-llvm 2>&1 | FileCheck %s
// RUN: FileCheck %s --check-prefix=IR < %t.o
// CHECK: shared among threads
// IR:    call void @__kmpc_push_num_threads(ptr {{.*}}, i32 signext {{.*}}, i32 signext

unsigned mix(int n, int m) {
  unsigned sum = 0;
  for (int i = 0; i < n; i++)
    for (int j = 0; j < m; j++) sum += (i * j) ^ (j >> 1);
  return sum;
}

#include "Inputs/product.c"
