//! Takes the predicates off loads and stores that can do without, since masked lanes are slow where they lie apart.
//!
//! ```text
//! if (p) x[i] = a; else x[i] = b;      if-convert      x[i] = p ? a : b;
//! ```
//!
//! A conditional load becomes a plain one if the nest touches its cell anyway. That the cell lies inside its array is not
//! enough: its page may not be readable.

use std::collections::BTreeSet;
use std::fmt::{self, Display};

use super::definition::{Definition, Move};
use super::state::{Code, Rewrite, Unfit};
use crate::math::budget::{Budget, Exhausted};
use crate::math::sets::Var;
use crate::model::kernel::instance_at;
use crate::model::region::{Access, AccessId, Node, Region, Site, Source, Value, ValueId};

/// Predicates are compared by a table of all the values of at most this many conditions.
const MAX_CONDITIONS: usize = 8;

pub(super) const MOVE: Definition =
    Definition::new("if-convert", "nothing", |arguments| arguments.is_empty().then(|| Move::rewrite(IfConvert)))
        .always(|code, budget| code.after(IfConvert, budget));

struct IfConvert;

impl Rewrite for IfConvert {
    fn apply(&self, code: &Code, budget: &Budget) -> Result<Code, Unfit> {
        code.with_region(without_predicates(&code.region, budget)?, "`if-convert` found no condition that can go")
    }
}

impl Display for IfConvert {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("if-convert")
    }
}

/// A valid region with fewer predicates that does the same, unless none can go.
pub fn without_predicates(original: &Region, budget: &Budget) -> Result<Option<Region>, Exhausted> {
    let predicates = |region: &Region| region.accesses.iter().filter(|access| access.predicate.is_some()).count();
    if predicates(original) == 0 {
        return Ok(None);
    }
    let mut region = original.clone();
    merge_stores(&mut region, &original.body, budget)?;
    let sites = original.sites();
    for load in 0..region.accesses.len() {
        if is_touched_anyway(&region, &sites, AccessId(load as u32), budget)? {
            region.accesses[load].predicate = None;
        }
    }
    Ok((predicates(&region) < predicates(original)).then_some(region))
}

fn merge_stores(region: &mut Region, body: &[Node], budget: &Budget) -> Result<(), Exhausted> {
    let mut run = Vec::new();
    for node in body {
        match node {
            Node::Access(access) => run.push(*access),
            Node::Assume(_) => {}
            Node::Loop(_, inner) | Node::Guard(_, inner) => {
                merge_run(region, &std::mem::take(&mut run), budget)?;
                merge_stores(region, inner, budget)?;
            }
        }
    }
    merge_run(region, &run, budget)
}

/// Makes each store of straight-line code unconditional if it or an earlier store to its cell always happens.
fn merge_run(region: &mut Region, run: &[AccessId], budget: &Budget) -> Result<(), Exhausted> {
    for (end, &last) in run.iter().enumerate() {
        let cell = region[last].clone();
        let Some(select) = region.logic.select(cell.ty).filter(|_| cell.writes() && cell.predicate.is_some()) else {
            continue;
        };
        budget.spend(end as u64)?;
        let rivals = run[..=end].iter().rev().filter(|&&id| region[id].writes() && may_coincide(&region[id], &cell));
        let is_same = |id: &&AccessId| region[**id].subscripts == cell.subscripts && region[**id].ty == cell.ty;
        let mut stores: Vec<AccessId> = rivals.take_while(is_same).copied().collect();
        let is_complete = |count: &usize| {
            let predicates: Vec<_> = stores[..*count].iter().map(|&id| region[id].predicate).collect();
            always(region, &predicates, |truths| truths.contains(&true))
        };
        let Some(count) = (2..=stores.len()).find(is_complete) else { continue };
        stores.truncate(count);
        let mut value = region[stores[count - 1]].stored;
        for &store in stores.iter().rev().skip(1) {
            let operands = [region[store].predicate, region[store].stored, value].into_iter().flatten().collect();
            region.values.push(Value { ty: cell.ty, source: Source::Computed(select, operands) });
            value = Some(ValueId(region.values.len() as u32 - 1));
        }
        region.accesses[last.0 as usize] = Access { stored: value, predicate: None, ..cell.clone() };
        for &store in &stores[1..] {
            let mut between = run[..end].iter().skip_while(|&&id| id != store).map(|&id| (id, &region[id]));
            let is_seen = between.any(|(id, load)| {
                !stores.contains(&id)
                    && may_coincide(load, &cell)
                    && !always(region, &[region[store].predicate, load.predicate], |truths| truths.contains(&false))
            });
            if !is_seen {
                // A load whose result is not used belongs to no statement.
                region.accesses[store.0 as usize].stored = None;
            }
        }
    }
    Ok(())
}

