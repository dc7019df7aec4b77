// On Windows a call in a handler must name that handler, or the back end takes it for unreachable.
// RUN: %clangxx --target=x86_64-pc-windows-msvc -O2 -S %s -o - | FileCheck %s
// CHECK-LABEL: {{^}}"?catch$
// CHECK:       callq recovers.doall.launch
// CHECK:       CATCHRET

void may_throw();

extern "C" void recovers(int n, double *to, const double *from) {
  try {
    may_throw();
  } catch (...) {
    for (int j = 0; j < n; j++)
      for (int i = 0; i < n; i++)
        to[i * n + j] += from[i * n + j];
  }
}
