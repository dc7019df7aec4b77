//! Loops: sequential, parallel, reducing, shared among threads, or mapped to a GPU.
//!
//! ```text
//! parallel for i: A             becomes      scf.parallel (%i) { A }
//! for i: s = s + x[i]                        scf.parallel (%i) init (%s) { scf.reduce }   if the sum may be regrouped
//! any other loop on one thread               scf.for
//! ```

use doall::gpu::{Level, Processor};
use doall::region::Operation;
use doall::tree::{CarriedValue, Execution, Expr, For, Register, Step};
use melior::ir::{Region, Type};

use super::Emitter;
use super::code::{list, segments};
use crate::ir::{Op, Val};

/// How often some steps read a register, or `None` if they do more than compute and load.
fn reads(steps: &[Step], register: Register) -> Option<usize> {
    let count = |operands: &[Register]| operands.iter().filter(|&&operand| operand == register).count();
    let own = |step: &Step| match step {
        Step::Let(..) | Step::Input(..) | Step::Index(..) => Some(0),
        Step::Load(_, place) => Some(count(place.predicate.as_slice()) + count(place.displacement.as_slice())),
        Step::Compute(_, _, operands) => Some(count(operands)),
        _ => None,
    };
    steps.iter().map(own).sum()
}

/// A step `next = current op term`, which may be regrouped.
struct Reduction {
    position: usize,
    operation: Operation,
    term: Register,
}

/// The reduction of each carried value, if they are all that ties the iterations together.
fn reductions(inner: &For) -> Option<Vec<Reduction>> {
    let reduction = |carried: &CarriedValue| {
        let is_named_once = |register| inner.carried.iter().filter(|it| it.next == register).count() == 1;
        let is_private = reads(&inner.body, carried.current)? == 1
            && reads(&inner.body, carried.next)? == 0
            && is_named_once(carried.next)
            && inner.carried.iter().all(|other| other.next != carried.current);
        inner.body.iter().enumerate().filter(|_| is_private).find_map(|(position, step)| match step {
            Step::Compute(result, operation, operands) if *result == carried.next && operation.reduction.is_some() => {
                let side = operands.iter().position(|&operand| operand == carried.current)?;
                Some(Reduction { position, operation: *operation, term: operands[1 - side] })
            }
            _ => None,
        })
    };
    inner.carried.iter().map(reduction).collect::<Option<Vec<_>>>().filter(|found| !found.is_empty())
}

fn is_free(inner: &For) -> bool {
    inner.execution == Execution::Parallel && inner.carried.is_empty()
}

/// Whether a loop among some steps for one thread will be an `scf.parallel`.
pub fn has_parallel_loop(steps: &[Step]) -> bool {
    steps.iter().any(|step| match step {
        Step::For(inner) => is_free(inner) || reductions(inner).is_some() || has_parallel_loop(&inner.body),
        Step::If(_, then, otherwise) => has_parallel_loop(then) || has_parallel_loop(otherwise),
        _ => false,
    })
}

fn mapping(processor: Processor) -> String {
    let unit = if processor.level == Level::Block { "block" } else { "thread" };
    let axis = ["x", "y", "z"][processor.axis];
    format!("#gpu.loop_dim_map<processor = {unit}_{axis}, map = (d0) -> (d0), bound = (d0) -> (d0)>")
}

