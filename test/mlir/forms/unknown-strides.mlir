// Bufferization gives arguments unknown strides. Whole vectors are moved where the last turns out to be 1.
// CHECK: memref.reinterpret_cast {{.*}} to memref<?x?xi64, strided<[?, 1], offset: ?>>
// RUN: %mlir-opt %s --pass-pipeline='builtin.module(doall{vector-bits=256})' | FileCheck %s --check-prefix=TUNED
// TUNED: vector.store
!any = memref<?x?xi64, strided<[?, ?], offset: ?>>
func.func @add(%n: index, %a: !any, %b: !any) {
  affine.for %j = 0 to %n {
    affine.for %i = 0 to %n {
      %x = affine.load %a[%i, %j] : !any
      %y = affine.load %b[%i, %j] : !any
      %z = arith.addi %x, %y : i64
      affine.store %z, %a[%i, %j] : !any
    }
  }
  return
}

func.func @kernel(%n: index, %a: memref<?x?xi64>, %b: memref<?x?xi64>) -> i64 {
  %turned = memref.transpose %b (i, j) -> (j, i) : memref<?x?xi64> to memref<?x?xi64, strided<[1, ?]>>
  %rows = memref.cast %a : memref<?x?xi64> to !any
  %others = memref.cast %b : memref<?x?xi64> to !any
  %columns = memref.cast %turned : memref<?x?xi64, strided<[1, ?]>> to !any
  func.call @add(%n, %rows, %others) : (index, !any, !any) -> ()
  func.call @add(%n, %rows, %columns) : (index, !any, !any) -> ()
  %result = arith.constant 1 : i64
  return %result : i64
}
