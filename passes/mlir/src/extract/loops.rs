//! Loops of the affine and scf dialects. A parallel loop is read in the order that its lowering to one thread has.
//!
//! ```text
//! %r = scf.for %i = 0 to %n step 2 iter_args(%s = %z)      s = z
//!   { yield %s + a[%i] }                                   loop k from 0 to (n - 1) / 2: s = s + a[2 * k]
//! ```

use doall::region::{ArrayId, Loop, LoopId, Node, Source};
use doall::sets::{Affine, Constraint, Int};
use melior::ir::{Type, TypeLike};

use super::HostOperation;
use super::builder::RegionBuilder;
use super::forms::{Form, Mixed, mixed};
use super::unsupported::{Built, Unsupported};
use crate::ir::{Block, Op, Val, arguments};
use crate::types::integer_bits;

/// One dimension of a loop: from the greatest of `lower`, by `step`, while below the least of `upper`.
struct Dimension {
    lower: Vec<Form>,
    upper: Vec<Form>,
    step: Int,
}

/// The operation of an `arith::AtomicRMWKind`, and its identity in a type.
fn reduction_kind(kind: i64, ty: Type) -> Option<(&'static str, String)> {
    let float = |single: &str, double: &str| match () {
        () if ty.is_f32() => Some(single.to_owned()),
        () => ty.is_f64().then(|| double.to_owned()),
    };
    let greatest = integer_bits(ty).map(|bits| i64::MAX >> (64 - bits));
    let integer = |value: i64| greatest.map(|_| value.to_string());
    let (name, identity) = match kind {
        0 => ("arith.addf", float("0.0", "0.0")),
        1 => ("arith.addi", integer(0)),
        2 => ("arith.andi", integer(-1)),
        4 => ("arith.maximumf", float("0xFF800000", "0xFFF0000000000000")),
        5 => ("arith.maxnumf", float("0xFFC00000", "0xFFF8000000000000")),
        6 => ("arith.maxsi", integer(!greatest?)),
        7 => ("arith.maxui", integer(0)),
        8 => ("arith.minimumf", float("0x7F800000", "0x7FF0000000000000")),
        9 => ("arith.minnumf", float("0x7FC00000", "0x7FF8000000000000")),
        10 => ("arith.minsi", integer(greatest?)),
        11 => ("arith.minui", integer(-1)),
        12 => ("arith.mulf", float("1.0", "1.0")),
        13 => ("arith.muli", integer(1)),
        14 => ("arith.ori", integer(0)),
        15 => ("arith.xori", integer(0)),
        _ => return None,
    };
    Some((name, format!("{} : {ty}", identity?)))
}

impl<'c> RegionBuilder<'c> {
    pub fn loop_nest(&mut self, op: Op<'c>) -> Built<()> {
        // New code would run all its iterations, with only their accesses switched off.
        if self.extractor.transform && self.predicate.is_some() {
            let cause = "is skipped under a condition that doall cannot turn into bounds";
            return Err(Unsupported::at(op, cause));
        }
        let variables = self.result_variables(op)?;
        let dimensions = self.dimensions(op)?;
        let block = op.body(0).expect("a loop has a body");
        let arguments = arguments(block);
        let (counters, carried) = arguments.split_at(dimensions.len());
        if op.name() == "affine.parallel" {
            for (&variable, (_, identity)) in variables.iter().zip(reductions(op)?) {
                let identity = self.constant(&identity, op)?;
                self.store_scalar(op, variable, identity);
            }
        } else {
            let operands = op.operands();
            self.write_variables(op, &variables, &operands[operands.len() - variables.len()..])?;
        }
        self.enter(op, &dimensions, counters, &mut |builder| {
            builder.read_variables(op, &variables, carried);
            builder.iteration(op, block, &variables)
        })?;
        self.read_variables(op, &variables, &op.results());
        Ok(())
    }

    fn iteration(&mut self, op: Op<'c>, block: Block<'c>, variables: &[ArrayId]) -> Built<()> {
        let terminator = self.block(block)?;
        let yielded = terminator.operands();
        match op.name() {
            "affine.parallel" => {
                for ((&variable, value), (name, _)) in variables.iter().zip(yielded).zip(reductions(op)?) {
                    let operands = vec![self.load_scalar(terminator, variable), self.data(value)?];
                    let next = self.compute(HostOperation::Named(name), self.found.region[operands[0]].ty, operands);
                    self.store_scalar(terminator, variable, next);
                }
            }
            "scf.parallel" => {
                for (at, (&variable, value)) in variables.iter().zip(yielded).enumerate() {
                    let combiner = terminator.body(at).expect("each reduction has a body");
                    let operands = [self.load_scalar(terminator, variable), self.data(value)?];
                    arguments(combiner).into_iter().zip(operands).for_each(|(name, value)| self.bind(name, value));
                    let combined = self.block(combiner)?.operands();
                    self.write_variables(terminator, &[variable], &combined)?;
                }
            }
            _ => self.write_variables(terminator, variables, &yielded)?,
        }
        Ok(())
    }

