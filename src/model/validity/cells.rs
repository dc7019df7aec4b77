//! Tests that different subscripts of an array are different cells.
//!
//! It is enough that, for each dimension, all that the inner dimensions can add to an address lies in an interval no
//! longer than its stride. Where that interval starts does not matter, so halos and lower bounds other than 0 pass.

use super::footprint::{Footprint, Group, extent, hull_of, position};
use super::{Builder, Unprovable};
use crate::math::budget::Exhausted;
use crate::math::sets::{Affine, Int};
use crate::model::layout::overlap::partial_overlap;
use crate::model::layout::quoted;
use crate::model::tree::{Expr, Test};

/// The factors of `outer` that are not in `inner`, if it has all of those.
fn extra_factors(outer: &Group, inner: &Group) -> Option<Vec<Affine>> {
    let mut extra = outer.factors.clone();
    for factor in &inner.factors {
        extra.remove(extra.iter().position(|other| other == factor)?);
    }
    Some(extra)
}

impl Builder<'_> {
    pub(super) fn check_cells(&mut self, footprint: &Footprint) -> Result<(), Unprovable> {
        let array = &self.ranges.region[footprint.array];
        let test = self.distinct_cells(footprint)?;
        if test == Test::FALSE {
            return Err(Unprovable::CellsCoincide(array.name.clone()));
        }
        self.assume(
            test,
            [footprint.array],
            format!("the subscripts of {} stay inside their rows", quoted(&array.name)),
        );
        Ok(())
    }

    fn distinct_cells(&mut self, footprint: &Footprint) -> Result<Test, Exhausted> {
        let (region, accesses) = (self.ranges.region, &footprint.accesses);
        let strides = &region[footprint.array].strides;
        let (last, outer) = footprint.groups.split_last().expect("an array that is written has a box");
        let starts: Vec<Affine> = accesses.iter().map(|&at| position(region, at, last.dimensions.clone())).collect();
        if strides.iter().any(|stride| stride.bytes == 0) || partial_overlap(&self.ranges, accesses, &starts)?.is_some()
        {
            return Ok(Test::FALSE);
        }
        let mut tests = Vec::new();
        for group in &footprint.groups {
            for inner in group.dimensions.clone().skip(1) {
                let Some(hull) = hull_of(&mut self.ranges, accesses, inner..group.dimensions.end, group.unit)? else {
                    continue;
                };
                tests.push(hull.fits(&self.ranges, &Int::from(strides[inner - 1].bytes).abs().into())?);
            }
        }
        // Within one row, as in `a[k * n + j]` for a fixed `k`, the length of rows does not matter.
        let moves = |dimension: usize| {
            let first = &region[accesses[0]].subscripts[dimension];
            accesses.iter().any(|&at| region[at].subscripts[dimension] != *first)
                || first.vars().any(|var| !self.ranges.is_fixed(var))
        };
        let outer: Vec<&Group> = outer.iter().filter(|group| group.dimensions.clone().any(moves)).collect();
        let mut orders = vec![self.nested(&outer.iter().copied().chain([last]).collect::<Vec<_>>())?];
        // Strides with nothing in common, such as those of an array descriptor, were put in order by a guess.
        if outer.windows(2).any(|pair| extra_factors(pair[0], pair[1]).is_none()) {
            orders.push(self.nested(&outer.iter().rev().copied().chain([last]).collect::<Vec<_>>())?);
        }
        tests.push(Test::any(orders));
        Ok(Test::all(tests))
    }

    /// A test that one step in each group is at least as long as the box of the groups after it.
    fn nested(&self, groups: &[&Group]) -> Result<Test, Exhausted> {
        let mut tests = Vec::new();
        for (at, pair) in groups.windows(2).enumerate() {
            let (outer, inner) = (pair[0], pair[1]);
            let step = outer.unit.expect("only the last group counts bytes");
            let length = extra_factors(outer, inner).and_then(|extra| match extra.as_slice() {
                [] => Some(Affine::from(step)),
                [factor] => Some(factor.clone() * step),
                _ => None,
            });
            // The inner group's hull counts its last unit in full. That loses nothing if the step is a multiple of it.
            let linear = length.map(|length| inner.hull.fits(&self.ranges, &length)).transpose()?;
            let exact = inner.unit.is_none_or(|unit| step % unit == 0);
            tests.push(linear.filter(|test| exact || *test == Test::TRUE).unwrap_or_else(|| {
                let [start, end] = extent(&self.ranges, groups[at + 1..].iter().copied());
                Test::at_most(end - start, outer.bytes(&self.ranges, Expr::Constant(step)))
            }));
        }
        Ok(Test::all(tests))
    }
}
