//! Sorts the ways out of a loop: the one that counts its iterations, those that a test rules out, and those on data.
//!
//! ```text
//! for (i = 0; i < n; i++) {        the count
//!   if (verbose) printf(...);      ruled out before the lanes start, or else they do not
//!   assert(i < size);              likewise, by n <= size
//!   if (a[i] == key) break;        on data: if any lane takes it, the original loop does that group again
//! ```

use std::collections::BTreeSet;

use super::conditions::Conditions;
use super::forms::{INDEX, Range, is_fixed};
use super::space::Space;
use crate::lanes::Refusal;
use crate::lanes::body::{Action, Body, Id};

/// What becomes of each [`Action::Leave`] that does not count the iterations.
#[derive(Default)]
pub(crate) struct Exits {
    /// Whether the loop is counted at its end, so that its last iteration is a whole one.
    pub ends_whole: bool,
    /// Those that stay in the lanes, in order.
    pub on_data: Vec<Id>,
    /// What rules out the others, besides the fixed tests around them.
    pub conditions: Conditions,
    /// The extensions that those conditions rest on.
    pub assumed: BTreeSet<Id>,
}

fn condition_of(body: &Body, leave: Id) -> Option<Id> {
    if let Action::If { condition, .. } = body[body[leave].parent?].action { Some(condition) } else { None }
}

impl Exits {
    /// Also gives the whole loop its count.
    pub fn find(space: &mut Space) -> Result<Exits, Refusal> {
        let (body, fixed) = (space.forms.body, space.forms.fixed);
        let is_open = |id: &Id| body[*id].action == Action::Leave && fixed.test_of(body, *id).is_none();
        let mut leaves: Vec<Id> = body.ids().filter(is_open).collect();
        let mut exits = Exits { ends_whole: body.as_constant(body.again) != Some(-1), ..Exits::default() };
        let count = match exits.ends_whole {
            true => space.count(INDEX, body.again, true),
            false => (0..leaves.len()).find_map(|at| {
                let condition = condition_of(body, leaves[at]).filter(|_| body.ancestors(leaves[at]).count() == 1)?;
                space.count(INDEX, condition, false).inspect(|_| _ = leaves.remove(at))
            }),
        };
        let count = count.filter(|count| is_fixed(&count.last) && space.forms.is_known_at_once(&count.last));
        space.counts.insert(INDEX, count.ok_or(Refusal::Uncounted)?);
        for leave in leaves {
            if exits.rule_out(space, leave).is_none() {
                exits.on_data.push(leave);
            }
        }
        Ok(exits)
    }

    fn rule_out(&mut self, space: &Space, leave: Id) -> Option<()> {
        let stays = space.relation(condition_of(space.forms.body, leave)?, false)?;
        let signs: &[i128] = if stays.is_inequality { &[1, -1] } else { &[1] };
        let with_sign = |&sign: &i128| {
            let own =
                Range { least: stays.is_inequality.into(), ..Range::of_width(stays.poly.scaled(sign), 32, false) };
            space.ensuring(stays.ranges.iter().chain([&own])).filter(|found| found.plausibility(&space.forms) > 0)
        };
        self.conditions.extend(signs.iter().find_map(with_sign)?);
        self.assumed.extend(&stays.assumed);
        Some(())
    }
}
