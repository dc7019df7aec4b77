//! `memcpy`, `memmove` and `memset` as accesses to single elements.
//!
//! ```text
//! memcpy(a[i], b[i], n * sizeof(double));      becomes      for (k = 0; k < n; k++) a[i][k] = b[i][k];
//! ```

use std::cmp::Reverse;

use doall::host::polynomial::Poly;
use doall::sets::{Affine, Int};

use super::address::{Address, Addresses};
use crate::extract::evaluate::{Evaluator, index_of, typical};

use crate::extract::cases::Number;
use crate::extract::flow::{LoopNo, Part};
use crate::extract::ir::{Ty, Value};
use crate::extract::touch::{self, Touch};
use crate::extract::unsupported::Flaw;

/// The most elements that are written out one by one, as those of a small record should be.
const UNROLLED: Int = 4;

/// A step of no more elements than this is taken for that of a record or an unrolled loop.
const SHORT_ROW: Int = 8;

/// The elements that a `memcpy` or `memset` covers.
#[derive(Clone, Debug)]
pub struct Elements {
    pub ty: Ty,
    pub bytes: Int,
    /// The loops that run through them, outermost first: how often each runs, and how many elements it steps over.
    pub loops: Vec<(Affine, Poly)>,
}

impl Elements {
    /// Their number, if they are too few for a loop.
    pub fn few(&self) -> Option<Int> {
        let [(count, _)] = &self.loops[..] else { return None };
        count.as_constant().filter(|&count| count <= UNROLLED)
    }

    /// Evaluates and commits the length of a block whose addresses are known.
    pub fn of(call: Value, addresses: &Addresses, evaluator: &mut Evaluator) -> Result<Elements, Flaw> {
        let fragment = evaluator.fragment;
        let here = fragment.home(call).expect("the call is in the fragment");
        let length = evaluator.firmly(Part::Block(here), |evaluator| evaluator.unsigned(call.operand(2), here))?;
        let own: Vec<_> = Touch::all(call).map(|touch| &addresses[&touch]).collect();
        let shares_base = |touch: &Touch| own.iter().any(|address| address.base == addresses[touch].base);
        let neighbours =
            addresses.touches().iter().copied().filter(|touch| !touch::is_block(touch.instruction)).filter(shares_base);
        let mut types = neighbours.map(|touch| touch.instruction.moved_type());
        let polys: Vec<_> = own.iter().flat_map(|address| address.offset.polys()).chain(length.polys()).collect();
        let fits = |bytes: u32| polys.iter().all(|poly| poly.divided(bytes.into()).is_some());
        let function = fragment.flow.function;
        let ty = match types.next() {
            Some(ty)
                if types.all(|other| other == ty)
                    && (ty.is_machine_float() || ty.bits().is_some_and(|it| it % 8 == 0)) =>
            {
                ty
            }
            Some(_) => return Err(Flaw::Operation),
            None => call.ty().integer(8 * [8, 4, 2].into_iter().find(|&bytes| fits(bytes)).unwrap_or(1)),
        };
        let bytes = Int::from(function.bytes(ty).ok_or(Flaw::Operation)?);
        let count = length.single().and_then(|length| length.divided(bytes)).ok_or(Flaw::Operation)?;
        let moves_within_array = call.intrinsic().as_deref() == Some("memmove") && own[0].base == own[1].base;
        if moves_within_array || own.iter().any(|address| !address.displacement.is_empty()) {
            return Err(Flaw::Operation);
        }

        let parent = fragment.flow.parents[here].filter(|number| fragment.loops.contains(number));
        let index = parent.map(index_of);
        let is_row =
            own.iter().flat_map(|address| address.offset.polys()).flat_map(Poly::vars).any(|it| Some(it) == index);
        let whole = Number::from(count.clone()).plain_form().map(|count| vec![(count, 1.into())]);
        if let Some(elements) = whole.clone().map(|loops| Elements { ty, bytes, loops })
            && (is_row || elements.few().is_some())
        {
            return Ok(elements);
        }
        // `memset(a, 0, n * m * 8)` becomes two loops if others index `a[i * m + j]`: one would run out of its row.
        let steps = if is_row { Vec::new() } else { row_lengths(&own, &count, bytes, addresses, &fragment.loops) };
        let loops = parent.and_then(|_| in_rows(count, steps)).ok_or(Flaw::Product)?;
        evaluator.firmly(Part::Block(here), |evaluator| {
            loops.iter().for_each(|(count, _)| evaluator.assume_at_least(&count.into(), 0));
            Ok(Elements { ty, bytes, loops })
        })
    }
}

/// The steps of several elements that other accesses make in some arrays, longest first. A step that is too short for a
/// row, or as long as `count`, is left out.
fn row_lengths(own: &[&Address], count: &Poly, bytes: Int, addresses: &Addresses, loops: &[LoopNo]) -> Vec<Poly> {
    let neighbours = addresses.touches().iter().map(|touch| &addresses[touch]);
    let offsets =
        neighbours.filter(|other| own.iter().any(|it| it.base == other.base)).flat_map(|it| it.offset.polys());
    let indices = || loops.iter().copied().map(index_of);
    let steps = offsets.flat_map(|offset| indices().filter_map(|index| offset.split(index).0.divided(bytes)));
    let size = |poly: &Poly| typical(poly, []);
    let mut steps: Vec<_> = steps.map(|step| step.scaled(size(&step).signum())).collect();
    steps.retain(|step| size(step) > SHORT_ROW && step != count);
    steps.sort_by_key(|step| (Reverse(size(step)), step.clone()));
    steps.dedup();
    steps
}

/// The loops that run through some elements by these steps and then one by one, if each divides the one before.
fn in_rows(mut count: Poly, steps: Vec<Poly>) -> Option<Vec<(Affine, Poly)>> {
    let mut loops = Vec::new();
    for step in steps.into_iter().chain([1.into()]) {
        loops.push((count.over(&step)?.as_affine()?, step.clone()));
        count = step;
    }
    Some(loops)
}
