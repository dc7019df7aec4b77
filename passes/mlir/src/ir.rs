//! Handles to operations and values, with the queries that melior lacks.
//!
//! A handle is valid until its operation is erased, which only [`Op::erase`] does.

use std::hash::{Hash, Hasher};
use std::iter::successors;

use doall::report::{HostLoop, Origin};
use melior::StringRef;
use melior::ir::attribute::{ArrayAttribute, DenseI32ArrayAttribute, DenseI64ArrayAttribute, DictionaryAttribute};
use melior::ir::attribute::{IntegerAttribute, StringAttribute};
use melior::ir::block::BlockArgument;
use melior::ir::operation::{OperationLike, OperationResult};
use melior::ir::{AffineExpr, AffineMap, Attribute, AttributeLike, BlockLike, BlockRef, Location, Operation};
use melior::ir::{OperationRef, RegionLike, Type, Value, ValueLike};
use mlir_sys::*;

use crate::shim::{self, DoallEffects, DoallSeverity};
use crate::types;

/// An operation in a block.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Op<'c>(pub OperationRef<'c, 'c>);

/// A result or a block's argument.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Val<'c>(pub Value<'c, 'c>);

pub type Block<'c> = BlockRef<'c, 'c>;

/// What stands for a size, stride or offset that is not known at compile time.
pub const DYNAMIC: i64 = i64::MIN;

/// The predicates of `arith.cmpi`, by number.
pub const PREDICATES: [&str; 10] = ["eq", "ne", "slt", "sle", "sgt", "sge", "ult", "ule", "ugt", "uge"];

impl Hash for Op<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.raw().ptr.hash(state);
    }
}

impl Hash for Val<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.to_raw().ptr.hash(state);
    }
}

