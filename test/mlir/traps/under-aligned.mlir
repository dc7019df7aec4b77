// The accesses say that the cells are aligned to 4 bytes only, and they are no better aligned.
!cells = memref<64x64xvector<4xf32>>
func.func @kernel(%a: !cells) attributes {no_inline} {
  %c0 = arith.constant 0 : index
  %c1 = arith.constant 1 : index
  %n = arith.constant 64 : index
  %one = arith.constant dense<1.0> : vector<4xf32>
  scf.for %i = %c0 to %n step %c1 {
    scf.for %j = %c0 to %n step %c1 {
      %x = memref.load %a[%j, %i] {alignment = 4} : !cells
      %y = arith.addf %x, %one : vector<4xf32>
      memref.store %y, %a[%j, %i] {alignment = 4} : !cells
    }
  }
  return
}

memref.global "private" @bytes : memref<70000xi8> = dense<0> {alignment = 64}
memref.global "private" @shift : memref<index> = dense<4>

func.func @main() -> i64 {
  %c0 = arith.constant 0 : index
  %bytes = memref.get_global @bytes : memref<70000xi8>
  %where = memref.get_global @shift : memref<index>
  %shift = memref.load %where[] : memref<index>
  %a = memref.view %bytes[%shift][] : memref<70000xi8> to !cells
  func.call @kernel(%a) : (!cells) -> ()
  %v = memref.load %a[%c0, %c0] {alignment = 4} : !cells
  %x = vector.extract %v[0] : f32 from vector<4xf32>
  %r = arith.fptosi %x : f32 to i64
  return %r : i64
}
