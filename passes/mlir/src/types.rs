//! The sizes and layouts of MLIR's types, as they are once lowered to LLVM with a 64-bit `index`.

use melior::ir::r#type::{IntegerType, MemRefType};
use melior::ir::{AttributeLike, Type, TypeLike};
use mlir_sys::*;

/// The width of `index`, or of a signless integer of at most 64 bits.
pub fn integer_bits(ty: Type) -> Option<u32> {
    match IntegerType::try_from(ty) {
        Ok(integer) => Some(integer.width()).filter(|bits| integer.is_signless() && (1..=64).contains(bits)),
        Err(_) => ty.is_index().then_some(64),
    }
}

/// The sizes of a vector or a ranked memref, and none for any other type.
pub fn shape(ty: Type) -> Vec<i64> {
    if !ty.is_vector() && !ty.is_mem_ref() {
        return Vec::new();
    }
    // SAFETY: the type is shaped and ranked.
    unsafe {
        (0..mlirShapedTypeGetRank(ty.to_raw())).map(|at| mlirShapedTypeGetDimSize(ty.to_raw(), at as isize)).collect()
    }
}

/// The element of a shaped type, or else the type itself.
pub fn element(ty: Type<'_>) -> Type<'_> {
    // SAFETY: the type is shaped.
    if ty.is_shaped() { unsafe { Type::from_raw(mlirShapedTypeGetElementType(ty.to_raw())) } } else { ty }
}

/// The bytes from one cell of an array of the type to the next, if it is a number or a plain vector of numbers.
pub fn bytes(ty: Type) -> Option<u32> {
    let whole_bytes = |bits: u32| Some(bits.div_ceil(8).next_power_of_two()).filter(|&bytes| bits > 0 && bytes <= 16);
    if let Ok(integer) = IntegerType::try_from(ty) {
        whole_bytes(integer.width())
    } else if ty.is_index() {
        Some(8)
    } else if ty.is_float() {
        whole_bytes(ty.float_width())
    } else if ty.is_complex() {
        // SAFETY: the type is complex.
        Some(2 * bytes(unsafe { Type::from_raw(mlirComplexTypeGetElementType(ty.to_raw())) })?)
    } else if ty.is_vector() && !ty.is_scalable_vector() {
        let [lanes @ 1..=1024] = shape(ty)[..] else { return None };
        Some((lanes as u32 * bytes(element(ty))?).next_power_of_two())
    } else {
        None
    }
}

/// Whether a vector of the type lies in memory as an array of it does.
pub fn packs_in_vectors(ty: Type) -> bool {
    matches!(integer_bits(ty), Some(8 | 16 | 32 | 64)) || ty.is_f32() || ty.is_f64()
}

/// The attribute for zero in a type of numbers or of vectors.
pub fn zero(ty: Type) -> String {
    let number = if element(ty).is_float() { "0.0" } else { "0" };
    if ty.is_vector() { format!("dense<{number}> : {ty}") } else { format!("{number} : {ty}") }
}

/// Where the cells of a memref lie, in elements. Each number may be [`crate::ir::DYNAMIC`].
pub struct Layout {
    pub strides: Vec<i64>,
    pub offset: i64,
    /// Whether each stride is the product of the sizes after it.
    pub row_major: bool,
}

/// The layout of a ranked memref, if it has strides.
pub fn layout(ty: Type) -> Option<Layout> {
    let memref = MemRefType::try_from(ty).ok()?;
    if !memref.layout().is_affine_map() && !is_strided(memref) {
        return None;
    }
    let (mut strides, mut offset) = (vec![0; shape(ty).len()], 0);
    // SAFETY: the type is a ranked memref, and there is room for a stride in each dimension.
    let found = unsafe { mlirMemRefTypeGetStridesAndOffset(ty.to_raw(), strides.as_mut_ptr(), &mut offset) };
    let row_major = memref.layout().is_affine_map() && memref.affine_map().is_identity();
    (found.value != 0).then_some(Layout { strides, offset, row_major })
}

fn is_strided(memref: MemRefType) -> bool {
    // SAFETY: the context owns the attribute.
    unsafe { mlirAttributeIsAStridedLayout(memref.layout().to_raw()) }
}
