//! How each statement of a kernel moves through memory, for the moves, the search and the cost model.
//!
//! In `c[i][j] += a[i][k] * b[k][j]` the walk of `b[k][j]` varies with `j` and `k`, and is adjacent along `j`. A set of
//! loops is a mask with one bit for each depth, here `0b110`.

use std::rc::Rc;

use super::kernel::{Borders, Kernel, Statement};
use super::region::{AccessId, ArrayId, Cost, Quotient, Source, ValueId};
use super::schedule::{Loop, Row};
use super::target::Target;
use crate::math::budget::{Budget, Exhausted};
use crate::math::sets::{Affine, Int, Var};

/// Records with up to this many fields are picked apart by shuffles. Wider ones are read lane by lane.
pub(crate) const MAX_FIELDS: f64 = 4.0;
/// A remainder by up to this much picks one of a few buffers, as `t % 2` does.
const MAX_BUFFERS: Int = 4;
/// How much a stride in one dimension counts for beside one in the next. It only has to outweigh a few accesses.
const DIMENSION_RATIO: f64 = 8.0;

/// A kernel, with what is known of it before it has a schedule.
pub(crate) struct Survey {
    pub kernel: Rc<Kernel>,
    pub borders: Borders,
    /// One for each statement.
    pub usages: Vec<Usage>,
    /// For each array that stands for a scalar, the statements that use it.
    pub local_users: Vec<Vec<usize>>,
}

impl Survey {
    pub fn new(kernel: Rc<Kernel>, budget: &Budget) -> Result<Self, Exhausted> {
        let usages = kernel.statements.iter().map(|statement| Usage::new(&kernel, statement)).collect();
        let mut local_users = vec![Vec::new(); kernel.region.arrays.len()];
        for array in kernel.locals() {
            local_users[array.0 as usize] = kernel.users(array);
        }
        Ok(Self { borders: Borders::new(&kernel, budget)?, kernel, usages, local_users })
    }

