//! Building a region, in the order of its text.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use doall::region::{
    Access, AccessId, Array, ArrayId, Cost, Loop, LoopId, MAX_NESTING, Node, Operation, Param, Quotient, Region,
    Source, Storage, Stride, Type, Value, ValueId,
};
use doall::sets::Affine;

use crate::DOALL_NONE;
use crate::boundary::{DoallStatus, Failure, call, given, invalid, put, slice, string};
use crate::forms::{DoallAffine, DoallConstraint, constraints, form, forms};

/// A region under construction. Its rules are checked when it is analysed or optimised.
#[derive(Default)]
pub struct DoallRegion {
    region: Region,
    /// The loops and guards that have not ended, outermost first.
    open: Vec<Node>,
}

/// A scalar type of the caller's.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct DoallType {
    /// The caller's own number for it.
    pub handle: u32,
    /// The bytes that a value takes in memory, at most 2^30.
    pub bytes: u32,
    /// Whether the caller has vectors of it.
    pub vectorizable: bool,
}

/// A distance in bytes: a constant times a product of forms in parameters.
#[repr(C)]
pub struct DoallStride {
    pub bytes: i64,
    pub factors: *const DoallAffine,
    pub factor_count: usize,
}

/// A loop whose index rises by one from the greatest lower bound to the least upper bound, both included.
#[repr(C)]
pub struct DoallLoop {
    /// The name of the source's counter, or null.
    pub name: *const c_char,
    pub line: u32,
    pub lower: *const DoallAffine,
    pub lower_count: usize,
    pub upper: *const DoallAffine,
    pub upper_count: usize,
    /// The source's counter is `start + step * index`, and distances are given in it. A null `start` is 0.
    pub start: *const DoallAffine,
    /// A step of 0 is taken as 1.
    pub step: i64,
}

/// Where a load or a store goes.
#[repr(C)]
pub struct DoallAccess {
    pub line: u32,
    pub array: u32,
    /// One for each of the array's strides.
    pub subscripts: *const DoallAffine,
    pub subscript_count: usize,
    /// Null, or the number of a truth value without which the access does not happen.
    pub predicate: *const u32,
    /// Null, or for a load the number of a 64-bit value: bytes that are added to the address.
    pub displacement: *const u32,
}

/// Roughly what an operation costs.
#[repr(C)]
pub enum DoallCost {
    /// Integer addition, logic, comparison, selection.
    Simple = 0,
    /// Floating-point addition and multiplication, integer multiplication.
    Arithmetic = 1,
    /// Division, remainder and square root.
    Division = 2,
    /// A call to a pure function.
    Call = 3,
}

/// An operation of the caller's with no side effect.
#[repr(C)]
pub struct DoallOperation {
    /// The caller's own number for it.
    pub handle: u32,
    /// A `DoallCost`.
    pub cost: u32,
    /// Whether the caller can apply it to whole vectors, with no fault whatever the lanes hold.
    pub vectorizable: bool,
    /// Whether it has two operands, and its uses may be regrouped and reordered.
    pub reduction: bool,
}

impl TryFrom<DoallType> for Type {
    type Error = Failure;

    fn try_from(DoallType { handle, bytes, vectorizable }: DoallType) -> Result<Self, Failure> {
        Ok(Self { handle, bytes: size(bytes)?, vectorizable })
    }
}

/// The size of a type or a cell, if it leaves room for rounding up to a power of two.
fn size(bytes: u32) -> Result<u32, Failure> {
    if bytes > 1 << 30 { Err(invalid(format!("a size of {bytes} bytes is more than 2^30"))) } else { Ok(bytes) }
}

impl From<Type> for DoallType {
    fn from(Type { handle, bytes, vectorizable }: Type) -> Self {
        Self { handle, bytes, vectorizable }
    }
}

/// Appends `item`, and gives its number.
fn add<T>(list: &mut Vec<T>, item: T) -> u32 {
    list.push(item);
    u32::try_from(list.len() - 1).unwrap_or(DOALL_NONE)
}