pub fn operations(block: Block<'_>) -> impl Iterator<Item = Op<'_>> {
    successors(block.first_operation().map(Op), |op| op.0.next_in_block().map(Op))
}

pub fn arguments(block: Block<'_>) -> Vec<Val<'_>> {
    (0..block.argument_count()).filter_map(|at| block.argument(at).ok()).map(|argument| Val(argument.into())).collect()
}

/// The place in a file that a location names, looking through names, fusions and inlining.
fn place(location: Location) -> Option<Location> {
    if location.is_file_line_col_range() {
        Some(location).filter(|found| found.file_line_col_range_start_line() != 0)
    } else if location.is_name() {
        place(location.name_child_location())
    } else if location.is_call_site() {
        place(location.call_site_callee())
    } else if location.is_fused() {
        (0..location.fused_num_locations()).find_map(|at| place(location.fused_location(at)))
    } else {
        None
    }
}

impl<'c> Op<'c> {
    fn raw(self) -> MlirOperation {
        self.0.to_raw()
    }

    pub fn name(self) -> &'c str {
        // SAFETY: the context owns the name.
        let name = unsafe { StringRef::from_raw(mlirIdentifierStr(mlirOperationGetName(self.raw()))) };
        name.as_str().unwrap_or("")
    }

    pub fn location(self) -> Location<'c> {
        self.0.location()
    }

    pub fn line(self) -> u32 {
        place(self.location()).map_or(0, |found| found.file_line_col_range_start_line() as u32)
    }

    /// Where it is written, for the report.
    pub fn locate(self) -> HostLoop {
        let origin = place(self.location()).map(|found| Origin {
            file: found.file_line_col_range_filename().as_string_ref().as_str().unwrap_or("").to_owned(),
            column: found.file_line_col_range_start_column() as u32,
        });
        HostLoop { key: self.raw().ptr.addr(), line: self.line(), origin: origin.unwrap_or_default() }
    }

    /// The name of the source file, if the location has one.
    pub fn file(self) -> Option<String> {
        let location = Some(self.location()).filter(Location::is_file_line_col_range)?;
        Some(location.file_line_col_range_filename().as_string_ref().as_str().ok()?.to_owned())
    }

    pub fn operands(self) -> Vec<Val<'c>> {
        self.0.operands().map(Val).collect()
    }

    pub fn operand(self, at: usize) -> Val<'c> {
        Val(self.0.operand(at).expect("the verifier has counted the operands"))
    }

    /// The operands in the groups that `operandSegmentSizes` gives.
    pub fn operand_groups(self) -> Vec<Vec<Val<'c>>> {
        let mut operands = self.operands().into_iter();
        self.integers("operandSegmentSizes")
            .iter()
            .map(|&size| operands.by_ref().take(size as usize).collect())
            .collect()
    }

    pub fn results(self) -> Vec<Val<'c>> {
        self.0.results().map(|result| Val(result.into())).collect()
    }

    pub fn result(self) -> Val<'c> {
        self.results()[0]
    }

    pub fn has_regions(self) -> bool {
        self.0.region_count() > 0
    }

    /// The first block of a region, unless that is empty.
    pub fn body(self, region: usize) -> Option<Block<'c>> {
        self.0.region(region).ok()?.first_block()
    }

    /// The blocks of all its regions.
    pub fn blocks(self) -> Vec<Block<'c>> {
        let regions = 0..self.0.region_count();
        regions.flat_map(|region| successors(self.body(region), |block| block.next_in_region())).collect()
    }

    /// The operation and all inside it, in the order of the text.
    pub fn descendants(self) -> Vec<Op<'c>> {
        let (mut found, mut pending) = (Vec::new(), vec![self]);
        while let Some(op) = pending.pop() {
            found.push(op);
            let first = pending.len();
            pending.extend(op.blocks().into_iter().flat_map(operations));
            pending[first..].reverse();
        }
        found
    }

    pub fn parent(self) -> Option<Op<'c>> {
        self.0.parent_operation().map(Op)
    }

    pub fn attribute(self, name: &str) -> Option<Attribute<'c>> {
        self.0.attribute(name).ok()
    }

    pub fn integer(self, name: &str) -> Option<i64> {
        integer(self.attribute(name)?)
    }

    pub fn string(self, name: &str) -> Option<&'c str> {
        Some(StringAttribute::try_from(self.attribute(name)?).ok()?.value())
    }

    /// An attribute that is a list of integers in any of MLIR's spellings, or no integers.
    pub fn integers(self, name: &str) -> Vec<i64> {
        self.attribute(name).map(integers).unwrap_or_default()
    }

    /// An attribute that is a list of lists of integers.
    pub fn integer_lists(self, name: &str) -> Vec<Vec<i64>> {
        self.attribute(name).map(elements).unwrap_or_default().into_iter().map(integers).collect()
    }

    /// An attribute that is a list of truth values.
    pub fn flags(self, name: &str) -> Vec<bool> {
        self.integers(name).into_iter().map(|flag| flag != 0).collect()
    }

    pub fn map(self, name: &str) -> AffineMap<'c> {
        let attribute = self.attribute(name).filter(Attribute::is_affine_map).expect("the verifier has seen the map");
        // SAFETY: the attribute holds a map.
        unsafe { AffineMap::from_raw(mlirAffineMapAttrGetValue(attribute.to_raw())) }
    }

    /// The number of dimensions of an `affine.if`'s set, and its constraints, each with whether it is an equation.
    pub fn condition(self) -> (usize, Vec<(AffineExpr<'c>, bool)>) {
        let set = self.attribute("condition").filter(Attribute::is_integer_set).expect("the verifier has seen the set");
        // SAFETY: the attribute holds a set, and each position is below its number of constraints.
        unsafe {
            let set = mlirIntegerSetAttrGetValue(set.to_raw());
            let constraint = |at| {
                (AffineExpr::from_raw(mlirIntegerSetGetConstraint(set, at)), mlirIntegerSetIsConstraintEq(set, at))
            };
            (
                mlirIntegerSetGetNumDims(set) as usize,
                (0..mlirIntegerSetGetNumConstraints(set)).map(constraint).collect(),
            )
        }
    }

    /// Whether a function's argument has an attribute.
    pub fn argument_has(self, argument: usize, name: &str) -> bool {
        let own = self.attribute("arg_attrs").and_then(|all| elements(all).get(argument).copied());
        own.and_then(|own| DictionaryAttribute::try_from(own).ok()?.element_by_name(name)).is_some()
    }

    pub fn effects(self) -> DoallEffects {
        // MLIR lets these run anywhere, although they are lowered to divisions that may fault.
        let divides_by_value = match self.name() {
            "affine.apply" | "affine.min" | "affine.max" => {
                let map = self.map("map");
                (0..map.result_count()).filter_map(|at| map.result(at).ok()).any(has_variable_divisor)
            }
            "affine.delinearize_index" => self.0.operand_count() > 1,
            _ => false,
        };
        if divides_by_value {
            return DoallEffects::DoallEffectFree;
        }
        // SAFETY: the operation is live.
        unsafe { shim::doall_effects(self.raw()) }
    }

    pub fn is_elementwise(self) -> bool {
        // SAFETY: the operation is live.
        unsafe { shim::doall_is_elementwise(self.raw()) }
    }

    pub fn is_loop(self) -> bool {
        // SAFETY: the operation is live.
        unsafe { shim::doall_is_loop(self.raw()) }
    }

    pub fn is_function(self) -> bool {
        // SAFETY: the operation is live.
        unsafe { shim::doall_is_function(self.raw()) }
    }

    /// Whether this `memref.subview` drops a dimension of its source.
    pub fn drops(self, dimension: usize) -> bool {
        assert!(self.name() == "memref.subview" && dimension < types::shape(self.operand(0).ty()).len());
        // SAFETY: it is a subview, whose source has that dimension.
        unsafe { shim::doall_subview_drops(self.raw(), dimension as u32) }
    }

    /// What the verifier finds wrong with the operation, or with one inside it.
    pub fn complaint(self) -> Option<&'c str> {
        // SAFETY: the operation is live, and the context owns the attribute.
        let complaint = unsafe { Attribute::from_option_raw(shim::doall_verify(self.raw())) }?;
        Some(StringAttribute::try_from(complaint).map_or("", |text| text.value()))
    }

    pub fn diagnose(self, severity: DoallSeverity, message: &str) {
        // SAFETY: the context owns the location, and the text outlives the call.
        unsafe { shim::doall_diagnose(self.location().to_raw(), severity, StringRef::new(message).to_raw()) }
    }

    pub fn set_attribute(self, name: &str, attribute: Attribute<'c>) {
        // SAFETY: the operation is live, and the context owns the attribute.
        unsafe { mlirOperationSetAttributeByName(self.raw(), StringRef::new(name).to_raw(), attribute.to_raw()) }
    }

    pub fn remove_attribute(self, name: &str) {
        // SAFETY: the operation is live.
        unsafe { mlirOperationRemoveAttributeByName(self.raw(), StringRef::new(name).to_raw()) };
    }

    pub fn set_location(self, location: Location<'c>) {
        // SAFETY: the operation is live, and the context owns the location.
        unsafe { mlirOperationSetLocation(self.raw(), location.to_raw()) }
    }

    pub fn set_operand(self, at: usize, value: Val<'c>) {
        assert!(at < self.0.operand_count());
        // SAFETY: the operation has that operand.
        unsafe { mlirOperationSetOperand(self.raw(), at as isize, value.0.to_raw()) }
    }

    pub fn copy(self) -> Operation<'c> {
        // SAFETY: the clone is new, so it has no other owner.
        unsafe { Operation::from_raw(mlirOperationClone(self.raw())) }
    }

    pub fn move_before(self, other: Op<'c>) {
        // SAFETY: both operations are in blocks.
        unsafe { mlirOperationMoveBefore(self.raw(), other.raw()) }
    }

    /// Destroys an operation whose results have no use. No handle to it, or to anything in it, may be used again.
    pub fn erase(self) {
        assert!(self.results().iter().all(|result| result.uses().is_empty()), "an operation in use is erased");
        // SAFETY: nothing in the IR refers to the operation.
        unsafe { mlirOperationDestroy(self.raw()) }
    }
}

