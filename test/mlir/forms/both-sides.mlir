// A cell that both sides of a branch store to gets one plain store, and a load from before that cell needs no test.
// CHECK: remark: doall: loop nest
// CHECK-NOT: scf.if %{{.*}} -> (i64)
// CHECK: arith.select
// CHECK: } {doall.transformed}
func.func @kernel(%n: index, %a: memref<?x?xi64>, %b: memref<?x?xi64>) -> i64 {
  %zero = arith.constant 0 : i64
  affine.for %i = 1 to %n {
    affine.for %j = 1 to %n {
      %x = affine.load %b[%i, %j] : memref<?x?xi64>
      %negative = arith.cmpi slt, %x, %zero : i64
      scf.if %negative {
        %corner = affine.load %a[%i - 1, %j - 1] : memref<?x?xi64>
        %longer = arith.addi %corner, %x : i64
        affine.store %longer, %a[%i, %j] : memref<?x?xi64>
      } else {
        %above = affine.load %a[%i - 1, %j] : memref<?x?xi64>
        %left = affine.load %a[%i, %j - 1] : memref<?x?xi64>
        %best = arith.maxsi %above, %left : i64
        affine.store %best, %a[%i, %j] : memref<?x?xi64>
      }
    }
  }
  return %zero : i64
}
