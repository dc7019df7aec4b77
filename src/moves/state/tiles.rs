//! The quotients that loop indices use: `i / 32` is the index of a loop over tiles of `i`.

use std::collections::BTreeSet;

use crate::math::sets::{Affine, Constraint, Int, Set, Var};
use crate::textbook::matrix::Matrix;

/// What each [`Var::Level`] of an arrangement stands for: a form, which may use earlier ones, divided by a size and
/// rounded down. Equal quotients have one number.
#[derive(Clone, Default)]
pub(crate) struct Tiles(Vec<(Affine, Int)>);

impl Tiles {
    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// `form / size`, rounded down.
    pub fn divide(&mut self, form: Affine, size: Int) -> Affine {
        if size == 1 {
            return form;
        }
        let tile = (form, size);
        let number = self.0.iter().position(|known| *known == tile).unwrap_or_else(|| {
            self.0.push(tile);
            self.0.len() - 1
        });
        Var::Level(number as u32).into()
    }

    /// The dividend and the size of a tile.
    pub fn get(&self, tile: Var) -> Option<&(Affine, Int)> {
        if let Var::Level(number) = tile { self.0.get(number as usize) } else { None }
    }

    /// The same, if a tile is the whole of `index`.
    pub fn of(&self, index: &Affine) -> Option<&(Affine, Int)> {
        match *index.terms() {
            [(tile, 1)] if index.constant() == 0 => self.get(tile),
            _ => None,
        }
    }

    /// The tiles that `forms` use, directly or not, each after those that it uses.
    pub fn used_by<'f>(&self, forms: impl IntoIterator<Item = &'f Affine>) -> Vec<Var> {
        let mut pending: Vec<Var> = forms.into_iter().flat_map(Affine::vars).collect();
        let mut used = BTreeSet::new();
        while let Some(var) = pending.pop() {
            if let Some((dividend, _)) = self.get(var).filter(|_| !used.contains(&var)) {
                used.insert(var);
                pending.extend(dividend.vars());
            }
        }
        used.into_iter().collect()
    }

    /// The constraints that fix the tiles that `forms` use.
    pub fn definitions<'f>(&self, forms: impl IntoIterator<Item = &'f Affine>) -> Set {
        let define = |tile: Var| {
            let (dividend, size) = self.get(tile).expect("only tiles are listed");
            let remainder = dividend.clone() - Affine::from(tile) * *size;
            [Constraint::at_least(&remainder, 0), Constraint::less(remainder, *size)]
        };
        self.used_by(forms).into_iter().flat_map(define).collect()
    }
}

/// Whether `form` is a linear combination of `others`, if only the variables that pass `counts` are looked at.
pub(crate) fn spans(others: &[&Affine], form: &Affine, counts: impl Fn(Var) -> bool) -> bool {
    let vars: BTreeSet<Var> =
        others.iter().chain([&form]).flat_map(|it| it.vars()).filter(|&var| counts(var)).collect();
    let row = |form: &Affine| vars.iter().map(|&var| form.coefficient(var).into()).collect();
    let known = Matrix::new(vars.len(), others.iter().copied().map(row).collect());
    known.rank() == known.stacked(&Matrix::new(vars.len(), vec![row(form)])).rank()
}
