//! Replaces strided vector accesses to neighbouring columns by accesses to rows and a transposition in registers.
//!
//! Eight lanes that walk eight rows cost eight scalar loads for each column. Four columns at once cost eight short
//! vector loads and twelve shuffles in all. The fields of small records are columns too, whose rows follow each other.

use super::cells::{Key, is_strided};
use super::emitter::Emitter;
use super::shuffler::Shuffler;
use crate::math::sets::Int;
use crate::model::tree::{Buffer, Place, Register, Step};

/// The most fields that are picked apart from whole vectors of records.
const MAX_RECORD_CELLS: usize = 4;

/// A step of straight-line code, with the cells that it touches if it is a load or a store.
pub(super) type Keyed = (Step, Option<Key>);

/// The code, with each group of such accesses replaced.
pub(super) fn group_columns(emitter: &mut Emitter, code: Vec<Keyed>) -> Vec<Step> {
    let mut replacements: Vec<Option<Vec<Step>>> = code.iter().map(|_| None).collect();
    // Where each access ends up, once its group has moved it.
    let mut moved_to: Vec<usize> = (0..code.len()).collect();
    let mut open: Vec<usize> = (0..code.len()).filter(|&at| is_column(emitter, &code[at])).collect();
    open.sort_by_key(|&at| code[at].1.as_ref().and_then(|key| Some(key.subscripts.last()?.0.constant())));
    while let Some(&first) = open.first() {
        let mut group = neighbours(&code, &open, first);
        let record = code[first].1.as_ref().and_then(|key| record_cells(emitter, key));
        let record = record.filter(|&cells| cells <= group.len() && can_meet(&code, &moved_to, &group[..cells]));
        group.truncate(record.unwrap_or(1 << group.len().ilog2()));
        while group.len() > 1 && !can_meet(&code, &moved_to, &group) {
            group.truncate(group.len() / 2);
        }
        open.retain(|at| !group.contains(at));
        if group.len() > 1 {
            let meeting = meeting_point(&code, &group);
            group.iter().for_each(|&at| (replacements[at], moved_to[at]) = (Some(Vec::new()), meeting));
            let members: Vec<(Register, &Place)> = group.iter().filter_map(|&at| access(&code[at].0)).collect();
            let mut shuffler = Shuffler { emitter, steps: Vec::new() };
            match (record, is_store(&code[first].0)) {
                (Some(_), false) => shuffler.load_records(&members),
                (Some(_), true) => shuffler.store_records(&members),
                (None, false) => shuffler.load_rows(&members),
                (None, true) => shuffler.store_rows(&members),
            }
            replacements[meeting] = Some(shuffler.steps);
        }
    }
    code.into_iter()
        .zip(replacements)
        .flat_map(|((step, _), replacement)| replacement.unwrap_or_else(|| vec![step]))
        .collect()
}

fn access(step: &Step) -> Option<(Register, &Place)> {
    if let Step::Load(register, place) | Step::Store(register, place) = step { Some((*register, place)) } else { None }
}

fn is_store(step: &Step) -> bool {
    matches!(step, Step::Store(..))
}

/// Whether a step moves all the lanes of a strided vector, in an array whose rows are dense.
fn is_column(emitter: &Emitter, (step, key): &Keyed) -> bool {
    let (Some((_, place)), Some(key)) = (access(step), key) else { return false };
    let is_dense = match key.buffer {
        Buffer::Array(array) => {
            emitter.kernel.region[array].strides.last().and_then(|stride| stride.as_constant())
                == Some(key.ty.bytes.into())
        }
        Buffer::Scratch(_) => true,
    };
    key.is_exact
        && place.active_lanes.is_none()
        && is_dense
        && is_strided(key.subscripts.iter().map(|subscript| subscript.1))
}

/// The accesses like `first` to it and the columns after it, and no more of them than it has lanes.
fn neighbours(code: &[Keyed], open: &[usize], first: usize) -> Vec<usize> {
    let Some(key) = &code[first].1 else { return vec![first] };
    let is_column = |at: usize, column: Int| {
        code[at].1.as_ref().is_some_and(|other| {
            let wanted = (1..key.subscripts.len()).map(|_| Some(0)).chain([Some(column)]);
            (other.buffer, other.ty, is_store(&code[at].0)) == (key.buffer, key.ty, is_store(&code[first].0))
                && other.gaps(key).eq(wanted)
        })
    };
    let next = (1..key.lanes).map_while(|column| open.iter().copied().find(|&at| is_column(at, column.into())));
    [first].into_iter().chain(next).collect()
}

/// How many cells lie from one lane to the next, if they are as few as the fields of a small record.
fn record_cells(emitter: &Emitter, key: &Key) -> Option<usize> {
    let Buffer::Array(array) = key.buffer else { return None };
    let moves = key.subscripts.iter().zip(&emitter.kernel.region[array].strides).filter(|((_, step), _)| *step != 0);
    let bytes: Int =
        moves.map(|((_, step), stride)| Some(step * Int::from(stride.as_constant()?))).sum::<Option<_>>()?;
    (2..=MAX_RECORD_CELLS).find(|&cells| bytes == cells as Int * Int::from(key.ty.bytes))
}

/// Loads meet at the first of them, and stores at the last.
fn meeting_point(code: &[Keyed], group: &[usize]) -> usize {
    let ends = if is_store(&code[group[0]].0) { group.iter().max() } else { group.iter().min() };
    ends.copied().unwrap_or(0)
}

/// Whether each access of a group can move to the meeting point without passing one that conflicts with it.
fn can_meet(code: &[Keyed], moved_to: &[usize], group: &[usize]) -> bool {
    let meeting = meeting_point(code, group);
    group.iter().all(|&at| {
        let passed = at.min(meeting)..=at.max(meeting);
        let mut in_the_way = (0..code.len())
            .filter(|&other| other != at && (passed.contains(&other) || passed.contains(&moved_to[other])));
        !in_the_way.any(|other| match (&code[at], &code[other]) {
            (_, (Step::If(..), _)) => true,
            ((step, Some(key)), (other, Some(other_key))) => {
                (is_store(step) || is_store(other)) && key.may_overlap(other_key)
            }
            _ => false,
        })
    })
}