impl DoallRegion {
    /// The region, if it is complete and keeps the rules.
    pub(crate) fn finished(&self) -> Result<&Region, Failure> {
        let malformed = |message| Failure(DoallStatus::InvalidRegion, message);
        if !self.open.is_empty() {
            return Err(malformed("a loop or guard is still open; close it with doall_region_end".into()));
        }
        self.region.validate().map_err(|fault| malformed(fault.to_string()))?;
        Ok(&self.region)
    }

    fn append(&mut self, node: Node) {
        match self.open.last_mut() {
            Some(Node::Loop(_, body) | Node::Guard(_, body)) => body.push(node),
            _ => self.region.body.push(node),
        }
    }

    fn begin(&mut self, node: Node) -> Result<(), Failure> {
        if self.open.len() >= MAX_NESTING {
            return Err(invalid(format!("more than {MAX_NESTING} loops and guards would be open")));
        }
        self.open.push(node);
        Ok(())
    }

    /// # Safety
    /// The pointers of `access` are null or valid.
    unsafe fn add_access(&mut self, access: &DoallAccess, ty: Type, stored: Option<ValueId>) -> Result<u32, Failure> {
        // SAFETY: the caller vouches for the pointers.
        let (subscripts, predicate, displacement) = unsafe {
            let value = |number: *const u32| number.as_ref().copied().map(ValueId);
            (
                forms(access.subscripts, access.subscript_count, "subscripts")?,
                value(access.predicate),
                value(access.displacement),
            )
        };
        let (line, array) = (access.line, ArrayId(access.array));
        let number =
            add(&mut self.region.accesses, Access { line, array, subscripts, ty, stored, predicate, displacement });
        self.append(Node::Access(AccessId(number)));
        Ok(number)
    }

    fn add_value(&mut self, ty: DoallType, source: Source) -> Result<u32, Failure> {
        Ok(add(&mut self.region.values, Value { ty: ty.try_into()?, source }))
    }
}

/// Runs a call that adds something to a region, and writes its number.
fn adding(
    region: Option<&mut DoallRegion>,
    number: Option<&mut MaybeUninit<u32>>,
    body: impl FnOnce(&mut DoallRegion) -> Result<u32, Failure>,
) -> DoallStatus {
    call(|| body(given(region, "the region")?).map(|added| put(number, added)))
}

/// An empty region in the function of this name, which may be null.
///
/// The calls that add to it number what they add from 0, each kind by itself, and write that number to their last
/// argument unless it is null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn doall_region_new(function: *const c_char) -> Box<DoallRegion> {
    // SAFETY: the caller passes null or a string.
    let function = unsafe { string(function) };
    Box::new(DoallRegion { region: Region { function, ..Region::default() }, open: Vec::new() })
}

/// Frees a region, or nothing if it is null. Analyses and programs made from it stay valid.
#[unsafe(no_mangle)]
pub extern "C" fn doall_region_free(region: Option<Box<DoallRegion>>) {
    drop(region);
}

/// Adds an integer that is fixed while the region runs, and lies from `least` to `greatest`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn doall_region_add_param(
    region: Option<&mut DoallRegion>,
    name: *const c_char,
    least: i64,
    greatest: i64,
    param: Option<&mut MaybeUninit<u32>>,
) -> DoallStatus {
    // SAFETY: the caller passes null or a string.
    adding(region, param, |it| Ok(add(&mut it.region.params, Param { name: unsafe { string(name) }, least, greatest })))
}

/// Adds a variable for `dividend / divisor`, rounded down. The divisor is positive.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn doall_region_add_quotient(
    region: Option<&mut DoallRegion>,
    dividend: Option<&DoallAffine>,
    divisor: i64,
    quotient: Option<&mut MaybeUninit<u32>>,
) -> DoallStatus {
    adding(region, quotient, |it| {
        // SAFETY: the caller passes a valid form.
        let dividend = unsafe { form(dividend, "the dividend") }?;
        Ok(add(&mut it.region.quotients, Quotient { dividend, divisor: divisor.into() }))
    })
}

