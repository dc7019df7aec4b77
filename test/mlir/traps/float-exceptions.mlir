// The source raises no invalid operation and divides nothing by zero. Returns those exceptions.
!rows = memref<?x?xf64>

// Half of the operands are zero or negative, and a branch skips them.
func.func @guarded(%n: index, %a: !rows, %b: !rows, %huge: f64) {
  %zero = arith.constant 0.0 : f64
  affine.for %j = 0 to %n {
    affine.for %i = 0 to %n {
      %x = affine.load %b[%i, %j] : !rows
      %positive = arith.cmpf ogt, %x, %zero : f64
      scf.if %positive {
        %root = math.sqrt %x : f64
        %log = math.log %root : f64
        %ratio = arith.divf %log, %x : f64
        affine.store %ratio, %a[%i, %j] : !rows
      }
    }
  }
  return
}

func.func @scaled_if_positive(%n: index, %a: !rows, %b: !rows, %huge: f64) {
  %zero = arith.constant 0.0 : f64
  affine.for %j = 0 to %n {
    affine.for %i = 0 to %n {
      %x = affine.load %b[%i, %j] : !rows
      %positive = arith.cmpf ogt, %x, %zero : f64
      scf.if %positive {
        %y = arith.mulf %x, %huge : f64
        affine.store %y, %a[%i, %j] : !rows
      }
    }
  }
  return
}

// No cell is zero, but the idle lanes of a row's last vector could be.
func.func @scaled(%n: index, %a: !rows, %huge: f64) {
  affine.for %j = 0 to %n {
    affine.for %i = 0 to %n {
      %x = affine.load %a[%i, %j] : !rows
      %y = arith.mulf %x, %huge : f64
      affine.store %y, %a[%i, %j] : !rows
    }
  }
  return
}

// The first factor would be zero in the lane after the last.
func.func @scaled_by_rest(%n: index, %a: !rows, %huge: f64) {
  affine.for %j = 0 to %n {
    affine.for %i = 0 to %n {
      %rest = arith.subi %n, %i : index
      %wide = arith.index_cast %rest : index to i64
      %factor = arith.sitofp %wide : i64 to f64
      %x = affine.load %a[%i, %j] : !rows
      %y = arith.mulf %factor, %x : f64
      affine.store %y, %a[%i, %j] : !rows
    }
  }
  return
}

// It is called with no rows and no weight.
func.func @averaged(%n: index, %rows: index, %a: !rows, %weight: f64) {
  affine.for %j = 0 to %n {
    affine.for %i = 0 to %rows {
      %ratio = arith.divf %weight, %weight : f64
      affine.store %ratio, %a[%i, %j] : !rows
    }
  }
  return
}

func.func private @fetestexcept(i32) -> i32
func.func private @feclearexcept(i32) -> i32

func.func @main() -> i64 attributes {no_doall} {
  %n = arith.constant 67 : index
  %none = arith.constant 0 : index
  %zero = arith.constant 0.0 : f64
  %one = arith.constant 1.0 : f64
  %huge = arith.constant 0x7FF0000000000000 : f64
  %a = memref.alloc(%n, %n) : !rows
  %b = memref.alloc(%n, %n) : !rows
  affine.for %i = 0 to 67 {
    affine.for %j = 0 to 67 {
      %difference = arith.subi %i, %j : index
      %wide = arith.index_cast %difference : index to i64
      %x = arith.sitofp %wide : i64 to f64
      affine.store %one, %a[%i, %j] : !rows
      affine.store %x, %b[%i, %j] : !rows
    }
  }
  %which = arith.constant 5 : i32
  func.call @feclearexcept(%which) : (i32) -> i32
  func.call @scaled(%n, %a, %huge) : (index, !rows, f64) -> ()
  func.call @scaled_by_rest(%n, %a, %huge) : (index, !rows, f64) -> ()
  func.call @guarded(%n, %a, %b, %huge) : (index, !rows, !rows, f64) -> ()
  func.call @scaled_if_positive(%n, %a, %b, %huge) : (index, !rows, !rows, f64) -> ()
  func.call @averaged(%n, %none, %a, %zero) : (index, index, !rows, f64) -> ()
  %raised = func.call @fetestexcept(%which) : (i32) -> i32
  %result = arith.extui %raised : i32 to i64
  return %result : i64
}
