//! Bounds on an expression that hold for every value of some indices.

use std::collections::BTreeMap;

use crate::model::tree::Expr;

/// The least and the greatest value of each index that is to be eliminated.
pub(super) type IndexHulls = BTreeMap<u32, [Expr; 2]>;

/// A lower and an upper bound that use none of the indices of `ranges`.
pub(super) fn hull(expr: &Expr, ranges: &IndexHulls) -> [Expr; 2] {
    let both = |operands: &[Expr; 2], join: fn(Expr, Expr) -> Expr| {
        let [[a, b], [c, d]] = [0, 1].map(|at| hull(&operands[at], ranges));
        [join(a, c), join(b, d)]
    };
    match expr {
        Expr::Index(number) if ranges.contains_key(number) => ranges[number].clone(),
        Expr::Add(operands) => both(operands, |a, b| a + b),
        Expr::Min(operands) => both(operands, Expr::min),
        Expr::Max(operands) => both(operands, Expr::max),
        Expr::FloorDiv(dividend, divisor) => hull(dividend, ranges).map(|end| end.floor_div(*divisor)),
        Expr::Mul(operands) => {
            let [[a, b], [c, d]] = [0, 1].map(|at| hull(&operands[at], ranges));
            match operands[1].as_constant() {
                Some(0..) => [a * c, b * d],
                Some(_) => [b * c, a * d],
                None => {
                    let corners = [a.clone() * c.clone(), a * d.clone(), b.clone() * c, b * d];
                    [Expr::min, Expr::max].map(|pick| corners.iter().cloned().reduce(pick).expect("there are corners"))
                }
            }
        }
        Expr::Constant(_) | Expr::Param(_) | Expr::Index(_) => [expr.clone(), expr.clone()],
        Expr::Address(_) | Expr::Remainder(_) => unreachable!("only the run-time test and vector loops have these"),
    }
}