    /// Those of some items whose statements run away from the borders, or all if none does.
    pub fn in_interior<'i, T>(&self, items: &'i [T], statement: impl Fn(&T) -> usize) -> Vec<&'i T> {
        let inner: Vec<&T> = items.iter().filter(|item| self.borders.avoided[statement(item)].is_none()).collect();
        if inner.is_empty() { items.iter().collect() } else { inner }
    }

    /// Whether guards on a loop's index come out in other ways near its ends.
    pub fn has_borders(&self, along: &Loop) -> bool {
        along.rows.iter().any(|row| {
            row.along.is_some_and(|depth| {
                !self.borders.interior(self.kernel.statements[row.statement].site.loops[depth]).is_empty()
            })
        })
    }

    /// Whether some access runs along rows in the loop `inner`, and across them in the loop `vector`.
    pub fn transposes(&self, vector: &Loop, inner: &Loop) -> bool {
        inner.rows.iter().any(|row| {
            let turns = |walk: &Walk| walk.is_adjacent(row.along) && !walk.is_dense(vector.row(row.statement).along);
            self.usages[row.statement].walks.iter().any(turns)
        })
    }

    /// The lanes of a vector that suits all of some statements, each along one of its loops.
    pub fn lanes(&self, target: &Target, statements: impl Iterator<Item = (usize, Option<usize>)>) -> Option<u32> {
        let mut widest = 1;
        for (statement, along) in statements {
            let usage = &self.usages[statement];
            if usage.scalar_only & (1 << along?) != 0 {
                return None;
            }
            widest = widest.max(usage.widest_bytes);
        }
        Some(target.vector_bytes / widest.next_power_of_two()).filter(|&lanes| lanes > 1)
    }

    /// The loops that a value of a statement changes with, as a bit for each depth.
    pub fn varies(&self, statement: usize, value: ValueId) -> u32 {
        self.usages[statement].varies(&self.kernel.statements[statement], value)
    }

    /// Whether a statement writes the same cell, or the same few in turn, throughout one of its loops.
    pub fn accumulates_along(&self, statement: usize, along: Option<usize>) -> bool {
        along
            .is_some_and(|depth| self.usages[statement].write().dimensions.iter().flatten().all(|term| term.0 != depth))
    }

    /// Whether a statement loads something that changes with the loop `vector`, and is the same throughout `outer`.
    pub fn reuses_vector(&self, statement: usize, vector: Option<usize>, outer: Option<usize>) -> bool {
        let uses = |walk: &Walk, along: Option<usize>| along.is_some_and(|depth| walk.varies >> depth & 1 != 0);
        self.usages[statement].walks.iter().any(|walk| uses(walk, vector) && !uses(walk, outer))
    }

    /// Whether a statement reads what it wrote a little earlier in the loop that a row advances.
    pub fn recurs_along(&self, row: &Row) -> bool {
        let usage = &self.usages[row.statement];
        let write = usage.write();
        let is_neighbour = |walk: &Walk| {
            let moves = |terms: &Vec<(usize, f64)>| terms.iter().any(|term| Some(term.0) == row.along);
            let mut offsets = walk.offsets.iter().zip(&write.offsets).zip(&write.dimensions);
            walk.array == write.array
                && walk.dimensions == write.dimensions
                && offsets.all(|((a, b), terms)| (a != b) == moves(terms))
        };
        usage.walks.iter().any(is_neighbour)
    }

    /// Whether neighbouring iterations of a row's loop differ by more than a constant step, as under a quotient.
    pub fn is_staggered(&self, row: &Row) -> bool {
        row.along.is_some_and(|depth| self.usages[row.statement].staggered >> depth & 1 != 0)
    }

    /// Whether the host knows a loop's length, and can unroll it whole.
    pub fn has_fixed_length(&self, rows: &[Row]) -> bool {
        rows.iter().all(|row| {
            let own =
                row.along.map(|depth| &self.kernel.region[self.kernel.statements[row.statement].site.loops[depth]]);
            own.is_some_and(
                |own| matches!((&own.lower[..], &own.upper[..]), ([lower], [upper]) if lower.terms() == upper.terms()),
            )
        })
    }

    /// Grows with the distance in memory between neighbouring iterations of one of a statement's loops.
    pub fn stride_weight(&self, statement: usize, along: Option<usize>) -> f64 {
        let Some(depth) = along else { return 0.0 };
        let weight = |walk: &Walk| {
            let outermost = walk.dimensions.iter().position(|terms| terms.iter().any(|term| term.0 == depth));
            outermost.map_or(0.0, |dimension| DIMENSION_RATIO.powi((walk.dimensions.len() - dimension) as i32))
        };
        self.usages[statement].walks.iter().map(weight).sum()
    }

    /// The size of the cells that a statement writes.
    pub fn cell_bytes(&self, statement: usize) -> Int {
        self.usages[statement].write().cell_bytes.max(1.0) as Int
    }
}

/// What one statement computes and touches.
pub(crate) struct Usage {
    /// For each of the statement's values, the loops that it changes with.
    pub varies: Vec<u32>,
    /// One for each load, then one for the store.
    pub walks: Vec<Walk>,
    /// The loops along which the statement cannot be vectorised.
    pub scalar_only: u32,
    /// The loops that its quotients change with.
    pub staggered: u32,
    /// The size of its widest data.
    pub widest_bytes: u32,
}

