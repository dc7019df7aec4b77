//! Branches. An affine condition becomes guards, and any other a predicate on the accesses.
//!
//! ```text
//! scf.if (%i < %m) { A } else { B }      becomes      guard i < m: A;  guard i >= m: B
//! scf.if (%x > 0.0) { store }                         p = x > 0.0;  store if p
//! ```

use doall::region::{Node, Operation, Source, Type, ValueId};
use doall::sets::Constraint;

use super::HostOperation;
use super::builder::RegionBuilder;
use super::forms::Form;
use super::unsupported::{Built, Unsupported};
use crate::ir::{Op, PREDICATES, Val};

/// A branch is repeated for each of its cases, so one with more gets a predicate.
const MAX_CASES: usize = 8;

/// Sets of iterations with none in common, each given by constraints that all hold.
type Cases = Vec<Vec<Constraint>>;

/// Where a condition holds, and where it fails.
type Split = [Cases; 2];

fn split_at(constraint: Constraint) -> Split {
    let failures = constraint.violations().map(|violation| vec![violation]).collect();
    [vec![vec![constraint]], failures]
}

fn negated([holds, fails]: Split) -> Split {
    [fails, holds]
}

fn both(first: Split, second: Split) -> Split {
    let within = |cases: &Cases| -> Cases {
        first[0].iter().flat_map(|outer| cases.iter().map(move |inner| [&outer[..], inner].concat())).collect()
    };
    [within(&second[0]), [first[1].clone(), within(&second[1])].concat()]
}

fn is_small(split: &Split) -> bool {
    split.iter().all(|cases| cases.len() <= MAX_CASES)
}

/// Whether an operation on truth values gives the opposite of its first operand.
fn is_negation(op: Op) -> bool {
    op.name() == "arith.xori" && op.operand(1).constant().is_some_and(|bit| bit != 0)
}

impl<'c> RegionBuilder<'c> {
    pub fn branch(&mut self, op: Op<'c>) -> Built<()> {
        // Copies of a loop would be different loops to the analysis.
        let may_repeat = |side: usize| {
            let inside = op.body(side).into_iter().flat_map(crate::ir::operations).flat_map(Op::descendants);
            !inside.into_iter().any(Op::is_loop)
        };
        let fits = |split: &Split| (0..2).all(|side| split[side].len() <= 1 || may_repeat(side));
        if op.name() == "scf.if" {
            let mut needs = Vec::new();
            return match self.split(op.operand(0), 0, &mut needs).filter(fits) {
                Some(split) => {
                    self.assume(needs);
                    self.guarded(op, split)
                }
                None => self.condition(op.operand(0), op).and_then(|condition| self.predicated(op, condition)),
            };
        }
        let constraints =
            self.set_constraints(op).ok_or_else(|| Unsupported::at(op, "has a set that is not affine"))?;
        let always = [vec![Vec::new()], Vec::new()];
        let split = constraints.iter().cloned().map(split_at).fold(always, both);
        if op.body(1).is_none() || (is_small(&split) && fits(&split)) {
            return self.guarded(op, split);
        }
        let mut condition = self.truth(true, op)?;
        let truth = self.found.region[condition].ty;
        for Constraint { form, equality } in constraints {
            let operands = vec![self.index_value(form, op)?, self.constant("0 : index", op)?];
            let holds = self.compute(HostOperation::Compare(if equality { "eq" } else { "sge" }), truth, operands);
            condition = self.compute(HostOperation::Named("arith.andi"), truth, vec![condition, holds]);
        }
        self.predicated(op, condition)
    }

    fn set_constraints(&mut self, op: Op<'c>) -> Option<Vec<Constraint>> {
        let (dimensions, expressions) = op.condition();
        let constraint = |(expr, equality)| {
            let form = self.expression(expr, dimensions, &op.operands())?;
            Some(Constraint { form: self.settle(form), equality })
        };
        expressions.into_iter().map(constraint).collect()
    }

    /// The cases of a truth value, if it is made of affine comparisons.
    fn split(&mut self, condition: Val<'c>, depth: usize, needs: &mut Vec<Constraint>) -> Option<Split> {
        let op = condition.definition().filter(|_| depth < MAX_CASES)?;
        let mut side = |at: usize| self.split(op.operand(at), depth + 1, needs);
        let split = match op.name() {
            "arith.andi" => both(side(0)?, side(1)?),
            "arith.ori" => negated(both(negated(side(0)?), negated(side(1)?))),
            _ if is_negation(op) => negated(side(0)?),
            "arith.cmpi" => self.comparison(op, needs)?,
            _ => return None,
        };
        Some(split).filter(is_small)
    }