/// Whether two accesses in one iteration can touch the same cell.
fn may_coincide(a: &Access, b: &Access) -> bool {
    let is_apart = a.subscripts.iter().zip(&b.subscripts).any(|(a, b)| a != b && a.terms() == b.terms());
    a.array == b.array && (!is_apart || a.displacement.is_some() || b.displacement.is_some())
}

/// Whether the values of some predicates are known to pass a test, whatever the data.
fn always(region: &Region, predicates: &[Option<ValueId>], test: impl Fn(&[bool]) -> bool) -> bool {
    let choice = |value: ValueId| match &region[value].source {
        Source::Computed(operation, operands) if region.logic.select(region[value].ty) == Some(*operation) => {
            Some([operands[0], operands[1], operands[2]])
        }
        _ => None,
    };
    let (mut values, mut pending) = (BTreeSet::new(), predicates.iter().flatten().copied().collect::<Vec<_>>());
    while let Some(value) = pending.pop() {
        if values.insert(value) {
            pending.extend(choice(value).into_iter().flatten());
        }
    }
    let values: Vec<ValueId> = values.into_iter().collect();
    let position = |value: ValueId| values.partition_point(|&other| other < value);
    let is_condition = |&&value: &&ValueId| choice(value).is_none() && region.logic.truth(value).is_none();
    let conditions: Vec<ValueId> = values.iter().filter(is_condition).copied().collect();
    let passes = |row: u32| {
        let mut truths: Vec<bool> = Vec::new();
        for &value in &values {
            truths.push(match (choice(value), conditions.binary_search(&value)) {
                (Some([condition, then, otherwise]), _) => {
                    truths[position(if truths[position(condition)] { then } else { otherwise })]
                }
                (None, Ok(column)) => row >> column & 1 != 0,
                (None, Err(_)) => region.logic.truth(value) == Some(true),
            });
        }
        test(&predicates.iter().map(|own| own.is_none_or(|own| truths[position(own)])).collect::<Vec<_>>())
    };
    conditions.len() <= MAX_CONDITIONS && (0..1 << conditions.len()).all(passes)
}

/// Whether some unconditional access of the same nest touches each cell of a conditional load.
fn is_touched_anyway(region: &Region, sites: &[Site], id: AccessId, budget: &Budget) -> Result<bool, Exhausted> {
    let (load, site) = (&region[id], &sites[id.0 as usize]);
    if load.writes() || load.predicate.is_none() || load.displacement.is_some() {
        return Ok(false);
    }
    'others: for (other, other_site) in region.accesses.iter().zip(sites) {
        if (other.array, other.ty, other.predicate, other.displacement) != (load.array, load.ty, None, None)
            || !site.loops.starts_with(&other_site.loops)
            || other_site.domain.vars().iter().any(|var| matches!(var, Var::Quotient(_)))
        {
            continue;
        }
        let (touched, _) = instance_at(other, other_site, 0, &load.subscripts);
        for constraint in &touched.constraints {
            if !site.domain.implies(constraint, budget)? {
                continue 'others;
            }
        }
        return Ok(true);
    }
    Ok(false)
}