    /// Adds a loop for each dimension, around what `body` adds.
    fn enter(
        &mut self,
        op: Op<'c>,
        dimensions: &[Dimension],
        counters: &[Val<'c>],
        body: &mut dyn FnMut(&mut Self) -> Built<()>,
    ) -> Built<()> {
        let Some((dimension, inner)) = dimensions.split_first() else { return body(self) };
        let id = LoopId(self.found.loops.len() as u32);
        let mut settle = |forms: &[Form]| -> Vec<Affine> {
            // With a step, only the differences of the bounds reach the core.
            let own = |form: &Form| if dimension.step == 1 { form.clone() } else { form.clone().unwrapped() };
            forms.iter().map(|form| self.settle(own(form))).collect()
        };
        let (lower, end) = (settle(&dimension.lower), settle(&dimension.upper));
        let ty = self.ty(counters[0].ty(), op)?;
        if let Some(bits @ ..64) = integer_bits(counters[0].ty()) {
            self.assume(end.iter().map(|end| Constraint::at_most(end.clone() + dimension.step, 1 << (bits - 1))));
        }
        let (lower, upper, counter) = match &lower[..] {
            _ if dimension.step == 1 => (lower, end.into_iter().map(|end| end - 1).collect(), Affine::from(id.var())),
            [first] => {
                let last = end.into_iter().map(|end| self.quotient(&(end - first - 1), dimension.step)).collect();
                (vec![Affine::default()], last, Affine::from(id.var()) * dimension.step + first)
            }
            _ => return Err(Unsupported::at(op, "has both a step and several lower bounds")),
        };
        let name = counters[0].given_name().unwrap_or_default();
        self.found.loops.push(op);
        self.found.region.loops.push(Loop { line: op.line(), name, lower, upper, counter: counter.clone() });
        self.forms.insert(counters[0], Some(counter.clone().into()));
        let as_data = self.add_value(ty, Source::Index(counter));
        self.bind(counters[0], as_data);
        let nodes = self.nested(|builder| builder.enter(op, inner, &counters[1..], body))?;
        self.body.push(Node::Loop(id, nodes));
        Ok(())
    }

    fn dimensions(&mut self, op: Op<'c>) -> Built<Vec<Dimension>> {
        let groups = op.operand_groups();
        let dynamic = |values: &[Val<'c>]| values.iter().copied().map(Mixed::Dynamic).collect::<Vec<_>>();
        let [lower, upper, steps] = match op.name() {
            "scf.for" => [0, 1, 2].map(|at| dynamic(&[op.operand(at)])),
            "scf.parallel" => [0, 1, 2].map(|at| dynamic(&groups[at])),
            "scf.forall" => [(0, "staticLowerBound"), (1, "staticUpperBound"), (2, "staticStep")]
                .map(|(at, name)| mixed(op.integers(name), &groups[at])),
            _ => return self.affine_dimensions(op).ok_or_else(|| not_affine(op)),
        };
        let is_unsigned = op.attribute("unsignedCmp").is_some();
        let mut dimensions = Vec::new();
        for ((lower, upper), step) in lower.into_iter().zip(upper).zip(steps) {
            let step = self.mixed_form(step).and_then(|step| step.affine.as_constant()).filter(|&step| step > 0);
            let step = step.ok_or_else(|| Unsupported::at(op, "has a step that is not a positive constant"))?;
            let mut bounds = |bound: Mixed<'c>, least: bool| match bound {
                Mixed::Dynamic(value) if is_unsigned => Some(vec![self.unsigned(value)?]),
                Mixed::Dynamic(value) if least || step == 1 => self.extremes(value, least),
                _ => Some(vec![self.mixed_form(bound)?]),
            };
            let (lower, upper) = bounds(lower, false).zip(bounds(upper, true)).ok_or_else(|| not_affine(op))?;
            dimensions.push(Dimension { lower, upper, step });
        }
        Ok(dimensions)
    }

    fn affine_dimensions(&mut self, op: Op<'c>) -> Option<Vec<Dimension>> {
        let is_single = op.name() == "affine.for";
        let maps = if is_single { ["lowerBoundMap", "upperBoundMap"] } else { ["lowerBoundsMap", "upperBoundsMap"] };
        let [lower, upper] = maps.map(|name| op.map(name));
        let operands = op.operands();
        let (for_lower, for_upper) = operands.split_at(lower.input_count());
        let (lower, upper) = (self.map_forms(lower, for_lower)?, self.map_forms(upper, for_upper)?);
        let dimensions = if is_single {
            vec![Dimension { lower, upper, step: op.integer("step")?.into() }]
        } else {
            let (mut lower, mut upper) = (lower.into_iter(), upper.into_iter());
            let counts = op.integers("lowerBoundsGroups").into_iter().zip(op.integers("upperBoundsGroups"));
            let dimension = |((lowers, uppers), step): ((i64, i64), i64)| Dimension {
                lower: lower.by_ref().take(lowers as usize).collect(),
                upper: upper.by_ref().take(uppers as usize).collect(),
                step: step.into(),
            };
            counts.zip(op.integers("steps")).map(dimension).collect()
        };
        Some(dimensions).filter(|dimensions| dimensions.iter().all(|dimension| dimension.step > 0))
    }
}

fn not_affine(op: Op) -> Unsupported {
    Unsupported::at(op, "has a bound that is not affine in the outer counters and in values from before the nest")
}

/// The operation and the identity of each reduction of an `affine.parallel`.
fn reductions(op: Op) -> Built<Vec<(&'static str, String)>> {
    let kinds = op.integers("reductions").into_iter().zip(op.results());
    let known = kinds.map(|(kind, result)| reduction_kind(kind, result.ty())).collect::<Option<_>>();
    known.ok_or_else(|| Unsupported::at(op, "has a kind of reduction that doall does not know"))
}
