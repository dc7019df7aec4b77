//! Builds operations in blocks that belong to no function yet, so that a failure leaves the IR as it was.

use std::collections::HashMap;

use doall::sets::Int;
use melior::Context;
use melior::ir::operation::OperationBuilder;
use melior::ir::{Attribute, Block, BlockLike, BlockRef, Identifier, Location, Operation, Region, RegionLike, Type};

use crate::ir::{Op, PREDICATES, Val, arguments, operations};
use crate::types;

/// Attributes by name, in MLIR's syntax.
pub type Attributes<'a> = &'a [(&'a str, &'a str)];

/// An open block, with the pure operations that it holds.
struct Scope<'c> {
    block: Block<'c>,
    known: HashMap<(String, Type<'c>, Vec<Val<'c>>), Val<'c>>,
}

pub struct Code<'c> {
    pub context: &'c Context,
    /// The location of the operations that follow.
    pub location: Location<'c>,
    /// The open blocks, outermost first.
    scopes: Vec<Scope<'c>>,
}

impl Drop for Code<'_> {
    /// An inner block uses the values of the outer ones, so it must go first.
    fn drop(&mut self) {
        while self.scopes.pop().is_some() {}
    }
}

/// The sizes of an operation's groups of operands.
pub fn segments(sizes: &[usize]) -> String {
    format!("array<i32: {}>", list(sizes))
}

