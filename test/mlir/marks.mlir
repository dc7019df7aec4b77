// A nest that no new order helps still has its parallel loops marked, under a test if its arrays may overlap.

// RUN: %mlir-opt %s --pass-pipeline='builtin.module(doall{vector-bits=256})' 2>%t.remarks | FileCheck %s
// RUN: FileCheck %s --check-prefix=REMARK < %t.remarks

// CHECK-LABEL: @copy
// CHECK: memref.extract_aligned_pointer_as_index
// CHECK: scf.parallel
// CHECK: } else {
// CHECK-NEXT: affine.for
// REMARK: marks.mlir:[[#@LINE+2]]:3: remark: doall: loop nest kept in its order, with its parallel loops marked
func.func @copy(%n: index, %a: memref<?xf32>, %b: memref<?xf32>) {
  affine.for %i = 0 to %n {
    %x = affine.load %a[%i] : memref<?xf32>
    affine.store %x, %b[%i] : memref<?xf32>
  }
  return
}

// CHECK-LABEL: @rows
// CHECK-NOT: scf.if
// CHECK: scf.for
// CHECK-NOT: scf.for
// CHECK: scf.parallel
// CHECK-NOT: affine.for
func.func @rows(%a: memref<8x8xf32>) {
  affine.for %i = 1 to 8 {
    affine.for %j = 0 to 8 {
      %x = affine.load %a[%i - 1, %j] : memref<8x8xf32>
      affine.store %x, %a[%i, %j] : memref<8x8xf32>
    }
  }
  return
}

// CHECK-LABEL: @sum
// CHECK: scf.parallel {{.*}} init
// CHECK: scf.reduce(
func.func @sum(%a: memref<100xi32>, %start: i32) -> i32 {
  %total = affine.for %i = 0 to 100 iter_args(%sum = %start) -> i32 {
    %x = affine.load %a[%i] : memref<100xi32>
    %next = arith.addi %sum, %x : i32
    affine.yield %next : i32
  }
  return %total : i32
}

// CHECK-LABEL: @chain
// CHECK-NOT: scf.
func.func @chain(%a: memref<100xf32>) {
  affine.for %i = 1 to 100 {
    %x = affine.load %a[%i - 1] : memref<100xf32>
    affine.store %x, %a[%i] : memref<100xf32>
  }
  return
}

// CHECK-LABEL: @already
// CHECK-NEXT: affine.parallel
func.func @already(%a: memref<100xf32>, %x: f32) {
  affine.parallel (%i) = (0) to (100) {
    affine.store %x, %a[%i] : memref<100xf32>
  }
  return
}
