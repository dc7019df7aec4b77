//! Arrays whose rows are not evenly spaced: their addresses, and the test that the rows of tables lie apart.
//!
//! ```text
//! list = [a[i], a[i] + m) for each row i of a,  and [b, b + n)
//! sort the list by first address
//! valid = no interval that is written meets another
//! ```

use doall::tree::Expr;
use doall::validity::Reach;
use inkwell::IntPredicate;
use inkwell::IntPredicate::{SGE, SGT, SLT};
use inkwell::values::{IntValue, PointerValue};

use super::arithmetic::Arithmetic;
use super::code::{Built, Code, constant};
use super::job::Job;
use super::values::Values;
use crate::extract::{RowStarts, RowTable};

/// The words of an interval in memory: its first byte, the byte after its last, and the latter again if it is written.
type Interval<'ctx> = [IntValue<'ctx>; 3];
const INTERVAL_BYTES: i64 = 24;

/// More intervals than this are not worth a try.
const MOST_INTERVALS: i128 = 1 << 32;

/// The address of a row.
pub fn row_address<'ctx>(
    code: &Code<'ctx>,
    table: &RowTable,
    values: &Values<'ctx>,
    row: IntValue<'ctx>,
) -> Built<PointerValue<'ctx>> {
    let (builder, base) = (&code.builder, values.bases[table.array.0 as usize].expect("the array is in memory"));
    let times = |factor: i64| builder.build_int_mul(row, constant(code.i64(), factor), "");
    match table.starts {
        RowStarts::Listed { entry_bytes, field } => {
            let field = code.offset(code.offset(base, times(entry_bytes)?)?, constant(code.i64(), field))?;
            Ok(code.load(code.pointer().into(), field, 1)?.into_pointer_value())
        }
        RowStarts::Packed { curve, pitch, start } => {
            let slope = builder.build_int_add(times(curve.into())?, values.params[pitch as usize], "")?;
            code.offset(code.offset(base, values.params[start as usize])?, builder.build_int_mul(slope, row, "")?)
        }
    }
}

/// An `i64` on the stack.
#[derive(Clone, Copy)]
struct Variable<'ctx>(PointerValue<'ctx>);

struct Checker<'a, 'ctx> {
    job: &'a Job<'a, 'ctx>,
    code: &'a Code<'ctx>,
    values: &'a Values<'ctx>,
}

/// Computes whether no row or array that is written shares a byte with another, by sorting them all by address. The
/// answer is no if there is no memory for that. The program must be known to be valid otherwise.
pub fn lie_apart<'ctx>(job: &Job<'_, 'ctx>, code: &Code<'ctx>, values: &Values<'ctx>) -> Built<IntValue<'ctx>> {
    let (checker, builder, reaches) = (Checker { job, code, values }, &code.builder, &job.extracted.rows.reaches);
    let count = |reach: &Reach| match reach.rows.as_ref().map(|rows| rows.range.clone()) {
        Some([start, end]) => (end - start).max(Expr::Constant(0)),
        None => Expr::Constant(1),
    };
    let capacity = reaches.iter().fold(Expr::Constant(0), |sum, reach| sum + count(reach));
    let capacity = checker.integer(&capacity.min(Expr::Constant(MOST_INTERVALS)))?;
    let no = constant(code.context.bool_type(), false).into();
    let answer = code.value_if(checker.compare(SLT, capacity, checker.number(MOST_INTERVALS))?, "rows", no, || {
        let list = code.malloc(builder.build_int_mul(capacity, checker.number(INTERVAL_BYTES), "")?)?;
        code.value_if(builder.build_is_not_null(list, "")?, "rows.listed", no, || {
            let length = checker.variable(checker.number(0))?;
            reaches.iter().try_for_each(|reach| checker.list(reach, list, length))?;
            let length = checker.get(length)?;
            checker.sort(list, length)?;
            let apart = checker.sweep(list, length)?;
            code.free(list)?;
            Ok(apart.into())
        })
    });
    Ok(answer?.into_int_value())
}

