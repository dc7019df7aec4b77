// A packed panel of a few KiB goes on the stack only where that cannot add up.
// RUN: %mlir-opt %s --pass-pipeline='builtin.module(convert-linalg-to-loops,doall{vector-bits=256 l1-kib=2 l2-kib=8},inline)' \
// RUN:   | FileCheck %s

!square = memref<256x256xf32>

// CHECK-LABEL: func.func @leaf
// CHECK:       memref.alloca() {{.*}} : memref<{{[0-9]+x[0-9]+}}x
func.func @leaf(%a: !square, %b: !square, %c: !square) {
  linalg.matmul ins(%a, %b : !square, !square) outs(%c : !square)
  return
}

// Inlined here, the panel would take more stack in each iteration.
// CHECK-LABEL: func.func @repeated
// CHECK-NOT:   memref.alloca
// CHECK:       call @leaf
func.func @repeated(%n: index, %a: !square, %b: !square, %c: !square) {
  affine.for %step = 0 to %n {
    func.call @leaf(%a, %b, %c) : (!square, !square, !square) -> ()
  }
  return
}

// CHECK-LABEL: func.func @recursive
// CHECK-NOT:   memref.alloca
// CHECK:       memref.alloc(
func.func @recursive(%again: i1, %a: !square, %b: !square, %c: !square) {
  linalg.matmul ins(%a, %b : !square, !square) outs(%c : !square)
  scf.if %again {
    func.call @recursive(%again, %c, %a, %b) : (i1, !square, !square, !square) -> ()
  }
  return
}

// CHECK-LABEL: func.func @full
// CHECK:       memref.alloca() : memref<16x256xf32>
// CHECK-NOT:   memref.alloca
// CHECK:       memref.alloc(
func.func @full(%a: !square, %b: !square, %c: !square, %i: index) -> f32 {
  %own = memref.alloca() : memref<16x256xf32>
  linalg.matmul ins(%a, %b : !square, !square) outs(%c : !square)
  %cell = memref.load %own[%i, %i] : memref<16x256xf32>
  return %cell : f32
}
