//! Keeps LLVM from relating the tests before a region to the original loops.
//!
//! ```text
//! if (n >= 34) { if (launch(n / 2)) goto done; }
//! if (n > 2) the original loops, up to n / 2
//! ```
//!
//! Jump threading would skip the second test where the first has passed, and the loops would take their `n / 2` from
//! before either. LLVM would then compile them as if `n` could be negative. So the tests get an `n` of their own.

use inkwell::builder::{Builder, BuilderError};
use inkwell::intrinsics::Intrinsic;
use inkwell::values::{BasicMetadataValueEnum, BasicValueEnum};

use crate::host::module_of;

/// The same value at no cost. If it is an integer, no pass sees through it, unless it comes to be a constant.
pub fn veiled<'ctx>(
    builder: &Builder<'ctx>,
    value: BasicValueEnum<'ctx>,
) -> Result<BasicValueEnum<'ctx>, BuilderError> {
    if !value.is_int_value() || value.into_int_value().is_const() {
        return Ok(value);
    }
    let function =
        builder.get_insert_block().and_then(|block| block.get_parent()).expect("the builder is in a function");
    let call = |name: &str, arguments: &[BasicMetadataValueEnum<'ctx>]| {
        let declared =
            Intrinsic::find(name).and_then(|it| it.get_declaration(&module_of(function), &[value.get_type()]));
        let call = builder.build_call(declared.expect("LLVM has the intrinsic"), arguments, "")?;
        Ok::<_, BuilderError>(call.try_as_basic_value().unwrap_basic())
    };
    // Code generation drops the second call. Expecting a value that is no constant says nothing about any branch.
    let (is_known, hidden) = (call("llvm.is.constant", &[value.into()])?, call("llvm.expect", &[value.into(); 2])?);
    builder.build_select(is_known.into_int_value(), value, hidden, "")
}