pub fn list(items: impl IntoIterator<Item = impl ToString>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

impl<'c> Code<'c> {
    pub fn new(context: &'c Context, location: Location<'c>) -> Self {
        let mut code = Code { context, location, scopes: Vec::new() };
        code.open(&[]);
        code
    }

    fn block(&self) -> BlockRef<'c, 'c> {
        let scope = self.scopes.last().expect("a block is open");
        // SAFETY: the block lives on in an operation after it is closed, or else nothing refers to it.
        unsafe { BlockRef::from_raw(scope.block.to_raw()) }
    }

    /// The operations of the open block.
    pub fn operations(&self) -> Vec<Op<'c>> {
        operations(self.block()).collect()
    }

    /// Starts a block inside the current one, and returns its arguments.
    pub fn open(&mut self, types: &[Type<'c>]) -> Vec<Val<'c>> {
        let block = Block::new(&types.iter().map(|&ty| (ty, self.location)).collect::<Vec<_>>());
        self.scopes.push(Scope { block, known: HashMap::new() });
        arguments(self.block())
    }

    /// Ends the current block, as a region for an operation of the one around it.
    pub fn close(&mut self) -> Region<'c> {
        let region = Region::new();
        region.append_block(self.scopes.pop().expect("a block is open").block);
        region
    }

    /// Likewise, with a terminator.
    pub fn close_with(&mut self, terminator: &str, operands: &[Val<'c>]) -> Region<'c> {
        self.op(terminator, operands, &[], &[]);
        self.close()
    }

    pub fn parse_type(&self, text: &str) -> Type<'c> {
        Type::parse(self.context, text).unwrap_or_else(|| panic!("{text} is no type"))
    }

    pub fn parse_attribute(&self, text: &str) -> Attribute<'c> {
        Attribute::parse(self.context, text).unwrap_or_else(|| panic!("{text} is no attribute"))
    }

    pub fn index_type(&self) -> Type<'c> {
        Type::index(self.context)
    }

    pub fn append(&mut self, operation: Operation<'c>) -> Op<'c> {
        Op(self.block().append_operation(operation))
    }

    pub fn nest(
        &mut self,
        name: &str,
        operands: &[Val<'c>],
        results: &[Type<'c>],
        attributes: Attributes,
        regions: Vec<Region<'c>>,
    ) -> Op<'c> {
        let named = |&(name, text): &(&str, &str)| (Identifier::new(self.context, name), self.parse_attribute(text));
        let operation = OperationBuilder::new(name, self.location)
            .add_operands(&operands.iter().map(|operand| operand.0).collect::<Vec<_>>())
            .add_results(results)
            .add_attributes(&attributes.iter().map(named).collect::<Vec<_>>())
            .add_regions_vec(regions)
            .build();
        self.append(operation.expect("no result type is inferred"))
    }

    pub fn op(&mut self, name: &str, operands: &[Val<'c>], results: &[Type<'c>], attributes: Attributes) -> Op<'c> {
        self.nest(name, operands, results, attributes, Vec::new())
    }

    /// The result of an operation with no effect. An earlier one serves if it is the same and in scope.
    pub fn pure(&mut self, name: &str, operands: &[Val<'c>], ty: Type<'c>, attributes: Attributes) -> Val<'c> {
        let key = (format!("{name}{attributes:?}"), ty, operands.to_vec());
        if let Some(&known) = self.scopes.iter().rev().find_map(|scope| scope.known.get(&key)) {
            return known;
        }
        let result = self.op(name, operands, &[ty], attributes).result();
        self.scopes.last_mut().expect("a block is open").known.insert(key, result);
        result
    }

    /// A number, or a vector of it, or a vector of a list of numbers in brackets.
    pub fn literal(&mut self, text: &str, ty: Type<'c>) -> Val<'c> {
        let value =
            if types::shape(ty).is_empty() { format!("{text} : {ty}") } else { format!("dense<{text}> : {ty}") };
        self.pure("arith.constant", &[], ty, &[("value", &value)])
    }

    pub fn integer(&mut self, value: Int, ty: Type<'c>) -> Val<'c> {
        self.literal(&value.to_string(), ty)
    }

    pub fn index(&mut self, value: impl Into<Int>) -> Val<'c> {
        self.integer((value.into() as i64).into(), self.index_type())
    }

    pub fn truth(&mut self, value: bool) -> Val<'c> {
        self.integer(value.into(), self.parse_type("i1"))
    }

    pub fn binary(&mut self, name: &str, left: Val<'c>, right: Val<'c>) -> Val<'c> {
        self.pure(name, &[left, right], left.ty(), &[])
    }

    pub fn compare(&mut self, predicate: &str, left: Val<'c>, right: Val<'c>) -> Val<'c> {
        let number = PREDICATES.iter().position(|&known| known == predicate).expect("the predicate exists");
        let lanes = types::shape(left.ty()).first().map_or(1, |&lanes| lanes as u32);
        let truth = in_lanes(self.parse_type("i1"), lanes);
        self.pure("arith.cmpi", &[left, right], truth, &[("predicate", &number.to_string())])
    }

    pub fn select(&mut self, condition: Val<'c>, then: Val<'c>, otherwise: Val<'c>) -> Val<'c> {
        self.pure("arith.select", &[condition, then, otherwise], then.ty(), &[])
    }

    /// Converts to or from `index`, with the sign kept.
    pub fn cast(&mut self, value: Val<'c>, ty: Type<'c>) -> Val<'c> {
        if value.ty() == ty { value } else { self.pure("arith.index_cast", &[value], ty, &[]) }
    }

    pub fn splat(&mut self, scalar: Val<'c>, lanes: u32) -> Val<'c> {
        if lanes == 1 { scalar } else { self.pure("vector.broadcast", &[scalar], in_lanes(scalar.ty(), lanes), &[]) }
    }

    pub fn lane(&mut self, vector: Val<'c>, lane: u32) -> Val<'c> {
        let position = format!("array<i64: {lane}>");
        self.pure("vector.extract", &[vector], types::element(vector.ty()), &[("static_position", &position)])
    }

    pub fn shuffle(&mut self, [first, second]: [Val<'c>; 2], lanes: &[u32]) -> Val<'c> {
        let ty = in_lanes(types::element(first.ty()), lanes.len() as u32);
        self.pure("vector.shuffle", &[first, second], ty, &[("mask", &format!("array<i64: {}>", list(lanes)))])
    }

    /// An `scf.if`. With no `otherwise` it has no results.
    pub fn branch(
        &mut self,
        condition: Val<'c>,
        results: &[Type<'c>],
        then: Region<'c>,
        otherwise: Option<Region<'c>>,
    ) -> Op<'c> {
        self.nest("scf.if", &[condition], results, &[], vec![then, otherwise.unwrap_or_default()])
    }

    /// A region that only yields what `value` builds.
    pub fn yielding(&mut self, value: impl FnOnce(&mut Self) -> Val<'c>) -> Region<'c> {
        self.open(&[]);
        let value = value(self);
        self.close_with("scf.yield", &[value])
    }
}

/// A vector of a type, or the type itself for one lane.
pub fn in_lanes(ty: Type<'_>, lanes: u32) -> Type<'_> {
    if lanes == 1 { ty } else { Type::vector(&[lanes.into()], ty) }
}
