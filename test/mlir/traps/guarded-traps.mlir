// Operations that MLIR calls pure, and that trap on a zero divisor. The source runs none of them.
func.func @kernel(%a: memref<64x64xi32>, %p: i32, %q: i32, %none: index) {
  %zero = arith.constant 0 : i32
  affine.for %i = 0 to 64 {
    affine.for %j = 0 to 64 {
      %divides = arith.cmpi ne, %q, %zero : i32
      %x = affine.load %a[%j, %i] : memref<64x64xi32>
      %y = scf.if %divides -> i32 {
        %signed = arith.remsi %p, %q : i32
        %unsigned = arith.remui %p, %q : i32
        %floor = arith.floordivsi %p, %q : i32
        %foreign = llvm.srem %x, %q : i32
        %ps = vector.broadcast %p : i32 to vector<4xi32>
        %qs = vector.broadcast %q : i32 to vector<4xi32>
        %lanes = arith.remsi %ps, %qs : vector<4xi32>
        %lane = vector.reduction <add>, %lanes : vector<4xi32> into i32
        %s1 = arith.addi %signed, %unsigned : i32
        %s2 = arith.addi %s1, %floor : i32
        %s3 = arith.addi %s2, %foreign : i32
        %s4 = arith.addi %s3, %lane : i32
        scf.yield %s4 : i32
      } else {
        %next = arith.addi %x, %p : i32
        scf.yield %next : i32
      }
      affine.store %y, %a[%j, %i] : memref<64x64xi32>
    }
  }
  return
}

func.func @empty(%a: memref<64x64xi32>, %p: i32, %q: i32, %none: index) {
  affine.for %i = 0 to 64 {
    affine.for %j = 0 to %none {
      %seven = arith.constant 7 : index
      %shift = arith.remui %seven, %none : index
      %from = arith.addi %i, %shift : index
      %x = memref.load %a[%j, %from] : memref<64x64xi32>
      %r = llvm.urem %p, %q : i32
      %y = arith.addi %x, %r : i32
      affine.store %y, %a[%j, %i] : memref<64x64xi32>
    }
  }
  return
}

memref.global "private" @cells : memref<64x64xi32> = dense<0>

func.func @main() -> i64 {
  %a = memref.get_global @cells : memref<64x64xi32>
  %q = affine.load %a[0, 0] : memref<64x64xi32>
  %none = arith.index_cast %q : i32 to index
  %p = arith.constant 7 : i32
  func.call @kernel(%a, %p, %q, %none) : (memref<64x64xi32>, i32, i32, index) -> ()
  func.call @empty(%a, %p, %q, %none) : (memref<64x64xi32>, i32, i32, index) -> ()
  %cell = affine.load %a[5, 5] : memref<64x64xi32>
  %result = arith.extsi %cell : i32 to i64
  return %result : i64
}