impl<'c> Val<'c> {
    pub fn ty(self) -> Type<'c> {
        self.0.r#type()
    }

    /// The operation whose result it is.
    pub fn definition(self) -> Option<Op<'c>> {
        OperationResult::try_from(self.0).ok().map(|result| Op(result.owner()))
    }

    /// The function whose argument it is, and its position.
    pub fn as_argument(self) -> Option<(Op<'c>, usize)> {
        let position = BlockArgument::try_from(self.0).ok()?.argument_number();
        // SAFETY: the value is a block's argument.
        let block: Block<'c> = unsafe { BlockRef::from_raw(mlirBlockArgumentGetOwner(self.0.to_raw())) };
        let function = block.parent_operation().map(Op).filter(|op| op.is_function() && op.body(0) == Some(block))?;
        Some((function, position))
    }

    /// The name that its location gives it.
    pub fn given_name(self) -> Option<String> {
        let location = Some(self.0.location()).filter(Location::is_name)?;
        Some(location.name_value().as_string_ref().as_str().ok()?.to_owned())
    }

    pub fn constant(self) -> Option<i64> {
        self.definition().filter(|op| matches!(op.name(), "arith.constant" | "index.constant"))?.integer("value")
    }

    /// The memref of which it is a view.
    pub fn view_source(self) -> Option<Val<'c>> {
        // SAFETY: the value is live, and so is the operand that comes back unless it is null.
        unsafe {
            let source = shim::doall_view_source(self.0.to_raw());
            (!source.ptr.is_null()).then(|| Val(Value::from_raw(source)))
        }
    }

    /// Each operation that uses it, with the operand's position.
    pub fn uses(self) -> Vec<(Op<'c>, usize)> {
        let mut uses = Vec::new();
        // SAFETY: the list of uses does not change during the walk, which stops at its null end.
        unsafe {
            let mut next = mlirValueGetFirstUse(self.0.to_raw());
            while !mlirOpOperandIsNull(next) {
                let user = OperationRef::from_raw(mlirOpOperandGetOwner(next));
                uses.push((Op(user), mlirOpOperandGetOperandNumber(next) as usize));
                next = mlirOpOperandGetNextUse(next);
            }
        }
        uses
    }
}

