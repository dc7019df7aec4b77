// RUN: %mlir-opt %s --pass-pipeline='builtin.module(doall{vector-bits=256 no-alias=true})' | FileCheck %s

// The shift is poison in an idle lane, which loads zero. `andi` would pass that on to the mask. The accesses keep
// the least alignment that the source states for their array.
// CHECK-LABEL: @shifted
// CHECK:      %[[ACTIVE:.*]] = vector.create_mask
// CHECK:      vector.maskedload {{.*}} {alignment = 1 : i64}
// CHECK:      %[[MASK:.*]] = arith.select %[[ACTIVE]], {{.*}} : vector<8xi1>, vector<8xi1>
// CHECK:      vector.maskedstore {{.*}}, %[[MASK]], {{.*}} {alignment = 1 : i64}
func.func @shifted(%n: index, %a: memref<?x?xi32>) {
  %one = arith.constant 1 : i32
  %limit = arith.constant 100 : i32
  affine.for %j = 0 to %n {
    affine.for %i = 0 to %n {
      %x = memref.load %a[%i, %j] : memref<?x?xi32>
      %by = arith.subi %x, %one : i32
      %power = arith.shli %one, %by : i32
      %small = arith.cmpi ult, %power, %limit : i32
      scf.if %small {
        memref.store %power, %a[%i, %j] {alignment = 1} : memref<?x?xi32>
      }
    }
  }
  return
}
