//! Triangles whose rows lie end to end, as in `a[i * (i + 1) / 2 + j]` or `a[k++]` under `j <= i`.
//!
//! ```text
//! a[i * (i + 1) / 2 + j]      becomes      a[i][j],  assuming 0 <= j <= i
//! ```
//!
//! The start of a row is quadratic in its number, so its length is affine. That each access stays inside its row is
//! then an assumption like any other, and the array can be modelled by row and column.

use std::rc::Rc;

use doall::budget::Budget;
use doall::host::polynomial::Poly;
use doall::sets::{Affine, Constraint, Int, Var};

use super::address::{Addresses, Packing, squared_index};
use crate::extract::cases::{Case, Cases, ENTRY, Envelope, Number, conjoin};
use crate::extract::evaluate::{Arm, Count, Counts, Evaluator, index_of, typical};
use crate::extract::flow::{BlockNo, LoopNo, Part};
use crate::extract::ir::Value;
use crate::extract::limits;
use crate::extract::touch::{self, Touch};
use crate::extract::unsupported::{Cause, Flaw, Modelled, Unsupported};

/// One case of an access to a triangle.
struct Piece {
    touch: Touch,
    home: BlockNo,
    /// The loops of the fragment around the access, outermost first.
    loops: Vec<(LoopNo, Rc<Count>)>,
    when: Case,
    /// The cases in which the instruction chooses this address.
    chosen: Cases,
    offset: Poly,
    /// The index whose square the offset holds.
    index: Var,
    /// The row is the index times this, 1 or -1, so that it rises with the source's counter.
    sign: Int,
}

fn squares(poly: &Poly) -> impl Iterator<Item = Var> + '_ {
    poly.terms().filter_map(|(factors, _)| squared_index(factors))
}

/// Rewrites the addresses of each array in which some offset holds the square of an index.
pub fn find_rows(addresses: &mut Addresses, counts: &Counts, evaluator: &mut Evaluator) -> Modelled {
    for touch in addresses.touches().to_vec() {
        let address = &addresses[&touch];
        if address.offset.polys().flat_map(squares).next().is_some() {
            let refusal = Unsupported::at(Cause::Address(Flaw::Product), touch.origin());
            let pieces = pieces(address.base, addresses, counts, evaluator);
            pieces.and_then(|pieces| unpack(&pieces, addresses, evaluator)).ok_or(refusal)?;
        }
    }
    Ok(())
}

fn pieces(base: Value, addresses: &Addresses, counts: &Counts, evaluator: &Evaluator) -> Option<Vec<Piece>> {
    let (fragment, mut pieces) = (evaluator.fragment, Vec::new());
    for &touch in addresses.touches().iter().filter(|touch| addresses[touch].base == base) {
        let (address, home) = (&addresses[&touch], fragment.home(touch.instruction)?);
        if address.is_table || !address.displacement.is_empty() || touch::is_block(touch.instruction) {
            return None;
        }
        let chosen = if let Some(Arm::Guarded(cases)) = &address.arm { cases.clone() } else { Cases::always() };
        let around = fragment.loops.iter().filter(|&&number| fragment.flow.holds(number, home));
        let loops: Vec<_> = around.map(|number| (*number, counts[number].clone())).collect();
        for (when, offset) in address.offset.cases.clone() {
            let [index @ Var::Loop(number)] = squares(&offset).collect::<Vec<_>>()[..] else { return None };
            let counter = counts[&(number as LoopNo)].counter;
            let sign = counter.and_then(|phi| evaluator.constant_step(phi, number as LoopNo)).map_or(1, Int::signum);
            pieces.push(Piece { touch, home, loops: loops.clone(), when, chosen: chosen.clone(), offset, index, sign });
        }
    }
    Some(pieces)
}

impl Piece {
    fn row(&self) -> Poly {
        Poly::term(vec![self.index], self.sign)
    }

    /// The multiple of the row's square, and the parameters that multiply the row.
    fn shape(&self) -> (Poly, Poly) {
        let (curve, slope) = self.offset.split(self.index).0.split(self.index);
        let sizes = slope.terms().filter(|term| !term.0.is_empty());
        (
            curve,
            sizes.fold(Poly::default(), |sum, (factors, by)| sum.plus(&Poly::term(factors.to_vec(), by * self.sign))),
        )
    }

