//! Bounds a polynomial from below throughout some loops, where the solver cannot because it is not affine.
//!
//! Each index, innermost first, is replaced by the bound at which the polynomial is least:
//!
//! ```text
//! size - 1 - (i * n + j) >= 0  for 0 <= i < m, 0 <= j < n      if      n >= 0  and  size - m * n >= 0
//! ```
//!
//! The first requirement makes sure that the polynomial does fall with `i`. The entry tests both.

use doall::host::polynomial::{HALF, Poly};

use super::scopes::RegionLoop;
use crate::extract::evaluate::typical;
use crate::extract::prologue::Requirement;
use crate::extract::symbols::Symbols;
use crate::extract::unsupported::Flaw;

/// What makes sure that a polynomial is at least 0 throughout some loops, as for [`least`].
pub fn everywhere_non_negative(
    symbols: &Symbols,
    poly: Poly,
    loops: &[RegionLoop],
    begun: usize,
) -> Result<Vec<Requirement>, Flaw> {
    let mut requirements = Vec::new();
    let least = least(symbols, poly, loops, begun, &mut requirements)?;
    requirements.extend(requirement(symbols, least)?);
    Ok(requirements)
}

/// A lower bound on a polynomial, or on twice it, throughout some loops, of which the `begun` outermost are in their
/// first iteration. It holds if `requirements` do.
pub fn least(
    symbols: &Symbols,
    mut poly: Poly,
    loops: &[RegionLoop],
    begun: usize,
    requirements: &mut Vec<Requirement>,
) -> Result<Poly, Flaw> {
    if poly.vars().any(|var| var == HALF) {
        poly = poly.scaled(2);
    }
    for (depth, open) in loops.iter().enumerate().rev() {
        let (index, count) = (open.index(), &open.count);
        let at = |value: Poly| poly.map(|var| if var == index { value.clone() } else { var.into() });
        let slope = at(Poly::from(index).plus(&1.into())).minus(&poly);
        let Some((_, leading)) = slope.terms().max_by_key(|term| term.0.len()) else { continue };
        let is_curved = slope.vars().any(|var| var == index);
        let around = loops[..=depth].iter().map(|open| (open.number, &*open.count));
        let sign = if is_curved { typical(&slope, around) } else { leading }.signum();
        let bound = Poly::from(if depth < begun || sign >= 0 { &count.lower[0] } else { &count.upper[0] });
        let rise = slope.scaled(if sign < 0 { -1 } else { 1 });
        if depth >= begun && is_curved {
            // The slope is linear, so it keeps its sign if it has that at the first step and at the last, which goes
            // from `upper - 1` to `upper`.
            let (bend, rest) = rise.split(index);
            let ends = [count.lower[0].clone(), count.upper[0].clone() - 1];
            for end in ends.map(|end| bend.times(&(&end).into()).plus(&rest)) {
                bend.as_constant().ok_or(Flaw::Product)?;
                requirements.extend(everywhere_non_negative(symbols, end, &loops[..depth], begun)?);
            }
        } else if depth >= begun {
            requirements.extend(requirement(symbols, rise)?);
        }
        poly = at(bound);
    }
    requirement(symbols, poly.clone()).map(|_| poly)
}

/// That a polynomial in parameters is at least 0, unless it always is.
fn requirement(symbols: &Symbols, poly: Poly) -> Result<Option<Requirement>, Flaw> {
    if !poly.is_tame() || poly.vars().any(|var| symbols.varies(var)) {
        return Err(Flaw::Product);
    }
    Ok(symbols.interval(&poly).is_none_or(|(least, _)| least < 0).then(|| Requirement(vec![poly])))
}
