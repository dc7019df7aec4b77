// New code runs nothing that the source skips, and claims no more of memory than the source does.
// RUN: %mlir-opt %s --pass-pipeline='builtin.module(doall{force=0 vector-bits=256})' -o %t 2>&1 | FileCheck %s --check-prefix=REMARK
// RUN: FileCheck %s < %t

// A loop under a condition on data stays under it.
// CHECK-LABEL: @skipped
// CHECK:       affine.for
// CHECK-NEXT:    %[[WANTED:.*]] = affine.load
// CHECK-NEXT:    scf.if %[[WANTED]]
// CHECK:           doall.transformed
func.func @skipped(%a: memref<64x64xi32>, %flags: memref<64xi1>, %n: index) {
  // REMARK: :[[@LINE+1]]:3: remark: doall: loop not optimised: `affine.for` is skipped under a condition
  affine.for %i = 0 to 64 {
    %wanted = affine.load %flags[%i] : memref<64xi1>
    scf.if %wanted {
      affine.for %j = 0 to 64 {
        affine.for %t = 0 to %n {
          %x = affine.load %a[%j, %i] : memref<64x64xi32>
          %y = arith.muli %x, %x : i32
          affine.store %y, %a[%j, %i] : memref<64x64xi32>
        }
      }
    }
  }
  return
}

// CHECK-LABEL: @claimed
// CHECK-NOT:   memref.assume_alignment
// CHECK:       return
func.func @claimed(%a: memref<64x64xi32>, %is_aligned: i1, %x: i32) {
  affine.for %j = 0 to 64 {
    affine.for %i = 0 to 64 {
      scf.if %is_aligned {
        %aligned = memref.assume_alignment %a, 64 : memref<64x64xi32>
        affine.store %x, %aligned[%i, %j] : memref<64x64xi32>
      }
    }
  }
  return
}

// CHECK-LABEL: @streamed
// CHECK-NEXT:  affine.for
// CHECK-NEXT:  affine.for
// CHECK-NEXT:  memref.store {{.*}}nontemporal = true
func.func @streamed(%a: memref<64x64xi32>, %x: i32) {
  // REMARK: :[[@LINE+1]]:3: remark: doall: loop not optimised: `memref.store` is nontemporal
  affine.for %j = 0 to 64 {
    affine.for %i = 0 to 64 {
      memref.store %x, %a[%i, %j] {nontemporal = true} : memref<64x64xi32>
    }
  }
  return
}
