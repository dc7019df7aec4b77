// Threads along x touch neighbouring cells, and sequential loops stay around the launches.

// RUN: %mlir-opt %s --pass-pipeline='builtin.module(doall{target=gpu})' --verify-diagnostics -o %t.mlir
// RUN: mlir-opt %t.mlir --convert-parallel-loops-to-gpu --canonicalize | FileCheck %s

// The source walks down the columns.
// CHECK-LABEL: @columns
// CHECK: gpu.launch blocks(%[[BX:[a-z0-9]+]], %[[BY:[a-z0-9]+]], %{{[a-z0-9]+}}) in (%{{[a-z0-9]+}} = %c4, %{{[a-z0-9]+}} = %c25, %{{[a-z0-9]+}} = %c1)
// CHECK-SAME: threads(%[[TX:[a-z0-9]+]], %[[TY:[a-z0-9]+]], %{{[a-z0-9]+}}) in (%{{[a-z0-9]+}} = %c32, %{{[a-z0-9]+}} = %c8, %{{[a-z0-9]+}} = %c1)
// CHECK-DAG: %[[COLUMN:[a-z0-9]+]] = arith.addi %{{.*}}, %[[TX]] : index
// CHECK-DAG: %[[ROW:[a-z0-9]+]] = arith.addi %{{.*}}, %[[TY]] : index
// CHECK: memref.store %{{.*}}, %arg0[%[[ROW]], %[[COLUMN]]]
func.func @columns(%a: memref<200x100xf32>, %x: f32) {
  // expected-remark @below {{mapped to blocks and threads (x along loop 1, y along loop 2)}}
  affine.for %j = 0 to 100 {
    affine.for %i = 0 to 200 {
      affine.store %x, %a[%i, %j] : memref<200x100xf32>
    }
  }
  return
}

// No loop of the source is parallel, but each wavefront is.
// CHECK-LABEL: @wavefront
// CHECK: scf.for
// CHECK: gpu.launch
func.func @wavefront(%a: memref<200x200xf32>) {
  // expected-remark @below {{skewed, mapped to blocks and threads}}
  affine.for %i = 1 to 200 {
    affine.for %j = 1 to 200 {
      %north = affine.load %a[%i - 1, %j] : memref<200x200xf32>
      %west = affine.load %a[%i, %j - 1] : memref<200x200xf32>
      %sum = arith.addf %north, %west : f32
      affine.store %sum, %a[%i, %j] : memref<200x200xf32>
    }
  }
  return
}

// A grid has at most 65535 blocks along y.
// CHECK-LABEL: @tall
// CHECK: scf.for %{{.*}} = %c0 to %c2 step
// CHECK: arith.minsi %{{.*}}, %c65535
// CHECK: gpu.launch
func.func @tall(%a: memref<1000000x32xf32>, %x: f32) {
  // expected-remark @below {{mapped to blocks and threads}}
  affine.parallel (%i, %j) = (0, 0) to (1000000, 32) {
    affine.store %x, %a[%i, %j] : memref<1000000x32xf32>
  }
  return
}

// CHECK-LABEL: @chain
// CHECK-NOT: gpu.launch
func.func @chain(%a: memref<200xf32>) {
  // expected-remark @below {{has a parallel loop to map to threads}}
  affine.for %i = 1 to 200 {
    %x = affine.load %a[%i - 1] : memref<200xf32>
    affine.store %x, %a[%i] : memref<200xf32>
  }
  return
}

// Upstream would launch the outer loop, and a kernel cannot launch another.
func.func private @effect()
// CHECK-LABEL: @inside
// CHECK-NOT: gpu.launch
func.func @inside(%a: memref<200x200xf32>, %x: f32) {
  // expected-remark @below {{`func.call` may have effects}}
  affine.parallel (%i) = (0) to (200) {
    func.call @effect() : () -> ()
    // expected-remark @below {{a kernel cannot be launched from the parallel loop around it}}
    affine.for %j = 0 to 200 {
      affine.store %x, %a[%i, %j] : memref<200x200xf32>
    }
  }
  return
}
