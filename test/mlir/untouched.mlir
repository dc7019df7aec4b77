// A function in which doall changes no loop stays exactly as it was.
// RUN: mlir-opt %s --mlir-print-debuginfo -o %t
// RUN: %mlir-opt %s --mlir-print-debuginfo --pass-pipeline='builtin.module(doall{parallel=true})' 2> %t.remarks | diff %t -
// RUN: FileCheck %s < %t.remarks

func.func @recurrence(%n: index, %a: memref<?xf64>, %p: index, %q: index) -> f64 {
  %zero = arith.constant 0.0 : f64
  // CHECK-DAG: :[[@LINE+1]]:10: remark: doall: loop not optimised
  %sum = affine.for %i = 1 to %n iter_args(%before = %zero) -> f64 {
    %half = arith.constant 0.5 : f64
    %first = arith.remui %p, %q : index
    %x = memref.load %a[%first] : memref<?xf64>
    %scaled = arith.mulf %before, %half : f64
    %next = arith.addf %scaled, %x : f64
    affine.store %next, %a[%i] : memref<?xf64>
    affine.yield %next : f64
  }
  // CHECK-DAG: :[[@LINE+1]]:3: remark: doall: loop not optimised: `func.call`
  affine.for %i = 0 to %n {
    func.call @effect() : () -> ()
  }
  return %sum : f64
}

func.func private @effect()