impl<'c> Emitter<'_, 'c> {
    pub(super) fn emit_loop(&mut self, inner: &For) {
        let source = self.extracted.loops.iter().find(|op| op.line() == inner.line);
        let location = source.unwrap_or(&self.extracted.members[0]).location();
        self.code.location = location;
        let outer = self.indices.clone();
        let is_scalar = inner.carried.iter().all(|carried| self.lanes(carried.current) == 1);
        let op = match (inner.execution, reductions(inner).filter(|_| is_scalar)) {
            _ if self.marks.processors.contains_key(&inner.index) => self.mapped(inner),
            (Execution::SharedBlocks | Execution::SharedCyclic, _) => self.shared(inner),
            _ if self.marks.sequential => self.sequential(inner),
            _ if is_free(inner) => self.parallel(&[inner], &[]),
            (_, Some(reductions)) => self.parallel(&[inner], &reductions),
            _ => self.sequential(inner),
        };
        op.set_location(location);
        self.indices = outer;
        for (name, text) in self.marks.attributes.get(&inner.index).into_iter().flatten() {
            op.set_attribute(name, self.code.parse_attribute(text));
        }
    }

    /// The first value, the end that is not reached, and the step.
    pub(super) fn range(&mut self, inner: &For) -> [Val<'c>; 3] {
        let end = inner.upper.clone() + Expr::Constant(1);
        [self.index(&inner.lower), self.index(&end), self.code.index(inner.step)]
    }

    fn carried(&self, inner: &For, which: fn(&CarriedValue) -> Register) -> Vec<Val<'c>> {
        inner.carried.iter().map(|carried| self.register(which(carried))).collect()
    }

    fn carried_types(&self, inner: &For) -> Vec<Type<'c>> {
        inner.carried.iter().map(|carried| self.register_type(carried.current)).collect()
    }

    fn set_results(&mut self, inner: &For, op: Op<'c>) -> Op<'c> {
        inner.carried.iter().zip(op.results()).for_each(|(carried, result)| self.set(carried.result, result));
        op
    }

    fn sequential(&mut self, inner: &For) -> Op<'c> {
        let operands = [&self.range(inner)[..], &self.carried(inner, |it| it.initial)].concat();
        let types = self.carried_types(inner);
        let arguments = self.code.open(&[&[self.code.index_type()], &types[..]].concat());
        self.indices.insert(inner.index, arguments[0]);
        inner.carried.iter().zip(&arguments[1..]).for_each(|(carried, &value)| self.set(carried.current, value));
        self.steps(&inner.body);
        let body = self.code.close_with("scf.yield", &self.carried(inner, |it| it.next));
        let op = self.code.nest("scf.for", &operands, &types, &[], vec![body]);
        self.set_results(inner, op)
    }

    /// One `scf.parallel` for loops that enclose only each other, and whose bounds do not use each other.
    fn parallel(&mut self, loops: &[&For], reductions: &[Reduction]) -> Op<'c> {
        let ranges: Vec<[Val; 3]> = loops.iter().map(|inner| self.range(inner)).collect();
        let innermost = loops[loops.len() - 1];
        let bounds = (0..3).flat_map(|part| ranges.iter().map(move |range| range[part]));
        let operands: Vec<Val> = bounds.chain(self.carried(innermost, |it| it.initial)).collect();
        let counters = self.code.open(&vec![self.code.index_type(); loops.len()]);
        self.indices.extend(loops.iter().map(|inner| inner.index).zip(counters));
        if reductions.is_empty() {
            self.steps(&innermost.body);
        } else {
            let others =
                innermost.body.iter().enumerate().filter(|(at, _)| reductions.iter().all(|it| it.position != *at));
            self.steps(&others.map(|(_, step)| step.clone()).collect::<Vec<_>>());
        }
        let terms: Vec<Val> = reductions.iter().map(|reduction| self.register(reduction.term)).collect();
        let combiners =
            reductions.iter().zip(&terms).map(|(it, term)| self.combiner(it.operation, term.ty())).collect();
        self.code.nest("scf.reduce", &terms, &[], &[], combiners);
        let body = self.code.close();
        let groups = segments(&[loops.len(), loops.len(), loops.len(), reductions.len()]);
        let types = self.carried_types(innermost);
        let op = self.code.nest("scf.parallel", &operands, &types, &[("operandSegmentSizes", &groups)], vec![body]);
        self.set_results(innermost, op)
    }

    fn combiner(&mut self, operation: Operation, ty: Type<'c>) -> Region<'c> {
        let operands = self.code.open(&[ty, ty]);
        let combined = self.compute(operation, ty, &operands);
        self.code.close_with("scf.reduce.return", &[combined])
    }

    /// The loops over the blocks of a grid, or over the threads of a block.
    fn mapped(&mut self, outermost: &For) -> Op<'c> {
        let processors = &self.marks.processors;
        let mut loops = vec![outermost];
        while let [Step::For(inner)] = &loops[loops.len() - 1].body[..]
            && processors.get(&inner.index).is_some_and(|it| it.level == processors[&outermost.index].level)
        {
            loops.push(inner);
        }
        let mappings = format!("[{}]", list(loops.iter().map(|inner| mapping(processors[&inner.index]))));
        let op = self.parallel(&loops, &[]);
        op.set_attribute("mapping", self.code.parse_attribute(&mappings));
        op
    }
}
