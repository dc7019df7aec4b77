// A remark names only lines of the file that it is in, unless it names the other file too.
// RUN: %clangxx -O2 -c %s -o %t.o -Rpass-missed=doall -fno-caret-diagnostics 2>&1 | FileCheck %s

#include "Inputs/helpers.h"

unsigned top;
void scan(int n, const unsigned *a, unsigned *b) {
  // CHECK-DAG: cited-lines.cpp:[[#@LINE+1]]:{{.*}} line [[#@LINE+2]] writes `top`, which line [[#@LINE+2]] reads
  for (int i = 0; i < n; i++) {
    raise(top, a[i]);
    b[i] = top;
  }
}

void report(int n) {
  // CHECK-DAG: cited-lines.cpp:[[#@LINE+1]]:{{.*}} it calls note{{.*}} (line [[#@LINE+2]])
  for (int i = 0; i < n; i++)
    tell(i);
  // CHECK-DAG: helpers.h:10:{{.*}} it calls note{{.*}} (line 10)
  // CHECK-DAG: cited-lines.cpp:[[#@LINE+1]]:{{.*}} it calls note{{.*}} (line [[#@LINE+2]])
  for (int i = 0; i < n; i++)
    tell_all(i);
}
