//! Makes the moves of some recipes, and has the result proved.

use super::Recipe;
use crate::check::{Fault, Proved, Rejection, prove};
use crate::cost::Sizes;
use crate::math::budget::Budget;
use crate::math::sets::Set;
use crate::model::dependence::{Kind, Witness, array_name};
use crate::model::kernel::Dependence;
use crate::model::region::LoopId;
use crate::model::schedule::{Parallelism, Schedule};
use crate::model::target::Target;
use crate::model::tree::Test;
use crate::moves::state::{Arrangement, Code, Finished, Sharing, Unfit, outline};

/// Recipes, each with the loop that it starts at.
pub(crate) type Recipes<'a> = [(LoopId, &'a Recipe)];

/// The position of the recipe that cannot be followed, and why.
pub(crate) type Refused = (usize, Unfit);

/// The order that some recipes give.
pub(crate) struct Ordered<'a> {
    pub proved: Proved<'a>,
    /// What must hold for its index arithmetic not to overflow, besides the region's own test.
    pub valid: Test,
    /// For each recipe, what its moves found and the shape of the result, if that was asked for.
    pub notes: Vec<Vec<String>>,
    sharing: Vec<Sharing>,
}

/// What [`reorder`] needs besides the moves.
pub(crate) struct Workshop<'a> {
    pub target: &'a Target,
    /// The sizes at which the lengths of the new loops are estimated.
    pub sizes: &'a Sizes,
    /// Changes the schedule before it is proved.
    pub prepare: fn(Schedule) -> Result<Schedule, Unfit>,
    pub wants_outline: bool,
    pub budget: &'a Budget,
}

/// The code after the rewrites of all the recipes. A rewrite applies to the whole region.
pub(crate) fn rewrite(mut code: Code, recipes: &Recipes, budget: &Budget) -> Result<Code, Refused> {
    for (position, (_, recipe)) in recipes.iter().enumerate() {
        for step in &recipe.rewrites {
            code = code.after_shared(step.clone(), budget).map_err(|unfit| (position, unfit))?;
        }
    }
    Ok(code)
}

/// The order after the other moves. Each recipe must leave a legal order, but its single moves need not.
pub(crate) fn reorder<'a>(code: &'a Code, recipes: &Recipes, workshop: &Workshop<'a>) -> Result<Ordered<'a>, Refused> {
    let Workshop { target, sizes, prepare, wants_outline, budget } = *workshop;
    let mut loops = Arrangement::new(code, budget).map_err(|exhausted| (0, exhausted.into()))?;
    let mut ordered: Option<Ordered> = None;
    for (position, &(first, recipe)) in recipes.iter().enumerate() {
        let mut follow = || {
            loops.focus_on_loop(first, recipe.span())?;
            let (start, after, depth) = (loops.focus.start, loops.pieces.len() - loops.focus.end, loops.depth);
            recipe.reorders.iter().try_for_each(|step| loops.apply(step.as_ref()))?;
            let Finished { schedule, sharing, valid } = Finished::new(&loops, target)?;
            let schedule = prepare(sizes.measure(loops.survey, &schedule))?;
            let proved =
                prove(loops.kernel, loops.dependences, &schedule, budget).map_err(|it| in_words(&loops, it))?;
            // After `on`, a recipe may have changed more than the nests that it started at.
            let own = start..loops.pieces.len() - after;
            let is_intact = !own.is_empty() && loops.common_depth(own.clone()) >= depth;
            let (pieces, depth) = if is_intact { (own, depth) } else { (0..loops.pieces.len(), 0) };
            let shape = wants_outline.then(|| outline(&loops, pieces, depth)).transpose()?;
            loops.notes.extend(shape.map(|shape| format!("the loops are now {shape}")));
            let mut notes = ordered.take().map_or(Vec::new(), |before| before.notes);
            notes.push(std::mem::take(&mut loops.notes));
            Ok(Ordered { proved, valid, notes, sharing })
        };
        ordered = Some(follow().map_err(|unfit| (position, unfit))?);
    }
    Ok(ordered.expect("there is a recipe"))
}

impl<'a> Ordered<'a> {
    /// The order with the loops shared among threads that `parallel` names. Unless `only_those`, a nest with no such
    /// loop has its outermost parallel one shared.
    pub fn with_threads(&self, only_those: bool) -> Proved<'a> {
        let mut sharing = self.sharing.iter().copied();
        self.proved.assign(|inner, outer| {
            let is_free = outer.iter().all(|each| each.parallelism != Parallelism::Shared && !each.mode.has_lanes());
            match sharing.next() {
                Some(Sharing::Asked) if is_free => Parallelism::Shared,
                Some(Sharing::Allowed) if is_free && !only_those => Parallelism::Shared,
                _ => inner.parallelism,
            }
        })
    }
}

fn in_words(loops: &Arrangement, rejection: Rejection) -> Unfit {
    let (dependence, fault) = match rejection {
        Rejection::Exhausted => return Unfit::Exhausted,
        Rejection::Broken { dependence, fault, pairs } => {
            (describe(loops, &loops.dependences[dependence], &pairs), fault)
        }
        other => return Unfit::Because(other.to_string()),
    };
    Unfit::Because(match fault {
        Fault::Race => format!("the parallel loop would carry {dependence}"),
        Fault::Order => format!("it would reverse {dependence}"),
        Fault::StaleCopy => format!("a packed copy would miss {dependence}"),
    })
}

/// A dependence in words, with one of `pairs` as its witness.
fn describe(loops: &Arrangement, dependence: &Dependence, pairs: &Set) -> String {
    let (region, statements) = (&loops.kernel.region, &loops.kernel.statements);
    let ends = [
        (dependence.source_access, &statements[dependence.source].site),
        (dependence.sink_access, &statements[dependence.sink].site),
    ];
    let [source, sink] = ends.map(|(access, _)| &region[access]);
    let (kind, array) = (Kind::of(source.writes(), sink.writes()), array_name(region, source.array));
    let lines =
        if source.line == 0 { String::new() } else { format!(" from line {} to line {}", source.line, sink.line) };
    let witness = Witness::find(region, ends, pairs, loops.budget).ok().flatten();
    let example = witness.map(|witness| format!(": {}", witness.sentence(region, ends))).unwrap_or_default();
    format!("the {kind} dependence on {array}{lines}{example}")
}