/// How an access moves through memory.
pub(crate) struct Walk {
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

impl Walk {
    fn new(kernel: &Kernel, statement: &Statement, id: AccessId, displacement: u32) -> Walk {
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
        Walk {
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
        along.is_none_or(|depth| self.steps.get(depth).copied().flatten().is_some_and(|step| step.abs() <= MAX_FIELDS))
    }
}

impl Usage {
    pub fn new(kernel: &Kernel, statement: &Statement) -> Usage {
        let region = &kernel.region;
        let write = &region[statement.write];
        let mut usage =
            Usage { varies: Vec::new(), walks: Vec::new(), scalar_only: 0, staggered: 0, widest_bytes: write.ty.bytes };
        for &value in &statement.values {
            let operands = kernel.operands(value).into_iter().fold(0, |mask, operand| {
                // What is computed from an accumulator changes in every iteration, though its address does not.
                let is_state = matches!(region[operand].source, Source::Loaded(load)
                    if is_variable(kernel, load) || kernel.same_cell(load, statement.write));
                mask | if is_state { u32::MAX } else { usage.varies(statement, operand) }
            });
            let (varies, vectorizable) = match &region[value].source {
                Source::Input(_) => (0, true),
                Source::Index(form) => (loops_in(kernel, statement, form), true),
                Source::Computed(operation, _) => (operands, operation.vectorizable),
                Source::Loaded(load) => {
                    let displacement = region[*load].displacement.map_or(0, |value| usage.varies(statement, value));
                    usage.walks.push(Walk::new(kernel, statement, *load, displacement));
                    (operands | usage.walks[usage.walks.len() - 1].varies, true)
                }
            };
            let is_data = !matches!(region[value].source, Source::Input(_) | Source::Index(_));
            if is_data {
                usage.widest_bytes = usage.widest_bytes.max(region[value].ty.bytes);
            }
            // Truth values have no vector form in memory, but are computed in vectors all the same.
            let is_moved = matches!(region[value].source, Source::Loaded(_));
            if !vectorizable || (is_moved && !region[value].ty.vectorizable) {
                usage.scalar_only |= varies;
            }
            usage.varies.push(varies);
        }
        usage.walks.push(Walk::new(kernel, statement, statement.write, 0));
        if !write.ty.vectorizable {
            usage.scalar_only = u32::MAX;
        }
        // A quotient is not affine in the lane.
        for var in statement.site.domain.constraints.iter().flat_map(|constraint| constraint.form.vars()) {
            if matches!(var, Var::Quotient(_)) {
                usage.staggered |= loops_in(kernel, statement, &var.into());
            }
        }
        usage.scalar_only |= usage.staggered;
        usage
    }

    pub fn varies(&self, statement: &Statement, value: ValueId) -> u32 {
        statement.values.binary_search(&value).map_or(u32::MAX, |position| self.varies[position])
    }

    pub fn write(&self) -> &Walk {
        &self.walks[self.walks.len() - 1]
    }
}

/// Whether a load is of a scalar that is set more than once in its life.
fn is_variable(kernel: &Kernel, load: AccessId) -> bool {
    let array = kernel.region[load].array;
    let writers = kernel.statements.iter().filter(|statement| kernel.region[statement.write].array == array);
    kernel.is_local(array) && writers.count() > 1
}

/// Whether a subscript goes round a few values, as `t % 2` does, so that its loops reuse the same cells.
fn is_remainder(kernel: &Kernel, form: &Affine) -> bool {
    form.terms().iter().any(|&(var, coefficient)| {
        let Var::Quotient(number) = var else { return false };
        let Quotient { dividend, divisor } = &kernel.region.quotients[number as usize];
        let rest = (form.substitute(var, &0.into()) * *divisor).plus_multiple(dividend, coefficient);
        *divisor <= MAX_BUFFERS && rest.vars().all(Var::is_param)
    })
}

fn loops_in(kernel: &Kernel, statement: &Statement, form: &Affine) -> u32 {
    form.vars().fold(0, |mask, var| match var {
        Var::Quotient(number) => mask | loops_in(kernel, statement, &kernel.region.quotients[number as usize].dividend),
        _ => mask | statement.depth_of(var).map_or(0, |depth| 1 << depth),
    })
}

/// Whether a statement can run in a vector with some lanes switched off. Each of `accesses` comes with whether its lanes
/// lie in different rows. Both lowering and the cost model ask this.
pub(crate) fn can_mask(
    kernel: &Kernel,
    target: &Target,
    statement: usize,
    mut accesses: impl Iterator<Item = (AccessId, bool)>,
) -> bool {
    // An idle lane could raise a flag or an error in a division or a root.
    let divides =
        |&value: &ValueId| matches!(kernel.region[value].source, Source::Computed(it, _) if it.cost == Cost::Division);
    // Masks on strided lanes make gathers and scatters, which are slower than scalar code.
    let suits = |(id, is_strided): (AccessId, bool)| {
        target.masks(kernel.region[id].ty.bytes) && (kernel.is_local(kernel.region[id].array) || !is_strided)
    };
    target.masked_access && !kernel.statements[statement].values.iter().any(divides) && accesses.all(suits)
}
