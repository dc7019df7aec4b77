// Each thread packs its own panels, which are too large for its stack. If they cannot be allocated, the original loops run.

// DEFINE: %{steps} = batch:#1:strip(4,512,2),strip(4,336,3),strip(5,16,5),parallel(1),pack(3),jam(4,6),vector(6,8,2)
// RUN: %mlir-opt %s \
// RUN:   --pass-pipeline='builtin.module(convert-linalg-to-loops,doall{parallel vector-bits=256 transform=%{steps}})' -o %t.mlir
// RUN: FileCheck %s < %t.mlir
// RUN: mlir-opt %t.mlir --expand-strided-metadata --lower-affine --convert-vector-to-llvm --finalize-memref-to-llvm \
// RUN:   --convert-scf-to-cf --convert-to-llvm --reconcile-unrealized-casts | mlir-translate --mlir-to-llvmir -o %t.ll
// RUN: clang -O1 -w -fopenmp %t.ll %S/Inputs/batch-main.c -Wl,--wrap=malloc -o %t
// RUN: env OMP_NUM_THREADS=3 OMP_WAIT_POLICY=passive %t | FileCheck %s --check-prefix=RUNS

// CHECK: memref.alloc(%{{.*}}) {{.*}} : memref<?x
// CHECK: omp.parallel {{.*}}num_threads(
// CHECK: memref.atomic_rmw addi

// RUNS: with memory: 1 requests, 0 wrong cells
// RUNS: without: 1 requests, 0 wrong cells
func.func @batch(%a: memref<?x?x?xf32>, %b: memref<?x?x?xf32>, %c: memref<?x?x?xf32>) attributes {llvm.emit_c_interface} {
  linalg.batch_matmul ins(%a, %b : memref<?x?x?xf32>, memref<?x?x?xf32>) outs(%c : memref<?x?x?xf32>)
  return
}