impl<'ctx> Checker<'_, 'ctx> {
    fn number(&self, value: impl Into<i128>) -> IntValue<'ctx> {
        constant(self.code.i64(), value)
    }

    fn compare(&self, order: IntPredicate, left: IntValue<'ctx>, right: IntValue<'ctx>) -> Built<IntValue<'ctx>> {
        self.code.builder.build_int_compare(order, left, right, "")
    }

    /// Computes in 128 bits, with `row` as the only index.
    fn wide<T>(&self, row: IntValue<'ctx>, compute: impl FnOnce(&Arithmetic<'_, 'ctx>) -> T) -> T {
        let (code, ty) = (self.code, self.code.context.i128_type());
        let leaf = |leaf: &Expr| match leaf {
            Expr::Index(_) => code.builder.build_int_s_extend(row, ty, ""),
            other => self.values.leaf(code, ty, other),
        };
        compute(&Arithmetic { code, ty, fits: false, leaf: &leaf })
    }

    fn integer(&self, expr: &Expr) -> Built<IntValue<'ctx>> {
        self.code.builder.build_int_truncate(self.wide(self.number(0), |wide| wide.value(expr))?, self.code.i64(), "")
    }

    fn variable(&self, first: IntValue<'ctx>) -> Built<Variable<'ctx>> {
        let variable = Variable(self.code.at_function_start().builder.build_alloca(self.code.i64(), "")?);
        self.set(variable, first).map(|()| variable)
    }

    fn get(&self, variable: Variable<'ctx>) -> Built<IntValue<'ctx>> {
        Ok(self.code.builder.build_load(self.code.i64(), variable.0, "")?.into_int_value())
    }

    fn set(&self, variable: Variable<'ctx>, value: IntValue<'ctx>) -> Built<()> {
        self.code.builder.build_store(variable.0, value).map(drop)
    }

    /// `for (value = first; goes_on(value); value = body(value))`. Returns the last value.
    fn repeat(
        &self,
        first: IntValue<'ctx>,
        goes_on: impl FnOnce(IntValue<'ctx>) -> Built<IntValue<'ctx>>,
        body: impl FnOnce(IntValue<'ctx>) -> Built<IntValue<'ctx>>,
    ) -> Built<IntValue<'ctx>> {
        let (code, variable) = (self.code, self.variable(first)?);
        let header = code.block("rows.loop");
        code.go_to(header)?;
        let value = self.get(variable)?;
        let after = code.enter_if(goes_on(value)?, "rows.step")?;
        self.set(variable, body(value)?)?;
        code.go_to(header)?;
        code.builder.position_at_end(after);
        Ok(value)
    }

    fn count(&self, [start, end]: [IntValue<'ctx>; 2], body: impl FnOnce(IntValue<'ctx>) -> Built<()>) -> Built<()> {
        let step = |index| body(index).and_then(|()| self.code.builder.build_int_add(index, self.number(1), ""));
        self.repeat(start, |index| self.compare(SLT, index, end), step).map(drop)
    }

    fn word(&self, list: PointerValue<'ctx>, position: IntValue<'ctx>, word: i64) -> Built<Variable<'ctx>> {
        let interval =
            self.code.offset(list, self.code.builder.build_int_mul(position, self.number(INTERVAL_BYTES), "")?)?;
        self.code.offset(interval, self.number(8 * word)).map(Variable)
    }

    fn read(&self, list: PointerValue<'ctx>, position: IntValue<'ctx>) -> Built<Interval<'ctx>> {
        let word = |word| self.get(self.word(list, position, word)?);
        Ok([word(0)?, word(1)?, word(2)?])
    }

    fn write(&self, list: PointerValue<'ctx>, position: IntValue<'ctx>, interval: Interval<'ctx>) -> Built<()> {
        (0..).zip(interval).try_for_each(|(word, value)| self.set(self.word(list, position, word)?, value))
    }

    /// Appends the intervals of one array. Only the entries of a table that the original loops read are read.
    fn list(&self, reach: &Reach, list: PointerValue<'ctx>, length: Variable<'ctx>) -> Built<()> {
        let (code, builder) = (self.code, &self.code.builder);
        let base = self.values.bases[reach.array.0 as usize].expect("the array is in memory");
        let offsets = [self.integer(&reach.bytes[0])?, self.integer(&reach.bytes[1])?];
        let append = |pointer: PointerValue<'ctx>| {
            let address = code.freeze(builder.build_ptr_to_int(pointer, code.i64(), "")?.into()).into_int_value();
            let (start, end) =
                (builder.build_int_add(address, offsets[0], "")?, builder.build_int_add(address, offsets[1], "")?);
            let position = self.get(length)?;
            self.write(list, position, [start, end, if reach.written { end } else { self.number(i64::MIN) }])?;
            self.set(length, builder.build_int_add(position, self.number(1), "")?)
        };
        let Some(rows) = &reach.rows else { return append(base) };
        let table = self.job.table(reach.array).expect("an array with rows has a table");
        self.count([self.integer(&rows.range[0])?, self.integer(&rows.range[1])?], |row| {
            let after = code.enter_if(self.wide(row, |wide| wide.test(&rows.is_used))?, "row")?;
            append(row_address(code, table, self.values, row)?)?;
            code.go_to(after).map(drop)
        })
    }

    /// Shell's sort, which needs no further function and is quick on rows that were allocated in order.
    fn sort(&self, list: PointerValue<'ctx>, length: IntValue<'ctx>) -> Built<()> {
        let (code, builder) = (self.code, &self.code.builder);
        let pass = |wider| {
            // Each gap is about a quarter of the one before, and odd, so the last is 1.
            let gap =
                builder.build_or(builder.build_right_shift(wider, self.number(2), false, "")?, self.number(1), "")?;
            self.count([gap, length], |position| {
                let moved = self.read(list, position)?;
                let before = |hole| builder.build_int_sub(hole, gap, "");
                let goes_on = |hole| {
                    let is_later = || Ok(self.compare(SGT, self.read(list, before(hole)?)?[0], moved[0])?.into());
                    let no = constant(code.context.bool_type(), false).into();
                    Ok(code.value_if(self.compare(SGE, hole, gap)?, "rows.before", no, is_later)?.into_int_value())
                };
                let shift = |hole| self.write(list, hole, self.read(list, before(hole)?)?).and_then(|()| before(hole));
                self.write(list, self.repeat(position, goes_on, shift)?, moved)
            })?;
            Ok(gap)
        };
        self.repeat(length, |gap| self.compare(SGT, gap, self.number(1)), pass).map(drop)
    }

    /// Whether each interval of a sorted list starts after all written ones before it have ended and, if it is written
    /// itself, after all the others.
    fn sweep(&self, list: PointerValue<'ctx>, length: IntValue<'ctx>) -> Built<IntValue<'ctx>> {
        let (code, builder, none) = (self.code, &self.code.builder, self.number(i64::MIN));
        let (any_end, written_end, clashes) =
            (self.variable(none)?, self.variable(none)?, self.variable(self.number(0))?);
        self.count([self.number(0), length], |position| {
            let [start, end, own_written_end] = self.read(list, position)?;
            let is_written = self.compare(SGT, own_written_end, none)?;
            let limit =
                builder.build_select(is_written, self.get(any_end)?, self.get(written_end)?, "")?.into_int_value();
            let clash = builder.build_int_z_extend(self.compare(SLT, start, limit)?, code.i64(), "")?;
            self.set(clashes, builder.build_or(self.get(clashes)?, clash, "")?)?;
            self.set(any_end, code.pick(SGT, self.get(any_end)?, end)?)?;
            self.set(written_end, code.pick(SGT, self.get(written_end)?, own_written_end)?)
        })?;
        self.compare(IntPredicate::EQ, self.get(clashes)?, self.number(0))
    }
}
