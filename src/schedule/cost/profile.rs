//! What the cost model needs to know of each statement. A set of loops is a mask with one bit for each depth.

use crate::normalize::{Kernel, Statement};
use crate::region::{AccessId, ArrayId, Cost, Quotient, Source, ValueId};
use crate::sets::{Affine, Var};

pub(super) struct Profile {
    /// For each of the statement's values, the loops that it changes with.
    pub varies: Vec<u32>,
    /// One for each load, then one for the store.
    pub shapes: Vec<Shape>,
    /// The loops along which the statement cannot be vectorised.
    pub scalar_only: u32,
    /// The loops that its quotients change with.
    pub staggered: u32,
    /// The size of its widest data.
    pub widest_bytes: u32,
}

/// How an access moves through memory.
pub(super) struct Shape {
    pub access: AccessId,
    pub array: ArrayId,
    pub is_local: bool,
    pub is_store: bool,
    /// For each subscript, the depth of each loop in it and the size of its coefficient.
    pub dimensions: Vec<Vec<(usize, f64)>>,
    /// The constant term of each subscript.
    pub offsets: Vec<f64>,
    /// The loops that the address changes with.
    pub varies: u32,
    /// For each depth, how many values the address moves in one iteration, if that is known.
    pub steps: Vec<Option<f64>>,
    /// The distance between neighbours in the last dimension.
    pub cell_bytes: f64,
}

impl Shape {
    fn new(kernel: &Kernel, statement: &Statement, id: AccessId, displacement: u32) -> Shape {
        let access = &kernel.region[id];
        let is_local = kernel.is_local(access.array);
        let strides: Vec<Option<f64>> =
            kernel.region[access.array].strides.iter().map(|stride| Some(stride.as_constant()? as f64)).collect();
        let size = f64::from(access.ty.bytes);
        let depths = 0..statement.site.loops.len();
        let coefficient = |form: &Affine, depth: usize| form.coefficient(statement.site.loops[depth].var()) as f64;
        let terms = |form: &Affine| {
            let mask = if is_remainder(kernel, form) { 0 } else { loops_in(kernel, statement, form) };
            depths
                .clone()
                .filter(|depth| mask & (1 << depth) != 0)
                .map(|depth| (depth, coefficient(form, depth).abs().max(1.0)))
                .collect()
        };
        let varies = access.subscripts.iter().fold(displacement, |mask, form| mask | loops_in(kernel, statement, form));
        // A scalar's storage is laid out to suit the schedule.
        let step = |depth: usize| match (is_local, displacement & (1 << depth)) {
            (true, _) => Some(f64::from(varies >> depth & 1)),
            (false, 0) => {
                let moved = access.subscripts.iter().zip(&strides).filter(|(form, _)| coefficient(form, depth) != 0.0);
                moved.map(|(form, stride)| Some(coefficient(form, depth) * (*stride)? / size)).sum()
            }
            (false, _) => None,
        };
        Shape {
            access: id,
            array: access.array,
            is_local,
            is_store: access.writes(),
            dimensions: access.subscripts.iter().map(terms).collect(),
            offsets: access.subscripts.iter().map(|form| form.constant() as f64).collect(),
            varies,
            steps: depths.clone().map(step).collect(),
            cell_bytes: strides.last().map_or(size, |stride| stride.unwrap_or(size)),
        }
    }

    /// Whether neighbouring iterations of a loop touch neighbouring values.
    pub fn is_adjacent(&self, along: Option<usize>) -> bool {
        along.and_then(|depth| *self.steps.get(depth)?).is_some_and(|step| step.abs() == 1.0)
    }

    /// Whether neighbouring iterations of a loop touch the same value or nearby ones.
    pub fn is_dense(&self, along: Option<usize>) -> bool {
        along.is_none_or(|depth| self.steps.get(depth).copied().flatten().is_some_and(|step| step.abs() <= 4.0))
    }
}

