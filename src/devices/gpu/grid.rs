//! Turns each nest of parallel loops into a launch over the box around its iterations.
//!
//! A thread finds its indices from its place in the grid, and does nothing unless the loops' own bounds hold for them.

use std::collections::BTreeMap;
use std::mem;

use super::hull::{IndexHulls, hull};
use super::processor::{GRID_DIMENSIONS, Level, Processor};
use crate::math::sets::Int;
use crate::model::tree::{Execution, Expr, For, Step, Test};

/// The threads of a block along x, y and z, for each number of dimensions. A row along x is at least a warp.
const BLOCKS: [&[Int]; GRID_DIMENSIONS] = [&[256], &[32, 8], &[32, 4, 2]];
/// The most blocks that one launch may have along each axis.
const MAX_BLOCKS: [Int; GRID_DIMENSIONS] = [(1 << 31) - 1, 65_535, 65_535];
/// New indices are numbered from here, above any that lowering gives.
const FIRST_INDEX: u32 = 1 << 30;

/// A parallel loop that becomes an axis of a grid.
struct Axis {
    /// The index that tells a thread's distance from the start of the box.
    position: u32,
    extent: Expr,
    line: u32,
}

#[derive(Default)]
struct Launcher {
    processors: BTreeMap<u32, Processor>,
    indices: u32,
}

/// Rewrites the steps, and returns what runs each new loop.
pub(crate) fn launch(steps: &mut Vec<Step>) -> BTreeMap<u32, Processor> {
    let mut launcher = Launcher::default();
    launcher.on_host(steps);
    launcher.processors
}

fn is_parallel(step: &Step) -> bool {
    matches!(step, Step::For(inner) if inner.execution == Execution::Parallel && inner.step == 1)
}

/// A loop from 0 to below `count`.
fn counting(index: u32, count: Expr, execution: Execution, line: u32, body: Vec<Step>) -> Vec<Step> {
    let (lower, upper) = (Expr::Constant(0), count - Expr::Constant(1));
    vec![Step::For(Box::new(For { index, lower, upper, step: 1, execution, carried: Vec::new(), line, body }))]
}

fn guarded(test: Test, body: Vec<Step>) -> Vec<Step> {
    if test == Test::TRUE { body } else { vec![Step::If(test, body, Vec::new())] }
}

impl Launcher {
    fn new_index(&mut self) -> u32 {
        self.indices += 1;
        FIRST_INDEX + self.indices
    }

    fn on_host(&mut self, steps: &mut Vec<Step>) {
        for mut step in mem::take(steps) {
            if is_parallel(&step) {
                let (mut body, mut axes) = (vec![step], Vec::new());
                self.flatten(&mut body, &mut IndexHulls::new(), &mut axes);
                steps.extend(self.grid(axes, body));
                continue;
            }
            match &mut step {
                Step::For(inner) => self.on_host(&mut inner.body),
                Step::If(_, then, otherwise) => [then, otherwise].into_iter().for_each(|side| self.on_host(side)),
                _ => {}
            }
            steps.push(step);
        }
    }

    /// Replaces the parallel loop that ends `steps` by one thread's iteration of it, and so on inwards. What comes
    /// before that loop is then repeated by every thread, so it may only name indices.
    fn flatten(&mut self, steps: &mut Vec<Step>, ranges: &mut IndexHulls, axes: &mut Vec<Axis>) {
        let Some((last, before)) = steps.split_last_mut() else { return };
        for step in before {
            let Step::Let(number, value) = step else { return };
            ranges.insert(*number, hull(value, ranges));
        }
        if let Step::If(_, then, otherwise) = last {
            return if otherwise.is_empty() {
                self.flatten(then, ranges, axes)
            };
        }
        if axes.len() == GRID_DIMENSIONS || !is_parallel(last) {
            return;
        }
        let Some(Step::For(inner)) = steps.pop() else { unreachable!("the last step is a loop") };
        let For { index, lower, upper, line, mut body, .. } = *inner;
        let ([least, _], [_, greatest]) = (hull(&lower, ranges), hull(&upper, ranges));
        let position = self.new_index();
        axes.push(Axis { position, extent: greatest.clone() - least.clone() + Expr::Constant(1), line });
        ranges.insert(index, [least.clone(), greatest]);
        self.flatten(&mut body, ranges, axes);
        let from_lower = if lower == least { Test::TRUE } else { Test::at_most(lower, Expr::Index(index)) };
        steps.push(Step::Let(index, least + Expr::Index(position)));
        steps.extend(guarded(Test::all([from_lower, Test::at_most(Expr::Index(index), upper)]), body));
    }

    /// The launches that give one thread to each position of the axes, of which the last becomes x.
    fn grid(&mut self, axes: Vec<Axis>, mut body: Vec<Step>) -> Vec<Step> {
        let shape = BLOCKS[axes.len() - 1];
        let (mut threads, mut corners, mut blocks, mut launches) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for (number, axis) in axes.iter().rev().enumerate() {
            let known = axis.extent.as_constant().map(|extent| extent.max(1));
            let size = known.map_or(shape[number], |extent| extent.min(shape[number]));
            let [thread, block] = [Level::Thread, Level::Block].map(|level| {
                let index = self.new_index();
                self.processors.insert(index, Processor { level, axis: number });
                index
            });
            let (mut count, mut first) = (axis.extent.clone().ceil_div(size), Expr::Constant(0));
            // A longer axis takes several launches.
            let most = MAX_BLOCKS[number];
            if count.as_constant().is_none_or(|count| count > most) {
                let launch = self.new_index();
                launches.push((launch, count.clone().ceil_div(most), axis.line));
                first = Expr::Index(launch) * Expr::Constant(most);
                count = (count - first.clone()).min(Expr::Constant(most));
            } else if count.as_constant() < Some(1) {
                return Vec::new();
            }
            let corner = self.new_index();
            corners.push(Step::Let(corner, (first + Expr::Index(block)) * Expr::Constant(size)));
            body.insert(0, Step::Let(axis.position, Expr::Index(corner) + Expr::Index(thread)));
            threads.push((thread, Expr::Constant(size), axis.line));
            blocks.push((block, count, axis.line));
        }
        let nest = |loops: Vec<(u32, Expr, u32)>, execution, body| {
            loops.into_iter().fold(body, |body, (index, count, line)| counting(index, count, execution, line, body))
        };
        // With each block's corner computed between them, no later pass takes the two levels for one nest.
        corners.extend(nest(threads, Execution::Parallel, body));
        // The loops over launches also keep an empty grid, which is an error, from being launched.
        nest(launches, Execution::Serial, nest(blocks, Execution::Parallel, corners))
    }
}
