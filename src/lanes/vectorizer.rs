//! Foresees what the host's own vectoriser does with an innermost loop. The lanes leave it those that it takes.

use super::analysis::forms::{INDEX, unknown};
use super::analysis::{Proof, Summary};
use super::body::{Action, Id, Operation};

/// The most fields of the records that the host's vectoriser takes apart, and the most overlaps that it tests.
const HOST_LIMITS: (i128, usize) = (8, 128);

/// How many of its own cells an access moves in one iteration, if that is a constant and no data move it.
pub(super) fn stride_in_cells(summary: &Summary, id: Id) -> Option<i128> {
    let (address, bytes) = (&summary.space.forms.address(id).poly, summary.space.forms.body[id].ty.bytes());
    address.vars().all(|var| unknown(var).is_none()).then_some(())?;
    address.split(INDEX).0.divided(bytes.into())?.as_constant()
}

/// Whether LLVM's own vectoriser takes such a loop, and makes about the same of it.
pub(super) fn is_left_to_host(proof: &Proof) -> bool {
    let (body, summary) = (proof.body(), &proof.summary);
    let is_plain = |id: Id| match body[id].action {
        Action::Repeat { .. } | Action::Call(..) | Action::Leave => false,
        Action::Load(_) | Action::Store(..) => match stride_in_cells(summary, id) {
            Some(-1..=1) => true,
            stride => {
                stride.is_some_and(|stride| stride.abs() <= HOST_LIMITS.0)
                    && body[id].parent.is_none()
                    && fills_record(proof, id)
            }
        },
        _ => true,
    };
    let is_reduction = |id: Id| match body[id].action {
        Action::Compute(Operation::Opaque(opaque), _) => opaque.regroups,
        Action::Compute(..) | Action::Carried { .. } | Action::If { .. } | Action::Assign(..) | Action::Read(_) => true,
        _ => false,
    };
    // It would have lifted such a load out of the loop, had it known that no store reaches it.
    let is_reloaded = |id: Id| {
        proof.forms().fixed.has(id)
            && !body[id].ty.is_real()
            && body.accesses().any(|it| body.is_store(it) && body.may_alias(id, it))
    };
    !body.is_through_calls
        && !body.accesses().any(is_reloaded)
        && summary.live.iter().all(is_plain)
        && proof.parts.in_order.iter().all(is_reduction)
        && proof.apart.len() <= HOST_LIMITS.1
}

/// Whether an access is a load, or one of the stores to all the fields of a record.
fn fills_record(proof: &Proof, id: Id) -> bool {
    let (body, varying) = (proof.body(), |id: Id| proof.forms().address(id).poly.part(|it| !it.is_empty()));
    let stores = body.ids().filter(|&other| body.is_store(other) && varying(other) == varying(id)).count();
    !body.is_store(id) || stride_in_cells(&proof.summary, id).is_some_and(|fields| stores as i128 >= fields.abs())
}

/// Whether all that keeps its order is sums and extremes, which the host regroups and so runs in lanes too.
pub(super) fn only_sums(proof: &Proof) -> bool {
    proof.parts.in_order.iter().all(|id| match proof.body()[id].action {
        Action::Compute(Operation::Opaque(opaque), _) => opaque.regroups,
        Action::Compute(operation, _) => !matches!(operation, Operation::Multiply { .. } | Operation::Compare(_)),
        _ => true,
    })
}
