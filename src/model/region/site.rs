//! Where and when each access of a region runs.

use super::{AccessId, LoopId, Node, Region};
use crate::math::sets::{Affine, Constraint, Set, Var};

/// A place in a region's code. Its instances are the points of `domain`.
#[derive(Clone, Debug, Default)]
pub struct Site {
    /// The enclosing loops, outermost first.
    pub loops: Vec<LoopId>,
    /// The bounds and guards around the place, with the definitions of the quotients used.
    pub domain: Set,
    /// The rank of the place in the text: of two places in the same iteration, the lower runs first.
    pub position: usize,
}

impl Site {
    /// How many loops enclose both places.
    pub fn common_depth(&self, other: &Site) -> usize {
        self.loops.iter().zip(&other.loops).take_while(|(a, b)| a == b).count()
    }
}

impl Region {
    /// The site of each access, indexed by [`AccessId`].
    pub fn sites(&self) -> Vec<Site> {
        let mut sites = vec![Site::default(); self.accesses.len()];
        self.visit(|node, site| {
            if let Node::Access(AccessId(access)) = node {
                sites[*access as usize] = site.clone();
            }
        });
        sites
    }

    /// The loops that no other encloses, in the order of the text.
    pub fn nests(&self) -> Vec<LoopId> {
        let mut nests = Vec::new();
        let mut pending: Vec<&Node> = self.body.iter().rev().collect();
        while let Some(node) = pending.pop() {
            match node {
                Node::Loop(id, _) => nests.push(*id),
                Node::Guard(_, inner) => pending.extend(inner.iter().rev()),
                Node::Access(_) | Node::Assume(_) => {}
            }
        }
        nests
    }

    /// For each loop, the position among [`Region::nests`] of the nest that it lies in.
    pub(crate) fn nest_of_each_loop(&self) -> Vec<usize> {
        let (mut nest_of, mut nests) = (vec![0; self.loops.len()], 0);
        self.visit(|node, site| {
            let Node::Loop(id, _) = node else { return };
            nests += usize::from(site.loops.is_empty());
            nest_of[id.0 as usize] = nests - 1;
        });
        nest_of
    }

    /// Calls `visit` with each node and its site, in the order of the text. The site of a loop or guard is the one
    /// just outside it.
    pub fn visit<'a>(&'a self, mut visit: impl FnMut(&'a Node, &Site)) {
        self.visit_body(&self.body, &mut Site::default(), &mut visit);
    }

    fn visit_body<'a>(&'a self, body: &'a [Node], site: &mut Site, visit: &mut impl FnMut(&'a Node, &Site)) {
        for node in body {
            let (depth, known) = (site.loops.len(), site.domain.constraints.len());
            match node {
                Node::Access(id) => self[*id].subscripts.iter().for_each(|form| self.define(form, &mut site.domain)),
                Node::Assume(constraint) => self.define(&constraint.form, &mut site.domain),
                Node::Loop(..) | Node::Guard(..) => {}
            }
            visit(node, site);
            site.position += 1;
            match node {
                Node::Loop(id, inner) => {
                    let lower = self[*id].lower.iter().map(|bound| Constraint::at_least(id.var(), bound));
                    let upper = self[*id].upper.iter().map(|bound| Constraint::at_most(id.var(), bound));
                    self.restrict(lower.chain(upper), &mut site.domain);
                    site.loops.push(*id);
                    self.visit_body(inner, site, visit);
                }
                Node::Guard(conditions, inner) => {
                    self.restrict(conditions.iter().cloned(), &mut site.domain);
                    self.visit_body(inner, site, visit);
                }
                Node::Access(_) | Node::Assume(_) => {}
            }
            site.loops.truncate(depth);
            site.domain.constraints.truncate(known);
        }
    }

    fn restrict(&self, constraints: impl Iterator<Item = Constraint>, domain: &mut Set) {
        for constraint in constraints {
            self.define(&constraint.form, domain);
            domain.constraints.push(constraint);
        }
    }

    /// Adds to `domain` the constraints that fix each quotient in `form`, unless it has them.
    pub fn define(&self, form: &Affine, domain: &mut Set) {
        for var in form.vars() {
            let Var::Quotient(number) = var else { continue };
            let quotient = &self.quotients[number as usize];
            let remainder = quotient.dividend.clone() - Affine::from(var) * quotient.divisor;
            let bounds = [Constraint::at_least(&remainder, 0), Constraint::less(&remainder, quotient.divisor)];
            if !bounds.iter().all(|bound| domain.constraints.contains(bound)) {
                self.define(&quotient.dividend, domain);
                domain.extend(bounds);
            }
        }
    }
}