    fn comparison(&mut self, op: Op<'c>, needs: &mut Vec<Constraint>) -> Option<Split> {
        let predicate = *PREDICATES.get(usize::try_from(op.integer("predicate")?).ok()?)?;
        let mut side = |at: usize| {
            let form =
                if predicate.starts_with('u') { self.unsigned(op.operand(at)) } else { self.signed(op.operand(at)) };
            let Form { affine, needs: own } = form?.unwrapped();
            needs.extend(own);
            Some(affine)
        };
        let (left, right) = (side(0)?, side(1)?);
        Some(match predicate {
            "eq" => split_at(Constraint::equal(left, right)),
            "ne" => negated(split_at(Constraint::equal(left, right))),
            "slt" | "ult" => split_at(Constraint::less(left, right)),
            "sle" | "ule" => split_at(Constraint::at_most(left, right)),
            "sgt" | "ugt" => split_at(Constraint::less(right, left)),
            _ => split_at(Constraint::at_least(left, right)),
        })
    }

    fn guarded(&mut self, op: Op<'c>, split: Split) -> Built<()> {
        let variables = self.result_variables(op)?;
        for (side, cases) in split.into_iter().enumerate() {
            let Some(block) = op.body(side) else { continue };
            for case in cases {
                let nodes = self.nested(|builder| {
                    let terminator = builder.block(block)?;
                    builder.write_variables(terminator, &variables, &terminator.operands())
                })?;
                self.body.push(Node::Guard(case, nodes));
            }
        }
        self.read_variables(op, &variables, &op.results());
        Ok(())
    }

    fn truth(&mut self, truth: bool, user: Op) -> Built<ValueId> {
        let value = self.constant(&truth.to_string(), user)?;
        self.found.region.logic.truths.push((value, truth));
        Ok(value)
    }

    /// A negation is spelled as a choice, which is the only logic that the core can see through.
    fn not(&mut self, condition: ValueId, user: Op) -> Built<ValueId> {
        let (then, otherwise) = (self.truth(false, user)?, self.truth(true, user)?);
        Ok(self.choose(condition, then, otherwise))
    }

    fn condition(&mut self, value: Val<'c>, user: Op) -> Built<ValueId> {
        match value.definition().filter(|&op| is_negation(op)) {
            Some(negation) => self.data(negation.operand(0)).and_then(|opposite| self.not(opposite, user)),
            None => self.data(value),
        }
    }

    pub fn choose(&mut self, condition: ValueId, then: ValueId, otherwise: ValueId) -> ValueId {
        let ty = self.found.region[then].ty;
        let select = self.select(ty, self.found.region[condition].ty);
        self.add_value(ty, Source::Computed(select, vec![condition, then, otherwise]))
    }

    /// The one operation that chooses between values of a type, which the core is told of.
    pub fn select(&mut self, ty: Type, truth: Type) -> Operation {
        self.found.region.logic.select(ty).unwrap_or_else(|| {
            let select = self.describe(HostOperation::Named("arith.select"), ty, &[truth, ty, ty]);
            self.found.region.logic.selects.push((ty, select));
            select
        })
    }

    fn predicated(&mut self, op: Op<'c>, condition: ValueId) -> Built<()> {
        let outer = self.predicate;
        let mut yielded = [Vec::new(), Vec::new()];
        for (side, yielded) in yielded.iter_mut().enumerate() {
            let Some(block) = op.body(side) else { continue };
            let mut own = if side == 0 { condition } else { self.not(condition, op)? };
            if let Some(outer) = outer {
                // Unlike `andi`, a choice hides the poison that the inner condition may be where the outer fails.
                let never = self.truth(false, op)?;
                own = self.choose(outer, own, never);
            }
            self.predicate = Some(own);
            let values = self.block(block)?.operands();
            *yielded = values.into_iter().map(|value| self.data(value)).collect::<Built<_>>()?;
        }
        self.predicate = outer;
        for (at, result) in op.results().into_iter().enumerate() {
            let chosen = self.choose(condition, yielded[0][at], yielded[1][at]);
            self.bind(result, chosen);
        }
        Ok(())
    }
}
