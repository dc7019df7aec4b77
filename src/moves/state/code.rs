//! A region's statements after some rewrites, with what has been worked out about them.

use std::cell::OnceCell;
use std::fmt::Display;
use std::rc::Rc;

use super::unfit::Unfit;
use crate::check::{Rejection, check};
use crate::math::budget::{Budget, Exhausted};
use crate::model::host::PartialStart;
use crate::model::kernel::{Dependence, Kernel};
use crate::model::region::{Operation, Region};
use crate::model::schedule::Schedule;
use crate::model::survey::Survey;

/// A move that changes the statements. It prints as a user writes it.
///
/// No proof covers a rewrite: the new statements, run in their own order, must leave the memory that the old ones do.
pub(crate) trait Rewrite: Display {
    /// The new code, from [`Code::with_kernel`] or [`Code::with_region`].
    fn apply(&self, code: &Code, budget: &Budget) -> Result<Code, Unfit>;
}

/// A valid region, as far as it has been rewritten. Each analysis is made when it is first asked for.
#[derive(Clone)]
pub(crate) struct Code {
    pub region: Rc<Region>,
    /// The region that the interpreter can compare a program with. It is the host's, unless a rewrite has relied on
    /// what one of the host's inputs means.
    pub reference: Rc<Region>,
    /// The rewrites so far.
    pub rewrites: Vec<Rc<dyn Rewrite>>,
    /// The parameters that those have made constants, with their values.
    pub constants: Vec<(u32, i64)>,
    /// The reductions that may be split into partial results, with what those start from.
    pub splittable: Rc<[(Operation, PartialStart)]>,
    /// Whether the steps of a reduction must keep their order, as on a GPU.
    pub orders_reductions: bool,
    /// Whether the kernel is no longer the one that the region gives.
    pub has_new_statements: bool,
    kernel: OnceCell<Rc<Kernel>>,
    dependences: OnceCell<Rc<[Dependence]>>,
    survey: OnceCell<Rc<Survey>>,
}

fn get_or_try<T>(cell: &OnceCell<T>, make: impl FnOnce() -> Result<T, Exhausted>) -> Result<&T, Exhausted> {
    match cell.get() {
        Some(known) => Ok(known),
        None => make().map(|made| cell.get_or_init(|| made)),
    }
}

impl Code {
    pub fn new(region: &Region) -> Code {
        let region = Rc::new(region.clone());
        Code {
            reference: region.clone(),
            region,
            rewrites: Vec::new(),
            constants: Vec::new(),
            splittable: Rc::default(),
            orders_reductions: false,
            has_new_statements: false,
            kernel: OnceCell::new(),
            dependences: OnceCell::new(),
            survey: OnceCell::new(),
        }
    }

    /// Statements that the caller has made, perhaps with their dependences.
    pub fn of_kernel(kernel: &Kernel, dependences: Option<&[Dependence]>) -> Code {
        let dependences = dependences.map_or_else(OnceCell::new, |known| Rc::<[_]>::from(known).into());
        Code {
            kernel: Rc::new(kernel.clone()).into(),
            dependences,
            has_new_statements: true,
            ..Code::new(&kernel.region)
        }
    }

    pub fn kernel(&self, budget: &Budget) -> Result<&Rc<Kernel>, Exhausted> {
        get_or_try(&self.kernel, || Kernel::new(&self.region, budget).map(Rc::new))
    }

    /// A rewrite may reorder the steps of a reduction, but keeps every other dependence. So those of the new
    /// statements are as strong as the source's.
    pub fn dependences(&self, budget: &Budget) -> Result<&[Dependence], Exhausted> {
        let find = || {
            let mut found = self.kernel(budget)?.dependences(budget)?;
            found.iter_mut().for_each(|dependence| dependence.commutes &= !self.orders_reductions);
            Ok(found.into())
        };
        get_or_try(&self.dependences, find).map(Rc::as_ref)
    }

    pub fn survey(&self, budget: &Budget) -> Result<&Survey, Exhausted> {
        get_or_try(&self.survey, || Survey::new(self.kernel(budget)?.clone(), budget).map(Rc::new)).map(Rc::as_ref)
    }

    /// The code after one more rewrite.
    pub fn after(&self, rewrite: impl Rewrite + 'static, budget: &Budget) -> Result<Code, Unfit> {
        self.after_shared(Rc::new(rewrite), budget)
    }

    pub fn after_shared(&self, rewrite: Rc<dyn Rewrite>, budget: &Budget) -> Result<Code, Unfit> {
        let mut code = rewrite.apply(self, budget)?;
        code.rewrites.push(rewrite);
        Ok(code)
    }

    /// The code with its own region as the [`Code::reference`].
    pub fn as_reference(&self) -> Code {
        Code { reference: self.region.clone(), ..self.clone() }
    }

    /// Proves that the statements may run in another order, for a rewrite that makes that order their own.
    pub fn require_legal(&self, order: &Schedule, name: &str, budget: &Budget) -> Result<(), Unfit> {
        check(self.kernel(budget)?, self.dependences(budget)?, order, budget).map_err(|rejection| match rejection {
            Rejection::Exhausted => Unfit::Exhausted,
            other => Unfit::Because(format!("{name} is wrong, as {other}")),
        })
    }

    /// The code with other statements. If there are none, `lack` tells the user what the rewrite did not find.
    pub fn with_kernel(&self, kernel: Option<Kernel>, lack: &str) -> Result<Code, Unfit> {
        let kernel = Rc::new(kernel.ok_or_else(|| Unfit::because(lack))?).into();
        let (dependences, survey) = Default::default();
        Ok(Code { kernel, dependences, survey, has_new_statements: true, ..self.clone() })
    }

    /// Likewise for a rewrite of loads and stores, which comes before they are grouped into statements.
    pub fn with_region(&self, region: Option<Region>, lack: &str) -> Result<Code, Unfit> {
        if self.has_new_statements {
            return Err(Unfit::because(
                "`specialize`, `partial-sums` and `if-convert` must come before any other rewrite",
            ));
        }
        let region = Rc::new(region.ok_or_else(|| Unfit::because(lack))?);
        let (kernel, dependences, survey) = Default::default();
        Ok(Code { region, kernel, dependences, survey, ..self.clone() })
    }
}
