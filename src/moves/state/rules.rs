//! Where jammed loops, vector loops and packs may stand. Only the finished order can tell, as later moves change it.

use super::unfit::Unfit;
use crate::model::schedule::{Loop, Mode, Path, Schedule};
use crate::model::survey::Survey;
use crate::model::target::Target;

/// The most operations that the copies of one statement may have together, as LLVM takes a second for so many.
const MAX_UNROLLED_OPERATIONS: usize = 20_000;

/// Refuses the shapes that lowering has no code for.
pub(super) fn lowering_can_follow(survey: &Survey, target: &Target, schedule: &Schedule) -> Result<(), Unfit> {
    for path in schedule.paths() {
        let copies = |inner: &&Loop| match inner.mode {
            Mode::Jam(copies) | Mode::Vector { copies, .. } => copies as usize,
            Mode::Serial | Mode::Wave(_) => 1,
        };
        let copies = path.loops.iter().map(copies).fold(1, usize::saturating_mul);
        let operations = copies.saturating_mul(survey.kernel.statements[path.leaf.statement].values.len());
        if copies > 1 && operations > MAX_UNROLLED_OPERATIONS {
            return Err(Unfit::Because(format!("it would unroll to more than {MAX_UNROLLED_OPERATIONS} operations")));
        }
        if let Some(fault) = (0..path.loops.len()).find_map(|place| fault(survey, target, &path, place)) {
            return Err(Unfit::because(fault));
        }
    }
    Ok(())
}

fn fault(survey: &Survey, target: &Target, path: &Path, place: usize) -> Option<&'static str> {
    let (outer, own, statement) = (&path.loops[..place], path.loops[place], path.leaf.statement);
    let inside = |test: fn(Mode) -> bool| outer.iter().any(|each| test(each.mode));
    let (in_jam, in_lanes) = (inside(|mode| matches!(mode, Mode::Jam(_))), inside(Mode::has_lanes));
    if !own.packs.is_empty() && (in_jam || in_lanes || own.mode.has_lanes()) {
        return Some("`pack` needs a loop that is no vector loop, and lies in none and in no jammed loop");
    }
    let holds_one_row =
        matches!(&own.body, Schedule::Loop(row) if !row.mode.has_lanes() && row.tile == 1 && !row.body.has_loop());
    Some(match own.mode {
        Mode::Serial => return None,
        _ if own.tile > 1 || own.row(statement).uses_tiles() => "a loop over tiles cannot be jammed or vectorised",
        Mode::Jam(_) if in_jam => "a statement can lie in only one jammed loop",
        Mode::Jam(_) if in_lanes && own.body.has_loop() => "inside a vector loop, only an innermost loop can be jammed",
        Mode::Jam(_) => return None,
        _ if in_lanes => "a statement can lie in only one vector loop",
        Mode::Wave(_) if in_jam || !holds_one_row => {
            "`wave` needs a loop that lies in no jammed loop, and holds nothing but one innermost loop"
        }
        _ if survey.lanes(target, in_lanes_of(survey, path, own).into_iter().map(|it| (statement, it))).is_none() => {
            "the target has no vector form of an operation or a type in the loop"
        }
        _ => return None,
    })
}

/// The depths of a statement's loops whose indices differ from lane to lane. Through a skewed loop, there are several.
fn in_lanes_of(survey: &Survey, path: &Path, vector: &Loop) -> Vec<Option<usize>> {
    let (number, statement) = (path.leaf.statement, &survey.kernel.statements[path.leaf.statement]);
    let mut depths = vec![vector.row(number).along];
    let points = || path.loops.iter().filter(|inner| inner.tile == 1).map(|inner| inner.row(number));
    while let Some(tied) = points().find(|row| {
        let mut used = row.form.vars().filter_map(|var| statement.depth_of(var));
        row.along.is_some() && !depths.contains(&row.along) && used.any(|depth| depths.contains(&Some(depth)))
    }) {
        depths.push(tied.along);
    }
    depths
}
