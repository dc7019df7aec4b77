// Transfers as upstream's vectoriser writes them. The last vector of a row is cut short at some sizes and not at others.
// CHECK-NOT: not optimised
// CHECK: doall.transformed
func.func @kernel(%n: index, %a: memref<?x?xi64>, %b: memref<?x?xi64>) -> i64 {
  %padding = arith.constant 5 : i64
  %first = arith.constant 0 : index
  %rows = memref.subview %a[0, 0] [%n, %n] [1, 1] : memref<?x?xi64> to memref<?x?xi64, strided<[?, 1]>>
  affine.for %j = 0 to %n step 4 {
    affine.for %i = 0 to %n {
      %x = vector.transfer_read %rows[%i, %j], %padding : memref<?x?xi64, strided<[?, 1]>>, vector<4xi64>
      %y = vector.transfer_read %b[%i, %first], %padding {in_bounds = [true], permutation_map = affine_map<(i, j) -> (0)>}
        : memref<?x?xi64>, vector<4xi64>
      %z = arith.muli %x, %y : vector<4xi64>
      vector.transfer_write %z, %rows[%i, %j] : vector<4xi64>, memref<?x?xi64, strided<[?, 1]>>
    }
  }
  return %padding : i64
}