/// Adds an array in memory, with a stride for each subscript, the largest first. It is taken to overlap no other.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn doall_region_add_array(
    region: Option<&mut DoallRegion>,
    name: *const c_char,
    cell_bytes: u32,
    strides: *const DoallStride,
    stride_count: usize,
    array: Option<&mut MaybeUninit<u32>>,
) -> DoallStatus {
    let stride = |stride: &DoallStride| {
        // SAFETY: the caller passes valid strides.
        let mut factors = unsafe { forms(stride.factors, stride.factor_count, "factors") }?;
        factors.sort();
        Ok(Stride { bytes: stride.bytes, factors })
    };
    adding(region, array, |it| {
        // SAFETY: the caller passes null or a string, and a list of this length.
        let (name, strides) = unsafe { (string(name), slice(strides, stride_count, "strides")?) };
        let strides = strides.iter().map(stride).collect::<Result<_, Failure>>()?;
        Ok(add(&mut it.region.arrays, Array { name, cell_bytes: size(cell_bytes)?, strides, storage: Storage::Memory }))
    })
}

/// Adds a scalar variable with no address, as an array with no subscript. Nothing outside the region sees it, and each
/// iteration of a loop around all its accesses must write it before reading it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn doall_region_add_scalar(
    region: Option<&mut DoallRegion>,
    name: *const c_char,
    ty: DoallType,
    array: Option<&mut MaybeUninit<u32>>,
) -> DoallStatus {
    adding(region, array, |it| {
        // SAFETY: the caller passes null or a string.
        let name = unsafe { string(name) };
        let scalar = Array { name, cell_bytes: ty.bytes, strides: Vec::new(), storage: Storage::Local(ty.try_into()?) };
        Ok(add(&mut it.region.arrays, scalar))
    })
}

/// Says that two arrays may overlap, so that a program must test their addresses.
#[unsafe(no_mangle)]
pub extern "C" fn doall_region_may_overlap(region: Option<&mut DoallRegion>, first: u32, second: u32) -> DoallStatus {
    adding(region, None, |it| Ok(add(&mut it.region.may_overlap, (ArrayId(first), ArrayId(second)))))
}

/// Opens a loop. What is added until the matching `doall_region_end` is its body.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn doall_region_begin_loop(
    region: Option<&mut DoallRegion>,
    header: Option<&DoallLoop>,
    number: Option<&mut MaybeUninit<u32>>,
) -> DoallStatus {
    adding(region, number, |it| {
        let header = given(header, "the loop")?;
        // SAFETY: the caller passes a loop whose pointers are null or valid.
        let (name, lower, upper, start) = unsafe {
            let lower = forms(header.lower, header.lower_count, "lower")?;
            let upper = forms(header.upper, header.upper_count, "upper")?;
            (
                string(header.name),
                lower,
                upper,
                forms(header.start, usize::from(!header.start.is_null()), "start")?.pop(),
            )
        };
        let id = LoopId(it.region.loops.len() as u32);
        let step = if header.step == 0 { 1 } else { header.step.into() };
        let counter = start.unwrap_or_default() + Affine::from(id.var()) * step;
        it.begin(Node::Loop(id, Vec::new()))?;
        if id.0 == 0 {
            it.region.line = header.line;
        }
        Ok(add(&mut it.region.loops, Loop { line: header.line, name, lower, upper, counter }))
    })
}

/// Opens code that runs only where all the conditions hold, until the matching `doall_region_end`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn doall_region_begin_guard(
    region: Option<&mut DoallRegion>,
    conditions: *const DoallConstraint,
    condition_count: usize,
) -> DoallStatus {
    call(|| {
        // SAFETY: the caller passes this many valid constraints.
        given(region, "the region")?.begin(Node::Guard(unsafe { constraints(conditions, condition_count) }?, vec![]))
    })
}

