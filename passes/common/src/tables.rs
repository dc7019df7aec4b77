//! The numbered lists that extraction fills, in which each item stands once.

use doall::region::Quotient;
use doall::sets::{Affine, Int, Var};

/// The position of an item in a list, at whose end it is put if it is new.
pub fn intern<T: PartialEq>(list: &mut Vec<T>, item: T) -> u32 {
    let position = list.iter().position(|known| *known == item).unwrap_or_else(|| {
        list.push(item);
        list.len() - 1
    });
    position as u32
}

/// `dividend / divisor`, rounded down, as a form in one of `quotients`: `(4 * i + j + 5) / 4` is `i + 1 + q`, where
/// `q` is `(j + 1) / 4`.
pub fn quotient(quotients: &mut Vec<Quotient>, dividend: &Affine, divisor: Int) -> Affine {
    // Whole multiples stay outside, so that quotients are shared and often vanish.
    let (whole, rest): (Vec<_>, Vec<_>) = dividend.terms().iter().partition(|term| term.1 % divisor == 0);
    let whole = whole.into_iter().map(|(var, coefficient)| (var, coefficient / divisor));
    let whole = Affine::new(whole, dividend.constant().div_euclid(divisor));
    if rest.is_empty() {
        return whole;
    }
    let dividend = Affine::new(rest, dividend.constant().rem_euclid(divisor));
    whole + Var::Quotient(intern(quotients, Quotient { dividend, divisor }))
}