impl Profile {
    pub fn new(kernel: &Kernel, statement: &Statement) -> Profile {
        let region = &kernel.region;
        let write = &region[statement.write];
        let mut profile = Profile {
            varies: Vec::new(),
            shapes: Vec::new(),
            scalar_only: 0,
            staggered: 0,
            widest_bytes: write.ty.bytes,
        };
        for &value in &statement.values {
            let operands = kernel.operands(value).into_iter().fold(0, |mask, operand| {
                // What is computed from an accumulator changes in every iteration, though its address does not.
                let is_state = matches!(region[operand].source, Source::Loaded(load)
                    if is_variable(kernel, load) || kernel.same_cell(load, statement.write));
                mask | if is_state { u32::MAX } else { profile.varies(statement, operand) }
            });
            let (varies, vectorizable) = match &region[value].source {
                Source::Input(_) => (0, true),
                Source::Index(form) => (loops_in(kernel, statement, form), true),
                Source::Computed(operation, _) => (operands, operation.vectorizable),
                Source::Loaded(load) => {
                    let displacement = region[*load].displacement.map_or(0, |value| profile.varies(statement, value));
                    profile.shapes.push(Shape::new(kernel, statement, *load, displacement));
                    (operands | profile.shapes[profile.shapes.len() - 1].varies, true)
                }
            };
            let is_data = !matches!(region[value].source, Source::Input(_) | Source::Index(_));
            if is_data {
                profile.widest_bytes = profile.widest_bytes.max(region[value].ty.bytes);
            }
            // Truth values have no vector form in memory, but are computed in vectors all the same.
            let is_moved = matches!(region[value].source, Source::Loaded(_));
            if !vectorizable || (is_moved && !region[value].ty.vectorizable) {
                profile.scalar_only |= varies;
            }
            profile.varies.push(varies);
        }
        profile.shapes.push(Shape::new(kernel, statement, statement.write, 0));
        if !write.ty.vectorizable {
            profile.scalar_only = u32::MAX;
        }
        // A quotient is not affine in the lane.
        for var in statement.site.domain.constraints.iter().flat_map(|constraint| constraint.form.vars()) {
            if matches!(var, Var::Quotient(_)) {
                profile.staggered |= loops_in(kernel, statement, &var.into());
            }
        }
        profile.scalar_only |= profile.staggered;
        profile
    }

    pub fn varies(&self, statement: &Statement, value: ValueId) -> u32 {
        statement.values.binary_search(&value).map_or(u32::MAX, |position| self.varies[position])
    }

    pub fn write(&self) -> &Shape {
        &self.shapes[self.shapes.len() - 1]
    }
}

/// Whether a load is of a scalar that is set more than once in its life.
fn is_variable(kernel: &Kernel, load: AccessId) -> bool {
    let array = kernel.region[load].array;
    let writers = kernel.statements.iter().filter(|statement| kernel.region[statement.write].array == array);
    kernel.is_local(array) && writers.count() > 1
}

/// The cycles between an operation's operands and its result.
pub(super) fn latency(cost: Cost) -> f64 {
    match cost {
        Cost::Simple => 1.0,
        Cost::Arithmetic => 4.0,
        Cost::Division => 13.0,
        Cost::Call => 40.0,
    }
}

/// Whether a subscript goes round a few values, as `t % 2` does, so that its loops reuse the same cells.
fn is_remainder(kernel: &Kernel, form: &Affine) -> bool {
    form.terms().iter().any(|&(var, coefficient)| {
        let Var::Quotient(number) = var else { return false };
        let Quotient { dividend, divisor } = &kernel.region.quotients[number as usize];
        let rest = (form.substitute(var, &0.into()) * *divisor).plus_multiple(dividend, coefficient);
        *divisor <= 4 && rest.vars().all(Var::is_param)
    })
}

fn loops_in(kernel: &Kernel, statement: &Statement, form: &Affine) -> u32 {
    form.vars().fold(0, |mask, var| match var {
        Var::Quotient(number) => mask | loops_in(kernel, statement, &kernel.region.quotients[number as usize].dividend),
        _ => mask | statement.depth_of(var).map_or(0, |depth| 1 << depth),
    })
}