    /// Lower bounds on a form among the accesses to one row, in terms of parameters and of [`ENTRY`] for the row.
    fn least(&self, form: &Affine, evaluator: &Evaluator) -> Option<Vec<Affine>> {
        const VALUE: Var = Var::Level(2);
        let mut known = [self.when.clone(), self.chosen.0.first()?.clone()].concat();
        for (number, count) in &self.loops {
            let index = index_of(*number);
            known.extend(count.lower.iter().map(|bound| Constraint::at_least(index, bound)));
            known.extend(count.upper.iter().map(|bound| Constraint::at_most(index, bound)));
        }
        known.extend([Constraint::equal(VALUE, form), Constraint::equal(ENTRY, self.row().as_affine()?)]);
        let keep = |var: Var| var.is_param() || [VALUE, ENTRY].contains(&var);
        let image = evaluator.symbols.set(known).project(keep, &Budget::new(limits::SOLVER_STEPS / 10)).ok()?;
        let bounds = image.set.constraints.iter().flat_map(Constraint::inequalities);
        let lower = bounds.filter(|bound| bound.form.coefficient(VALUE) == 1);
        Some(lower.map(|bound| Affine::from(VALUE) - bound.form).collect())
    }
}

fn unpack(pieces: &[Piece], addresses: &mut Addresses, evaluator: &mut Evaluator) -> Option<()> {
    let (curve, sizes) = pieces[0].shape();
    if pieces.iter().any(|piece| piece.shape() != (curve.clone(), sizes.clone())) {
        return None;
    }
    let bent = |row: &Poly| curve.times(row).plus(&sizes).times(row);

    // A row is taken to start at the first byte that any access touches in it. A wrong guess only fails the test.
    let mut firsts = Vec::new();
    for piece in pieces {
        let rest = evaluator.symbols.affine(&piece.offset.minus(&bent(&piece.row()))).ok()?;
        let guess = |bound: &Affine| {
            let at_row = Poly::from(bound).map(|var| if var == ENTRY { pieces[0].row() } else { var.into() });
            typical(&at_row, pieces[0].loops.iter().map(|(number, count)| (*number, &**count)))
        };
        let bounds = piece.least(&rest, evaluator)?.into_iter().map(|bound| (guess(&bound), bound));
        firsts.push((bounds.max()?, rest));
    }
    let first = firsts.iter().map(|((guess, bound), _)| (guess, bound)).min()?.1;
    let (slope, start) = Poly::from(first).split(ENTRY);
    let pitch = sizes.plus(&slope);
    if !pitch.is_tame() || !start.is_tame() {
        return None;
    }
    let [pitch_param, start_param] = [&pitch, &start].map(|poly| evaluator.symbols.derived(poly.clone()));
    let packing = Packing { curve: curve.as_constant()?.try_into().ok()?, pitch: pitch_param, start: start_param };

    let mut offsets: Vec<(Touch, Vec<(Case, Poly)>)> = Vec::new();
    for (piece, (_, rest)) in pieces.iter().zip(&firsts) {
        let row = piece.row();
        let column = Poly::from(rest).minus(&slope.times(&row)).minus(&start);
        let length = curve.times(&row.scaled(2).plus(&1.into())).plus(&pitch);
        let bytes = Int::from(evaluator.fragment.flow.function.bytes(piece.touch.instruction.moved_type())?);
        for when in piece.chosen.0.iter().filter_map(|case| conjoin(case, &piece.when)) {
            let only_then = |poly: Poly| Number { cases: vec![(when.clone(), poly)], ..0.into() };
            let inside = evaluator.firmly(Part::Block(piece.home), |evaluator| {
                evaluator.assume_at_least(&only_then(column.clone()), 0);
                evaluator.assume_at_least(&only_then(length.minus(&column)), bytes);
                Ok(())
            });
            inside.ok()?;
        }
        let case = (piece.when.clone(), column.plus(&row.times(&ENTRY.into())));
        match offsets.last_mut() {
            Some((touch, cases)) if *touch == piece.touch => cases.push(case),
            _ => offsets.push((piece.touch, vec![case])),
        }
    }
    for (touch, cases) in offsets {
        let address = addresses.get_mut(&touch)?;
        address.offset = Number { base: address.offset.base, ..Number::new(cases, Envelope::Irregular).ok()? };
        address.packing = Some(packing);
    }
    Some(())
}
