//! Guesses the lengths of the loops that depend on parameters, from the arrays that they walk.

use std::collections::BTreeMap;

use crate::math::sets::{Affine, Var};
use crate::model::kernel::{Kernel, Statement};
use crate::model::region::{Access, Loop, Region};

/// A loop that slides over a window of an image, as a filter's taps do.
const WINDOW: u64 = 7;
/// One that slides along a signal. Filters in one dimension are longer.
const SIGNAL_WINDOW: u64 = 56;
/// A loop that no subscript uses, such as time.
const REPEATS: f64 = 100.0;
/// A lone loop over vectors: some megabytes, like the other guesses.
const LONE_VECTOR: u64 = 384_000;
/// The side of an array with one, two, three or more long dimensions. Each is a multiple of every usual tile.
const SIDES: [u64; 4] = [9_600, 1_536, 192, 64];
/// A row of fewer cells than this may be a pixel, whose loop `join` has run on into the next.
const SHORT_ROW: f64 = 60.0;

/// A longer row is no bound on a loop. A host makes up such lengths for rows that may lie anywhere.
const LONGEST_ROW: i64 = 1 << 24;

/// What the arrays say of a loop's length, with the surest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Guess {
    /// The host has counted its iterations.
    Counted(u64),
    /// It walks a dimension of about so many cells.
    Side(u64),
    /// It slides along with another loop.
    Window(u64),
    /// It walks no array.
    Repeats,
}

impl Guess {
    fn trips(self) -> f64 {
        match self {
            Guess::Counted(trips) | Guess::Side(trips) | Guess::Window(trips) => trips as f64,
            Guess::Repeats => REPEATS,
        }
    }
}

/// The number of iterations of some loop, as a form in parameters.
#[derive(Clone, Debug)]
pub(super) struct Length {
    pub form: Affine,
    pub value: f64,
    /// The parameters in the form.
    pub params: Vec<Var>,
    /// The one that is set to give the form its value, and how much the form grows with it.
    pub own: Var,
    pub slope: f64,
}

/// A length for each parameter that needs a value. Where loops disagree on one, the shortest guess holds, unless that is
/// only the guess of a window. `counted` has the iterations of some loops, by number.
pub(super) fn lengths(kernel: &Kernel, counted: &BTreeMap<u32, u64>) -> Vec<Length> {
    let mut ids: Vec<_> = kernel.statements.iter().flat_map(|statement| statement.site.loops.clone()).collect();
    ids.sort_unstable();
    ids.dedup();
    let mut guesses = Vec::new();
    for id in ids {
        let forms = length_forms(&kernel.region, &kernel.region[id]);
        if forms.is_empty() {
            continue;
        }
        let counted = counted.get(&id.0).map(|&trips| Guess::Counted(trips.max(1)));
        let value = counted.or_else(|| guess(kernel, id.var())).unwrap_or(Guess::Repeats);
        guesses.extend(forms.into_iter().map(|form| (slopes(&kernel.region, &form), form, value)));
    }
    guesses.sort_by_key(|(slopes, _, guess)| (slopes.len(), *guess));
    let mut lengths: Vec<Length> = Vec::new();
    for (slopes, form, value) in guesses {
        let open = slopes.iter().filter(|(param, _)| lengths.iter().all(|known| !known.params.contains(param)));
        let Some(&(own, slope)) = open.max_by(|a, b| a.1.total_cmp(&b.1)) else { continue };
        // A loop from `start` up to 100 has no more iterations than that, as a rule.
        let most = Some(form.constant() as f64).filter(|&end| slope < 0.0 && slopes.len() == 1 && end > 1.0);
        let value = value.trips().min(most.unwrap_or(f64::INFINITY));
        lengths.push(Length { form, value, params: slopes.iter().map(|slope| slope.0).collect(), own, slope });
    }
    lengths
}

/// How much a form grows with each parameter in it, through its quotients too.
fn slopes(region: &Region, form: &Affine) -> Vec<(Var, f64)> {
    let mut found: Vec<(Var, f64)> = Vec::new();
    for &(var, coefficient) in form.terms() {
        let own = match var {
            Var::Quotient(number) => {
                let quotient = &region.quotients[number as usize];
                let inside = slopes(region, &quotient.dividend).into_iter();
                inside.map(|(param, slope)| (param, slope / quotient.divisor as f64)).collect()
            }
            _ => vec![(var, 1.0)],
        };
        for (param, slope) in own {
            match found.iter_mut().find(|known| known.0 == param) {
                Some(known) => known.1 += slope * coefficient as f64,
                None => found.push((param, slope * coefficient as f64)),
            }
        }
    }
    found.retain(|slope| slope.1 != 0.0);
    found
}