fn has_variable_divisor(expr: AffineExpr) -> bool {
    let divides = expr.is_mod() || expr.is_floor_div() || expr.is_ceil_div();
    (divides && !(expr.rhs().is_constant() && expr.rhs().constant_value() > 0))
        || (expr.is_binary() && [expr.lhs(), expr.rhs()].into_iter().any(has_variable_divisor))
}

fn integer(attribute: Attribute) -> Option<i64> {
    let integer = IntegerAttribute::try_from(attribute).ok()?;
    types::integer_bits(attribute.r#type()).map(|_| integer.value())
}

fn elements(attribute: Attribute<'_>) -> Vec<Attribute<'_>> {
    let Ok(array) = ArrayAttribute::try_from(attribute) else { return Vec::new() };
    (0..array.len()).filter_map(|at| array.element(at).ok()).collect()
}

fn integers(attribute: Attribute) -> Vec<i64> {
    if let Ok(array) = DenseI64ArrayAttribute::try_from(attribute) {
        (0..array.len()).filter_map(|at| array.element(at).ok()).collect()
    } else if let Ok(array) = DenseI32ArrayAttribute::try_from(attribute) {
        (0..array.len()).filter_map(|at| array.element(at).ok()).map(i64::from).collect()
    } else if attribute.is_dense_int_elements() && types::integer_bits(types::element(attribute.r#type())) == Some(32) {
        let raw = attribute.to_raw();
        // SAFETY: the attribute holds this many 32-bit integers.
        unsafe {
            let count = mlirElementsAttrGetNumElements(raw) as isize;
            (0..count).map(|at| mlirDenseElementsAttrGetInt32Value(raw, at).into()).collect()
        }
    } else {
        elements(attribute).into_iter().filter_map(integer).collect()
    }
}
