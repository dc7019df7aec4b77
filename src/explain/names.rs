//! Affine forms in the source program's own words.

use crate::math::sets::{Affine, Var};
use crate::model::kernel::Kernel;
use crate::model::region::{ArrayId, LoopId, Region};

/// The names that a region gives to the parts of its kernel.
pub(crate) struct Names<'a> {
    pub region: &'a Region,
    pub kernel: &'a Kernel,
}

/// A form as C would have it, such as `n - 2*i + 1`.
pub(crate) fn spell(form: &Affine, name: impl Fn(Var) -> String) -> String {
    let mut terms: Vec<_> = form.terms().iter().map(|&(var, factor)| (factor, name(var))).collect();
    if form.constant() != 0 || terms.is_empty() {
        terms.push((form.constant(), String::new()));
    }
    if let Some(first) = terms.iter().position(|term| term.0 > 0) {
        terms[..=first].rotate_right(1);
    }
    let mut text = String::new();
    for (factor, name) in terms {
        text += match (text.is_empty(), factor < 0) {
            (true, false) => "",
            (true, true) => "-",
            (false, false) => " + ",
            (false, true) => " - ",
        };
        text += &match factor.unsigned_abs() {
            size if name.is_empty() => size.to_string(),
            1 => name,
            size => format!("{size}*{name}"),
        };
    }
    text
}

fn or_numbered(name: &str, stem: &str, number: u32) -> String {
    if name.is_empty() { format!("{stem}{number}") } else { name.to_owned() }
}

impl<'a> Names<'a> {
    pub fn new(region: &'a Region, kernel: &'a Kernel) -> Self {
        Self { region, kernel }
    }

    pub fn counter(&self, id: LoopId) -> String {
        or_numbered(&self.region[id].name, "i", id.0)
    }

    pub fn array(&self, id: ArrayId) -> String {
        or_numbered(&self.kernel.region[id].name, "array", id.0)
    }

    pub fn param(&self, number: u32) -> String {
        let name = &self.region.params[number as usize].name;
        let is_unique = self.region.params.iter().filter(|param| param.name == *name).count() == 1;
        or_numbered(if is_unique { name } else { "" }, "size", number)
    }

    /// A form in a statement's indices, in terms of the source's counters, unless that takes a division.
    pub fn in_counters(&self, statement: usize, form: &Affine) -> Option<String> {
        // A sink's variable, which no form of a statement has, stands for the counter of its loop.
        let loops = &self.kernel.statements[statement].site.loops;
        let mut zeros: Vec<Affine> =
            loops.iter().map(|&id| self.kernel.region[id].counter.clone() - id.var().sink()).collect();
        let mut form = form.clone();
        while let Some(zero) = zeros.pop() {
            let is_unit_index = |term: &&(Var, _)| matches!(term, (Var::Loop(_), 1 | -1));
            let Some(&(index, sign)) = zero.terms().iter().rfind(is_unit_index) else { continue };
            let value = Affine::from(index) - zero * sign;
            zeros.iter_mut().chain([&mut form]).for_each(|other| *other = other.substitute(index, &value));
        }
        let is_known = form.vars().all(|var| matches!(var, Var::Param(_) | Var::SinkLoop(_)));
        is_known.then(|| {
            spell(&form, |var| match var {
                Var::Param(number) => self.param(number),
                Var::SinkLoop(number) => self.counter(LoopId(number)),
                other => unreachable!("{other:?} has been substituted"),
            })
        })
    }
}
