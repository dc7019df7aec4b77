// In a compiler with another LLVM the plugin says so, and the compiler stops. This library plays that LLVM.
// RUN: clang -shared -fPIC %s -o %t.so
// RUN: not env LD_PRELOAD=%t.so %clang -O2 -c %S/Inputs/product.c -o %t.o 2>&1 | FileCheck %s
// CHECK: doall: this plugin was built for LLVM 22.{{[0-9]+}}, but the compiler has LLVM 99.1
// CHECK: error: unable to load plugin

void LLVMGetVersion(unsigned *major, unsigned *minor, unsigned *patch) { *major = 99, *minor = 1; }
