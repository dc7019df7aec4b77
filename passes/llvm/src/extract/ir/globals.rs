//! Functions, their arguments, and global variables.

use inkwell::attributes::{Attribute, AttributeLoc};
use inkwell::values::{AsValueRef, FunctionValue};
use llvm_sys::core::*;
use llvm_sys::{LLVMLinkage, LLVMTypeKind};

use super::raw::{Ty, Value};

impl Value {
    pub fn of_function(function: FunctionValue<'_>) -> Value {
        Value(function.as_value_ref())
    }

    fn to_function<'ctx>(self) -> Option<FunctionValue<'ctx>> {
        // SAFETY: the value is a live function.
        self.is(LLVMIsAFunction).then(|| unsafe { FunctionValue::new(self.0) }).flatten()
    }

    pub fn is_argument(self) -> bool {
        self.is(LLVMIsAArgument)
    }

    /// The function of an instruction or an argument.
    pub fn function(self) -> Option<Value> {
        match self.block() {
            Some(block) => {
                // SAFETY: the block is live.
                (!block.0.is_null()).then(|| unsafe { LLVMGetBasicBlockParent(block.0) }).and_then(Value::new)
            }
            None => self.is_argument().then(|| Value(self.get(LLVMGetParamParent))),
        }
    }

    /// The place of an argument among its function's.
    pub fn position(self) -> Option<usize> {
        let function = self.function().filter(|_| self.is_argument())?.to_function()?;
        function.get_param_iter().position(|argument| argument.as_value_ref() == self.0)
    }

    /// Whether this is a function with an attribute that has no value.
    pub fn has_flag(self, name: &str) -> bool {
        let kind = Attribute::get_named_enum_kind_id(name);
        self.to_function().is_some_and(|function| function.get_enum_attribute(AttributeLoc::Function, kind).is_some())
    }

    /// The text of a function's attribute.
    pub fn attribute(self, name: &str) -> Option<String> {
        let attribute = self.to_function()?.get_string_attribute(AttributeLoc::Function, name)?;
        Some(attribute.get_string_value().to_string_lossy().into_owned())
    }

    /// Whether this is a function that its module defines.
    pub fn has_body(self) -> bool {
        self.is(LLVMIsAFunction) && self.get(LLVMIsDeclaration) == 0
    }

    /// Whether this is a function or a variable that no other module can name.
    pub fn is_local(self) -> bool {
        self.is(LLVMIsAGlobalValue)
            && matches!(self.get(LLVMGetLinkage), LLVMLinkage::LLVMInternalLinkage | LLVMLinkage::LLVMPrivateLinkage)
    }

    /// Whether this is a global variable that starts as something other than zeros.
    pub fn has_initial_value(self) -> bool {
        let initial = self.is(LLVMIsAGlobalVariable).then(|| self.get(LLVMGetInitializer));
        initial.and_then(Value::new).is_some_and(|initial| !initial.is_zero())
    }

    /// Whether this is such a variable that never changes.
    pub fn is_constant_table(self) -> bool {
        self.has_initial_value() && self.get(LLVMIsGlobalConstant) != 0
    }

    /// Whether this is a COMMON block, which flang declares as so many bytes.
    pub fn is_common_block(self) -> bool {
        let is_common = self.is(LLVMIsAGlobalVariable) && self.get(LLVMGetLinkage) == LLVMLinkage::LLVMCommonLinkage;
        // SAFETY: the value is a live global variable, and only an array is asked for the type of its elements.
        is_common
            && unsafe {
                let ty = LLVMGlobalGetValueType(self.0);
                LLVMGetTypeKind(ty) == LLVMTypeKind::LLVMArrayTypeKind && Ty(LLVMGetElementType(ty)).bits() == Some(8)
            }
    }
}