/// Closes the innermost open loop or guard.
#[unsafe(no_mangle)]
pub extern "C" fn doall_region_end(region: Option<&mut DoallRegion>) -> DoallStatus {
    call(|| {
        let region = given(region, "the region")?;
        let node = region.open.pop().ok_or_else(|| invalid("no loop or guard is open"))?;
        region.append(node);
        Ok(())
    })
}

/// Says that the model is right only if `condition` holds each time control gets here. A program proves or tests it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn doall_region_assume(
    region: Option<&mut DoallRegion>,
    condition: *const DoallConstraint,
) -> DoallStatus {
    call(|| {
        let region = given(region, "the region")?;
        // SAFETY: the caller passes null or a valid constraint.
        unsafe { constraints(condition, 1) }?.into_iter().for_each(|condition| region.append(Node::Assume(condition)));
        Ok(())
    })
}

/// Adds a load, and writes the number of its *value*. Loads and stores are numbered together, in the order added.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn doall_region_load(
    region: Option<&mut DoallRegion>,
    access: Option<&DoallAccess>,
    ty: DoallType,
    value: Option<&mut MaybeUninit<u32>>,
) -> DoallStatus {
    adding(region, value, |it| {
        // SAFETY: the caller passes a valid access.
        let load = unsafe { it.add_access(given(access, "the access")?, ty.try_into()?, None) }?;
        it.add_value(ty, Source::Loaded(AccessId(load)))
    })
}

/// Adds a store of `value`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn doall_region_store(
    region: Option<&mut DoallRegion>,
    access: Option<&DoallAccess>,
    value: u32,
) -> DoallStatus {
    adding(region, None, |it| {
        let ty = it.region.values.get(value as usize).ok_or_else(|| invalid(format!("there is no value {value}")))?.ty;
        // SAFETY: the caller passes a valid access.
        unsafe { it.add_access(given(access, "the access")?, ty, Some(ValueId(value))) }
    })
}

/// Adds a value that is constant or comes from before the region, by the caller's own number for it.
#[unsafe(no_mangle)]
pub extern "C" fn doall_region_input(
    region: Option<&mut DoallRegion>,
    handle: u32,
    ty: DoallType,
    value: Option<&mut MaybeUninit<u32>>,
) -> DoallStatus {
    adding(region, value, |it| it.add_value(ty, Source::Input(handle)))
}

/// Adds the value of an affine form, computed in 64 bits and cut down to its type.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn doall_region_index(
    region: Option<&mut DoallRegion>,
    index: Option<&DoallAffine>,
    ty: DoallType,
    value: Option<&mut MaybeUninit<u32>>,
) -> DoallStatus {
    // SAFETY: the caller passes a valid form.
    adding(region, value, |it| it.add_value(ty, Source::Index(unsafe { form(index, "the form") }?)))
}

/// Adds the result of an operation on earlier values.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn doall_region_compute(
    region: Option<&mut DoallRegion>,
    operation: DoallOperation,
    operands: *const u32,
    operand_count: usize,
    ty: DoallType,
    value: Option<&mut MaybeUninit<u32>>,
) -> DoallStatus {
    adding(region, value, |it| {
        let DoallOperation { handle, cost, vectorizable, reduction } = operation;
        let costs = [
            (DoallCost::Simple as u32, Cost::Simple),
            (DoallCost::Arithmetic as u32, Cost::Arithmetic),
            (DoallCost::Division as u32, Cost::Division),
            (DoallCost::Call as u32, Cost::Call),
        ];
        let (_, cost) = costs
            .into_iter()
            .find(|known| known.0 == cost)
            .ok_or_else(|| invalid(format!("{cost} is no DoallCost")))?;
        let operation = Operation { handle, cost, vectorizable, reduction: reduction.then_some(handle) };
        // SAFETY: the caller passes this many operands.
        let operands = unsafe { slice(operands, operand_count, "operands") }?.iter().copied().map(ValueId).collect();
        it.add_value(ty, Source::Computed(operation, operands))
    })
}
