//! The memory that an array covers, for a host that keeps each row of some arrays at an address of its own, as
//! `double **a` does. Such a host gives the first dimension a stride longer than any row, and tests by itself that
//! the rows lie apart. All that is found here holds once [`super::Validity::test`] does.

use std::collections::BTreeSet;

use super::footprint::{Footprint, extent, hull_of};
use super::hull::Hull;
use super::magnitude::Magnitudes;
use super::{Unprovable, expr};
use crate::math::budget::Budget;
use crate::math::sets::{Constraint, Var};
use crate::model::layout::accesses_by_array;
use crate::model::layout::range::{Ranges, content, exact_quotient};
use crate::model::region::{AccessId, ArrayId, Region};
use crate::model::tree::{Expr, Test};

/// The bytes that a region may touch in one array.
#[derive(Clone, Debug)]
pub struct Reach {
    /// The array.
    pub array: ArrayId,
    /// Whether the region stores to it.
    pub written: bool,
    /// The offset of the first byte and of the one after the last, from the base or else from the start of each row.
    pub bytes: [Expr; 2],
    /// The rows, if they lie apart.
    pub rows: Option<Rows>,
}

/// The values that the first subscript of an array takes.
#[derive(Clone, Debug)]
pub struct Rows {
    /// A half-open interval that holds them all.
    pub range: [Expr; 2],
    /// Holds exactly if `Expr::Index(0)` is one of them.
    pub is_used: Test,
}

impl Reach {
    /// The reach of each of some arrays that is ever touched. Each comes with whether its rows lie apart, and its other
    /// strides are then constant. The result is `None` if the rows of one cannot be told exactly.
    pub fn of(region: &Region, arrays: &[(ArrayId, bool)], budget: &Budget) -> Result<Option<Vec<Reach>>, Unprovable> {
        let mut ranges = Ranges::new(region, Magnitudes::new(region)?.limits(), budget);
        let mut reaches = Vec::new();
        for (array, accesses) in accesses_by_array(region) {
            let Some(&(_, has_rows)) = arrays.iter().find(|asked| asked.0 == array) else { continue };
            let written = accesses.iter().any(|&access| region[access].writes());
            if !has_rows {
                let footprint = Footprint::new(&mut ranges, array, &accesses)?;
                let bytes = footprint.map(|footprint| extent(&ranges, &footprint.groups));
                reaches.extend(bytes.map(|bytes| Reach { array, written, bytes, rows: None }));
                continue;
            }
            let firsts = accesses.iter().map(|&access| (access, region[access].subscripts[0].clone(), 1));
            let rows = Hull::new(&mut ranges, firsts)?;
            let columns = hull_of(&mut ranges, &accesses, 1..region[array].strides.len(), None)?;
            let Some((rows, columns)) = rows.zip(columns) else { continue };
            let Some(is_used) = used_rows(&ranges, &accesses)? else { return Ok(None) };
            let [range, bytes] = [rows, columns].map(|hull| [hull.start(&ranges), hull.end(&ranges, 0)]);
            reaches.push(Reach { array, written, bytes, rows: Some(Rows { range, is_used }) });
        }
        Ok(Some(reaches))
    }
}

/// The test for [`Rows::is_used`], if elimination is exact.
fn used_rows(ranges: &Ranges, accesses: &[AccessId]) -> Result<Option<Test>, Unprovable> {
    const VALUE: Var = Var::Level(0);
    let (mut seen, mut ways) = (BTreeSet::new(), Vec::new());
    for &access in accesses {
        let (row, domain) = (&ranges.region[access].subscripts[0], ranges.domain(access));
        if !seen.insert((row, &domain.constraints)) {
            continue;
        }
        // The row is `scale * VALUE + rest`, so that a loop that skips rows leaves no gap in the values.
        let varying = row.part(|var| !ranges.is_fixed(var));
        let (scale, rest) = (content(&varying).max(1), row.clone() - &varying);
        let graph = domain.with(Constraint::equal(VALUE, exact_quotient(&varying, scale)));
        let image = graph.project(|var| var == VALUE || ranges.is_fixed(var), ranges.budget)?;
        if !image.exact {
            return Ok(None);
        }
        let scaled = Expr::Index(0) - expr(ranges, &rest);
        let value = scaled.clone().floor_div(scale);
        let holds = |constraint: Constraint| {
            let others = expr(ranges, &constraint.form.substitute(VALUE, &0.into()));
            Test::at_most(
                Expr::Constant(0),
                value.clone() * Expr::Constant(constraint.form.coefficient(VALUE)) + others,
            )
        };
        let divides = (scale > 1).then(|| Test::at_most(scaled, value.clone() * Expr::Constant(scale)));
        ways.push(Test::all(image.set.constraints.iter().flat_map(Constraint::inequalities).map(holds).chain(divides)));
    }
    Ok(Some(Test::any(ways)))
}