/// Whether a variable is the same throughout the region.
fn is_fixed(region: &Region, var: Var) -> bool {
    match var {
        Var::Quotient(number) => region.quotients[number as usize].dividend.vars().all(|var| is_fixed(region, var)),
        _ => var.is_param(),
    }
}

/// The forms in parameters that a loop may be as long as. For `max(0, i - r)..min(n, i + r)` those are `n` and `2r`, and
/// `i..n` is as long as `n`, at most.
fn length_forms(region: &Region, own: &Loop) -> Vec<Affine> {
    let lengths = own.lower.iter().flat_map(|lower| own.upper.iter().map(move |upper| upper.clone() - lower + 1));
    let (steady, others): (Vec<Affine>, _) = lengths.partition(|form| form.vars().all(|var| is_fixed(region, var)));
    if steady.iter().any(|length| length.as_constant().is_some()) {
        return Vec::new();
    }
    let without_indices = |length: &Affine| length.part(|var| is_fixed(region, var)) + length.constant();
    steady.into_iter().chain(others.iter().map(without_indices)).collect()
}

/// The usual extent of a dimension of the arrays that an index walks: more dimensions make each one shorter. `None` if
/// it walks none.
fn guess(kernel: &Kernel, index: Var) -> Option<Guess> {
    let inside = kernel.statements.iter().filter(|statement| statement.depth_of(index).is_some());
    let accesses = inside.clone().flat_map(Statement::accesses).map(|access| &kernel.region[access]);
    let in_memory = accesses.filter(|access| !kernel.is_local(access.array));
    let walked: Vec<_> = in_memory.filter(|access| access.subscripts.iter().any(|form| form.uses(index))).collect();
    let loop_count = |form: &Affine| form.vars().filter(|var| matches!(var, Var::Loop(_))).count();
    let slides =
        walked.iter().flat_map(|access| &access.subscripts).any(|form| form.uses(index) && loop_count(form) > 1);
    let row_length = |access: &&Access| {
        let dimension = access.subscripts.iter().position(|form| form.uses(index))?;
        let strides = &kernel.region[access.array].strides;
        let cells = strides[dimension.checked_sub(1)?].as_constant()? / strides[dimension].as_constant()?.max(1);
        if access.subscripts[dimension - 1].as_constant().is_some() && (cells as f64) < SHORT_ROW {
            return None;
        }
        (cells < LONGEST_ROW).then_some(
            (cells as f64 / access.subscripts[dimension].coefficient(index).abs() as f64).abs().ceil().max(1.0),
        )
    };
    if let Some(length) = walked.iter().filter_map(row_length).reduce(f64::min).filter(|_| !slides) {
        return Some(Guess::Side(length as u64));
    }
    let walks_memory = |statement: &Statement| {
        let subscripts = statement.accesses().flat_map(|access| &kernel.region[access].subscripts);
        subscripts.flat_map(Affine::vars).any(|var| var != index && matches!(var, Var::Loop(_)))
    };
    // An index that alone picks among records is no window.
    let is_sole_row_index = |access: &&Access| {
        access.subscripts.len() > 1
            && loop_count(&access.subscripts[0]) == 1
            && access.subscripts[1..].iter().all(|form| loop_count(form) == 0)
    };
    let only_gathers = slides && !walked.iter().any(|access| access.writes());
    // Subscripts that pick a field or one of a few buffers do not make the others any shorter.
    let is_long = |form: &&Affine| loop_count(form) > 0 && !form.vars().any(|var| matches!(var, Var::Quotient(_)));
    Some(match walked.iter().map(|access| access.subscripts.iter().filter(is_long).count()).max()? {
        0 => return None,
        1 if only_gathers => Guess::Window(SIGNAL_WINDOW),
        _ if only_gathers && !walked.iter().any(is_sole_row_index) => Guess::Window(WINDOW),
        1 if !inside.clone().any(walks_memory) => Guess::Side(LONE_VECTOR),
        rank => Guess::Side(SIDES[rank.min(SIDES.len()) - 1]),
    })
}
