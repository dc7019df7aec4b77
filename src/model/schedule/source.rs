//! The order of the source as a schedule.

use super::{Leaf, Loop, Row, Schedule};
use crate::math::sets::Var;
use crate::model::kernel::Kernel;

/// A kernel's loops as they stand, with nothing claimed of them and no estimate of their lengths.
pub(crate) fn source_order(kernel: &Kernel) -> Schedule {
    from_depth(kernel, &Vec::from_iter(0..kernel.statements.len()), 0)
}

fn from_depth(kernel: &Kernel, statements: &[usize], depth: usize) -> Schedule {
    let around = |statement: usize| kernel.statements[statement].site.loops.get(depth).copied();
    let nest = |inside: &[usize]| {
        let Some(id) = around(inside[0]) else {
            return Schedule::Leaf(Leaf { statement: inside[0], filters: Vec::new() });
        };
        let rows = inside.iter().map(|&statement| Row { statement, form: id.var().into(), along: Some(depth) });
        Loop::new(Var::Level(depth as u32), rows.collect(), 1.0, from_depth(kernel, inside, depth + 1)).into()
    };
    Schedule::sequence(statements.chunk_by(|&a, &b| around(a).is_some() && around(a) == around(b)).map(nest))
}
