//! Makes, ahead of the new code, the tests on data that the model takes to pass.
//!
//! ```text
//! for (j = 0; j < n; j++) if (!(x[j] != 0)) goto failed;      for the premise x[j] != 0 in the loop over j
//! ```

use doall::region::{Access, AccessId, Region, Source, ValueId};
use doall::sets::{Affine, Constraint, Var};
use doall::tree::{Buffer, Execution, Expr, For, Place, Program, Register, Shape, Step, Test};
use inkwell::basic_block::BasicBlock;

use super::body::Body;
use super::code::{Built, Code};
use super::job::Job;
use super::values::Values;
use crate::extract::{Enclosure, Premise};

/// Goes on where `code` stands if all premises hold, and otherwise to `failed`. The program must be known to be valid.
/// An inner premise comes after the one around it, so only cells that the original loops read are read.
pub fn test<'ctx>(
    job: &Job<'_, 'ctx>,
    code: &Code<'ctx>,
    values: &Values<'ctx>,
    failed: BasicBlock<'ctx>,
) -> Built<()> {
    let registers = job.extracted.region.values.iter().map(|value| Shape { ty: value.ty, lanes: 1 }).collect();
    let program = Program { registers, ..Program::default() };
    let job = Job::new(job.original, job.extracted, &program, job.machine);
    let mut body = Body::new(&job, Code::at_end(code.current()), values.clone(), Vec::new());
    body.code.locate(None);
    job.extracted.premises.iter().try_for_each(|premise| scan(&mut body, premise, &premise.around, failed))?;
    code.builder.position_at_end(body.code.current());
    Ok(())
}

fn scan<'ctx>(
    body: &mut Body<'_, 'ctx>,
    premise: &Premise,
    around: &[Enclosure],
    failed: BasicBlock<'ctx>,
) -> Built<()> {
    let region = &body.job.extracted.region;
    match around {
        [Enclosure::Loop(id), inner @ ..] => {
            let ends = |bounds: &'_ [Affine]| bounds.iter().map(|bound| expr(region, bound)).collect::<Vec<_>>();
            let each = For {
                index: id.0,
                lower: ends(&region[*id].lower).into_iter().reduce(Expr::max).expect("a loop has bounds"),
                upper: ends(&region[*id].upper).into_iter().reduce(Expr::min).expect("a loop has bounds"),
                step: 1,
                execution: Execution::Serial,
                carried: Vec::new(),
                line: region[*id].line,
                body: Vec::new(),
            };
            body.repeat(&each, body.iterations(&each)?, |body| scan(body, premise, inner, failed))
        }
        [Enclosure::Guard(conditions), inner @ ..] => {
            let bounds = conditions.iter().flat_map(Constraint::inequalities);
            let holds = body.test(&Test::all(bounds.map(|bound| Test::NonNegative(expr(region, &bound.form)))))?;
            let after = body.code.enter_if(holds, "if")?;
            scan(body, premise, inner, failed)?;
            body.code.go_to(after).map(drop)
        }
        [] => {
            body.steps(&premise.values(region).into_iter().map(|value| step(region, value)).collect::<Vec<_>>())?;
            let holds = body.code.freeze(body.register(register(premise.holds))).into_int_value();
            let next = body.code.block("premise.holds");
            body.code.builder.build_conditional_branch(holds, next, failed)?;
            body.code.builder.position_at_end(next);
            Ok(())
        }
    }
}

fn register(value: ValueId) -> Register {
    Register(value.0)
}

fn expr(region: &Region, form: &Affine) -> Expr {
    Expr::from_affine(form, |var| match var {
        Var::Loop(number) => Expr::Index(number),
        Var::Quotient(number) => {
            let quotient = &region.quotients[number as usize];
            expr(region, &quotient.dividend).floor_div(quotient.divisor)
        }
        other => unreachable!("a region's form uses {other:?}"),
    })
}

fn step(region: &Region, value: ValueId) -> Step {
    let result = register(value);
    match &region[value].source {
        Source::Input(number) => Step::Input(result, *number),
        Source::Index(form) => Step::Index(result, expr(region, form), 0),
        Source::Loaded(load) => Step::Load(result, place(region, *load)),
        Source::Computed(operation, operands) => {
            Step::Compute(result, *operation, operands.iter().copied().map(register).collect())
        }
    }
}

fn place(region: &Region, load: AccessId) -> Place {
    let Access { array, subscripts, predicate, displacement, .. } = &region[load];
    Place {
        buffer: Buffer::Array(*array),
        subscripts: subscripts.iter().map(|form| expr(region, form)).collect(),
        lane_steps: Vec::new(),
        active_lanes: None,
        predicate: predicate.map(register),
        displacement: displacement.map(register),
        ahead: Vec::new(),
        origin: Some(load),
    }
}
