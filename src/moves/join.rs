//! Loop coalescing: a short loop of constant length and the loop around it become one, where each subscript uses them
//! together. The channels of a row of pixels are then one run of memory, which vectors need not pick apart.
//!
//! ```text
//! for j for (c = 0..2) out[j][c] = 2 * in[j][c]      join      for (k = 0..3n - 1) out[k] = 2 * in[k]
//! ```

use std::fmt::{self, Display};

use super::definition::{Definition, Move};
use super::state::{Code, Rewrite, Unfit};
use crate::math::budget::Budget;
use crate::math::sets::{Affine, Constraint, Int};
use crate::model::kernel::Kernel;
use crate::model::region::{AccessId, ArrayId, LoopId, Source, ValueId};

/// With more channels than this, they fill vectors well enough by themselves.
const MAX_CHANNELS: Int = 6;

pub(super) const MOVE: Definition =
    Definition::new("join", "nothing", |arguments| arguments.is_empty().then(|| Move::rewrite(Join)))
        .if_faster(|code, budget| code.after(Join, budget));

struct Join;

impl Rewrite for Join {
    fn apply(&self, code: &Code, budget: &Budget) -> Result<Code, Unfit> {
        let lack = "`join` found no short innermost loop that each subscript uses together with the loop around it";
        code.with_kernel(with_joined_channels(code.kernel(budget)?), lack)
    }
}

impl Display for Join {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("join")
    }
}

/// The kernel with each such pair of loops as one, unless it has none.
pub(crate) fn with_joined_channels(source: &Kernel) -> Option<Kernel> {
    let mut joined: Option<Kernel> = None;
    for position in (0..source.statements.len()).filter(|_| source.region.logic.has_flat_addresses) {
        let kernel = joined.as_ref().unwrap_or(source);
        if let [.., pixels, channels] = kernel.statements[position].site.loops[..] {
            joined = with_one_joined(kernel, pixels, channels).or(joined);
        }
    }
    joined
}

fn with_one_joined(source: &Kernel, pixels: LoopId, channels: LoopId) -> Option<Kernel> {
    let (outer, inner) = (&source.region[pixels], &source.region[channels]);
    let ([first], [last]) = (&inner.lower[..], &inner.upper[..]) else { return None };
    let count =
        Some(last.as_constant()? + 1).filter(|count| (2..=MAX_CHANNELS).contains(count) && *first == 0.into())?;
    let (pixel, channel) = (pixels.var(), channels.var());
    let mut bounds = vec![Constraint::at_least(channel, first), Constraint::at_most(channel, last)];
    bounds.extend(outer.lower.iter().map(|form| Constraint::at_least(pixel, form)));
    bounds.extend(outer.upper.iter().map(|form| Constraint::at_most(pixel, form)));
    let is_joint = |form: &Affine| form.coefficient(pixel) == count * form.coefficient(channel);
    let is_plain = |bound: &Constraint| bounds.contains(bound) || !(bound.form.uses(pixel) || bound.form.uses(channel));
    let inside = || source.statements.iter().filter(|statement| statement.site.loops.contains(&pixels));
    if !inside().all(|own| own.site.loops.contains(&channels) && own.site.domain.constraints.iter().all(is_plain)) {
        return None;
    }
    let mut kernel = source.clone();
    for statement in inside() {
        for access in statement.accesses() {
            if source.is_local(source.region[access].array) {
                return None;
            }
            if !kernel.region[access].subscripts.iter().all(is_joint) {
                join_last_dimensions(&mut kernel, source.region[access].array)?;
            }
        }
        let is_joint_index =
            |&value: &ValueId| !matches!(&source.region[value].source, Source::Index(form) if !is_joint(form));
        let is_joint_access = |access: AccessId| kernel.region[access].subscripts.iter().all(is_joint);
        if !statement.values.iter().all(is_joint_index) || !statement.accesses().all(is_joint_access) {
            return None;
        }
    }
    // The outer loop now counts channels of pixels.
    kernel.change_indices(|form| match form.coefficient(channel) {
        0 => form.clone(),
        _ => form.substitute(pixel, &0.into()).rename(|var| if var == channel { pixel } else { var }),
    });
    let lower: Vec<Affine> = outer.lower.iter().map(|form| form.clone() * count).collect();
    let upper: Vec<Affine> = outer.upper.iter().map(|form| form.clone() * count + (count - 1)).collect();
    for (statement, old) in
        kernel.statements.iter_mut().zip(&source.statements).filter(|pair| pair.1.site.loops.contains(&pixels))
    {
        statement.site.loops.retain(|&id| id != channels);
        statement.site.domain =
            old.site.domain.constraints.iter().filter(|bound| !bounds.contains(bound)).cloned().collect();
        statement.site.domain.extend(lower.iter().map(|form| Constraint::at_least(pixel, form)));
        statement.site.domain.extend(upper.iter().map(|form| Constraint::at_most(pixel, form)));
    }
    let own = &mut kernel.region.loops[pixels.0 as usize];
    (own.lower, own.upper, own.counter) = (lower, upper, pixel.into());
    Some(kernel)
}

/// Moves the last subscript but one into the last, in every access to an array whose last rows have a fixed length.
fn join_last_dimensions(kernel: &mut Kernel, array: ArrayId) -> Option<()> {
    let [.., rows, cells] = &kernel.region[array].strides[..] else { return None };
    let (row, cell) = (rows.as_constant()?, cells.as_constant()?);
    let length = row
        .checked_div(cell)
        .filter(|length| length * cell == row && (1..=MAX_CHANNELS).contains(&(*length).into()))?;
    for access in kernel.region.accesses.iter_mut().filter(|access| access.array == array) {
        let [.., row, cell] = &mut access.subscripts[..] else {
            unreachable!("an access has a subscript for each stride")
        };
        *cell = cell.clone().plus_multiple(&std::mem::take(row), length.into());
    }
    Some(())
}
