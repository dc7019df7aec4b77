// A function in which nothing is transformed compiles to the same assembly as without the plugin.
// DEFINE: %{flags} =
// DEFINE: %{check} = clang %{flags} -S %s -o %t.plain.s && %clang %{flags} -S %s -o %t.s && diff %t.plain.s %t.s
// REDEFINE: %{flags} = -O2
// RUN: %{check}
// REDEFINE: %{flags} = -O3 -march=native -g -fno-discard-value-names
// RUN: %{check}

#include <stdio.h>

void note(int);

// doall unrolls the inner loop to see whether that helps.
int scatter(int n, int *restrict out, const int *at, const int *offsets) {
  int total = 0;
  for (int i = 0; i < n; i++) {
    for (int t = 0; t < 27; t++) out[at[i] + offsets[t]] += i;
    total += out[i];
  }
  return total;
}

// It makes tests of a small switch.
int pick(int n, const int *kind) {
  int sum = 0;
  for (int i = 0; i < n; i++)
    switch (kind[i]) {
    case 0: note(1); break;
    case 1: sum += 3; break;
    case 2: note(sum); break;
    case 3: sum ^= 5; break;
    case 4: sum *= 7; break;
    }
  return sum;
}

// It joins two exit tests.
void windows(int n, int m, int from) {
  for (int k = 0; k < m && from + k < n; k++) note(k);
}

// These loops have no metadata of their own, and the call becomes one to puts only after inlining.
static void say(const char *format) { printf(format, 0); }
int endless(int *at) {
again:
  for (;;) {
    if (*at++ == 3) goto again;
    if (*at == 4) break;
    say("step\n");
  }
  return endless(at) + 1;
}

// The addresses in the table name this function's own blocks.
int interpret(const unsigned char *code) {
  static void *const steps[] = {&&add, &&stop};
  int sum = 0;
  goto *steps[*code++];
add:
  for (int i = 0; i < code[0]; i++) sum += i * code[1];
  goto *steps[*code++];
stop:
  return sum;
}
