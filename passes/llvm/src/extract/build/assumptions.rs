//! Puts the evaluator's assumptions where they are checked. One that follows from the facts is left out.
//!
//! ```text
//! a[i + k]           with unsigned i, k      assume i + k < 2^32         a node, which the core proves or tests
//! v.at(i * n + j)                            require m * n <= size       not affine, so a test at the entry
//! ```

use std::collections::HashMap;

use doall::host::polynomial::Poly;
use doall::sets::Constraint;
use doall_common::tables::intern;

use super::minimum::everywhere_non_negative;
use super::scopes::RegionLoop;
use super::writer::RegionWriter;
use crate::extract::cases::{Case, Number};
use crate::extract::evaluate::{Assumption, index_of};
use crate::extract::flow::{BlockNo, LoopNo, Part};
use crate::extract::prologue::Requirement;
use crate::extract::unsupported::{Cause, Modelled, Unsupported};

/// A polynomial that has been assumed to be at least 0, with the loops around that place.
pub struct Assumed {
    pub poly: Poly,
    pub loops: Vec<RegionLoop>,
}

pub struct Assumptions {
    /// What must hold each time control comes to a part.
    by_part: HashMap<Part, Vec<Assumption>>,
    /// Those that have been written, in order.
    made: Vec<Assumed>,
    /// How many of them had been written when the last check was.
    checked: usize,
    /// What the entry tests for those that are not affine.
    requirements: Vec<Requirement>,
}

impl Assumptions {
    pub fn new(by_part: HashMap<Part, Vec<Assumption>>) -> Self {
        Assumptions { by_part, made: Vec::new(), checked: 0, requirements: Vec::new() }
    }

    /// What the entry must test.
    pub fn finish(self) -> Vec<Requirement> {
        self.requirements
    }

    pub fn made(&self) -> &[Assumed] {
        &self.made
    }

    /// Notes that a check, such as an `assert`, has been written.
    pub fn pass_check(&mut self) {
        self.checked = self.made.len();
    }

    /// The assumptions under which all checks so far pass.
    pub fn up_to_last_check(&self) -> &[Assumed] {
        &self.made[..self.checked]
    }

    fn of(&self, part: Part) -> &[Assumption] {
        self.by_part.get(&part).map_or(&[], Vec::as_slice)
    }

    /// Whether the assumptions of a part can hold at the place being written.
    pub fn can_hold(&self, out: &mut RegionWriter, part: Part) -> bool {
        let unconditional = self.of(part).iter().filter(|assumption| assumption.when.is_empty());
        let forms = unconditional.filter_map(|it| out.symbols().affine(&it.non_negative).ok());
        let all: Case = forms.map(Constraint::non_negative).collect();
        out.facts().is_possible(&all)
    }

    /// Writes the assumptions of a part.
    pub fn make(&mut self, out: &mut RegionWriter, part: Part) -> Modelled {
        self.make_all(out, self.of(part).to_vec())
    }

    /// Writes those of a loop's header, for the pass through it in which the index is `at`.
    pub fn make_for_header(
        &mut self,
        out: &mut RegionWriter,
        number: LoopNo,
        header: BlockNo,
        at: &Number,
    ) -> Modelled {
        let (symbols, index, mut moved) = (out.symbols(), index_of(number), Vec::new());
        for assumption in self.of(Part::Block(header)) {
            for (case, value) in &at.cases {
                let value = symbols.affine(value).map_err(|flaw| Unsupported::new(Cause::Bound(flaw)))?;
                let when = [&case[..], &symbols.substitute_all(&assumption.when, index, &value)].concat();
                let non_negative = symbols.substitute_poly(&assumption.non_negative, index, &value);
                moved.push(Assumption { when, non_negative });
            }
        }
        self.make_all(out, moved)
    }

    fn make_all(&mut self, out: &mut RegionWriter, assumptions: Vec<Assumption>) -> Modelled {
        for Assumption { when, non_negative } in assumptions {
            let Some(when) = out.facts().simplified(&when) else { continue };
            let requirements =
                everywhere_non_negative(&out.variables.symbols, non_negative.clone(), out.scopes.loops(), 0);
            // The bounds of the parameters may show it already.
            if requirements.as_ref().is_ok_and(Vec::is_empty) {
                continue;
            }
            self.made.push(Assumed { poly: non_negative.clone(), loops: out.scopes.loops().to_vec() });
            let Ok(form) = out.symbols().affine(&non_negative) else {
                for requirement in requirements.map_err(|flaw| Unsupported::new(Cause::Address(flaw)))? {
                    intern(&mut self.requirements, requirement);
                }
                continue;
            };
            if out.facts().is_possible(&[&when[..], &[Constraint::less(&form, 0)]].concat()) {
                out.guarded(&when, |out| {
                    out.assume(Constraint::non_negative(form));
                    Ok(())
                })?;
            }
        }
        Ok(())
    }
}
