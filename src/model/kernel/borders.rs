//! Tells the interior of each loop's range from its borders.
//!
//! Clamped, wrapped and padded subscripts become guards that all come out the same way, except near the ends of a loop.
//! The planner schedules for the interior, and lowering gives the borders code of their own. Any cut of a range is
//! legal, so nothing here has to be right for the result to be.

use super::{Kernel, Statement};
use crate::math::budget::{Budget, Exhausted};
use crate::math::sets::{Affine, Constraint, Int, Set, Var};
use crate::model::region::{Loop, LoopId, Region};

/// The most iterations in a border, or in a window of known width.
const MAX_WIDTH: Int = 16;

/// Where a kernel's guards are settled.
#[derive(Clone, Debug)]
pub struct Borders {
    /// For each loop, constraints on its index and the parameters that hold away from its ends.
    interiors: Vec<Vec<Constraint>>,
    /// For each statement, its guards that hold throughout the interior.
    pub settled: Vec<Vec<Constraint>>,
    /// For each statement that runs on borders only, the depth of a loop whose interior it avoids.
    pub avoided: Vec<Option<usize>>,
}

impl Borders {
    /// The borders that a kernel's guards mark.
    pub fn new(kernel: &Kernel, budget: &Budget) -> Result<Borders, Exhausted> {
        let region = &kernel.region;
        let interiors = vec![Vec::new(); region.loops.len()];
        let mut borders = Borders { interiors, settled: Vec::new(), avoided: Vec::new() };
        for statement in &kernel.statements {
            for side in split_domain(region, statement).1.iter().flat_map(Constraint::inequalities) {
                if let Some((id, interior)) = interior_for(region, statement, &side.form)
                    && !borders.interior(id).contains(&interior)
                {
                    borders.interiors[id.0 as usize].push(interior);
                }
            }
        }
        for statement in &kernel.statements {
            let (mut known, guards) = split_domain(region, statement);
            let (mut settled, mut avoided) = (Vec::new(), None);
            let bare = known.constraints.len();
            for (depth, &id) in statement.site.loops.iter().enumerate().filter(|_| !guards.is_empty()) {
                let interior = borders.interior(id);
                if !interior.is_empty() && !statement.site.domain.meets(interior, budget)? {
                    avoided = Some(depth);
                }
                known.extend(interior.iter().cloned());
            }
            for guard in guards.into_iter().filter(|_| avoided.is_none() && known.constraints.len() > bare) {
                if known.implies(&guard, budget)? {
                    settled.push(guard);
                }
            }
            borders.settled.push(settled);
            borders.avoided.push(avoided);
        }
        Ok(borders)
    }

    /// What holds of a loop's index away from its ends.
    pub fn interior(&self, id: LoopId) -> &[Constraint] {
        &self.interiors[id.0 as usize]
    }
}

/// A loop's first and last index, if they are fixed once the bounds that clamp it to an array are set aside.
fn fixed_ends(own: &Loop) -> Option<[&Affine; 2]> {
    let fixed = |bounds: &'_ [Affine]| {
        let mut fixed = (0..bounds.len()).filter(|&at| bounds[at].vars().all(Var::is_param));
        fixed.next().filter(|_| fixed.next().is_none())
    };
    Some([&own.lower[fixed(&own.lower)?], &own.upper[fixed(&own.upper)?]])
}

/// Likewise, if they are known to be a few apart.
fn window(own: &Loop) -> Option<[&Affine; 2]> {
    fixed_ends(own).filter(|&[lower, upper]| (upper.clone() - lower).as_constant().is_some_and(|span| span < MAX_WIDTH))
}

/// The bounds of a statement's loops, and its guards.
fn split_domain(region: &Region, statement: &Statement) -> (Set, Vec<Constraint>) {
    let mut bounds = Set::default();
    for &id in &statement.site.loops {
        let own = &region[id];
        let [lower, upper] =
            fixed_ends(own).map_or([&own.lower[..], &own.upper[..]], |ends| ends.map(std::slice::from_ref));
        bounds.extend(lower.iter().map(|form| Constraint::at_least(id.var(), form)));
        bounds.extend(upper.iter().map(|form| Constraint::at_most(id.var(), form)));
    }
    let guards = statement.site.domain.constraints.iter().filter(|guard| !bounds.constraints.contains(guard));
    let guards = guards.cloned().collect();
    (bounds, guards)
}

/// The loop whose border the guard `form >= 0` marks, and the condition under which it has its usual outcome.
fn interior_for(region: &Region, statement: &Statement, form: &Affine) -> Option<(LoopId, Constraint)> {
    let loops = &statement.site.loops;
    let is_long = |id: &&LoopId| window(&region[**id]).is_none();
    let in_loops = |form: &Affine| form.part(|var| !var.is_param());
    let mut subscripts = statement.reads.iter().flat_map(|&load| &region[load].subscripts).map(in_loops);
    let slides =
        in_loops(form).terms().len() > 1 && subscripts.any(|own| own == in_loops(form) || -own == in_loops(form));
    let first_long = loops.iter().filter(is_long).find(|id| form.uses(id.var()));
    // The guard's least and greatest value over the windows. One of unknown width is known by the subscript it guards.
    let mut extremes = [form.clone(), form.clone()];
    for id in loops.iter().rev() {
        let own = &region[*id];
        let is_guessed = slides
            && form.uses(id.var())
            && first_long.is_some_and(|first| first != id && region[*first].upper != own.upper);
        let Some(ends) = (if is_guessed { fixed_ends(own) } else { window(own) }) else { continue };
        for (greatest, extreme) in extremes.iter_mut().enumerate() {
            let end = ends[greatest ^ usize::from(extreme.coefficient(id.var()) < 0)];
            *extreme = extreme.substitute(id.var(), end);
        }
    }
    let [least, greatest] = extremes;
    let [(index @ Var::Loop(number), slope)] = *in_loops(&least).terms() else { return None };
    let own = &region[LoopId(number)];
    let is_near = |ends: &[Affine]| {
        let mut distances = ends.iter().filter_map(|end| least.substitute(index, end).as_constant());
        distances.any(|distance| distance.abs() <= MAX_WIDTH * slope.abs())
    };
    let holds = match (is_near(&own.lower), is_near(&own.upper)) {
        _ if in_loops(&greatest) != in_loops(&least) => return None,
        (true, false) => slope > 0,
        (false, true) => slope < 0,
        _ if slides => true,
        _ => return None,
    };
    Some((LoopId(number), if holds { Constraint::at_least(least, 0) } else { Constraint::less(greatest, 0) }))
}
