//! Appends loops, guards, values and accesses to a region. It is to a region what `IRBuilder` is to a function.
//!
//! Every form, constraint and polynomial that it takes is in the evaluator's variables.

use doall::budget::Budget;
use doall::host::polynomial::Poly;
use doall::layout::Offset;
use doall::region::{
    self, Access, AccessId, Array, ArrayId, Cost, Loop, LoopId, Node, Operation, Region, Source, Storage, Type, ValueId,
};
use doall::sets::{Affine, Constraint};

use super::facts::Facts;
use super::scopes::{RegionLoop, Scopes};
use super::tables::Tables;
use super::variables::Variables;
use crate::extract::cases::{Case, Cases};
use crate::extract::flow::LoopNo;
use crate::extract::fragment::Fragment;
use crate::extract::handles::HostOperation;
use crate::extract::ir::{Ty, Value};
use crate::extract::limits;
use crate::extract::prologue::Prologue;
use crate::extract::symbols::Symbols;
use crate::extract::unsupported::Modelled;

/// A region that is being written.
pub struct RegionWriter<'ctx> {
    pub tables: Tables<'ctx>,
    pub scopes: Scopes,
    pub variables: Variables,
    /// For all questions to the solver.
    pub budget: Budget,
    region: Region,
    /// Indexed by `LoopId`.
    loops: Vec<RegionLoop>,
    /// Indexed by `ArrayId`. `None` for a local scalar or a live-out.
    bases: Vec<Option<Value>>,
    /// Indexed by `AccessId`. Subscripts are recovered from these once all are known.
    offsets: Vec<Offset>,
    /// The source line that accesses to scalars get.
    line: u32,
}

/// A region that still lacks its subscripts and its overlaps.
pub struct Written<'ctx> {
    pub region: Region,
    pub tables: Tables<'ctx>,
    /// For each access, the bytes from its array's base.
    pub offsets: Vec<Offset>,
    /// For each loop, the loop of the IR that it is, or lies in.
    pub loops: Vec<LoopNo>,
    /// With the parameters and the bases alone.
    pub prologue: Prologue,
    pub budget: Budget,
}

impl<'ctx> RegionWriter<'ctx> {
    pub fn new(fragment: &Fragment, symbols: Symbols) -> Self {
        let line = fragment.loops.first().map_or(0, |&first| fragment.flow.loops[first].line());
        RegionWriter {
            tables: Tables::new(fragment.flow.function),
            scopes: Scopes::new(),
            variables: Variables::new(symbols),
            budget: Budget::new(limits::SOLVER_STEPS),
            region: Region { function: fragment.flow.function.name(), line, ..Region::default() },
            loops: Vec::new(),
            bases: Vec::new(),
            offsets: Vec::new(),
            line,
        }
    }

    pub fn finish(mut self) -> Written<'ctx> {
        let mut region = Region { body: self.scopes.close(), ..self.region };
        let (symbols, params) = self.variables.finish(&mut region);
        let prologue = Prologue { symbols, params, bases: self.bases, ..Prologue::default() };
        let loops = self.loops.iter().map(|it| it.original).collect();
        Written { region, tables: self.tables, offsets: self.offsets, loops, prologue, budget: self.budget }
    }

    pub fn region(&self) -> &Region {
        &self.region
    }

    pub fn symbols(&mut self) -> &mut Symbols {
        &mut self.variables.symbols
    }

    pub fn facts(&self) -> Facts<'_> {
        Facts { scopes: &self.scopes, symbols: &self.variables.symbols, budget: &self.budget }
    }

    /// A form in the region's variables.
    pub fn form(&mut self, form: &Affine) -> Affine {
        self.variables.form(form, self.scopes.loops())
    }

    /// A count of bytes in the region's variables.
    pub fn offset(&mut self, poly: &Poly) -> Offset {
        self.variables.offset(poly, self.scopes.loops())
    }
}

/// Loops, guards and assumptions.
impl RegionWriter<'_> {
    pub fn next_loop(&self) -> LoopId {
        LoopId(self.loops.len() as u32)
    }

    /// Writes the next loop around what `write` writes. `counter` is the value of the source's counter, called `name`.
    pub fn in_loop(
        &mut self,
        open: RegionLoop,
        line: u32,
        name: String,
        counter: &Affine,
        write: impl FnOnce(&mut Self) -> Modelled,
    ) -> Modelled {
        let (id, count) = (open.id, &open.count);
        let [lower, upper] = [&count.lower, &count.upper].map(|bounds| bounds.iter().map(|it| self.form(it)).collect());
        self.loops.push(open.clone());
        self.scopes.open_loop(open);
        let counter = self.form(counter);
        self.region.loops.push(Loop { line, name, lower, upper, counter });
        write(self)?;
        let body = self.scopes.close_loop();
        self.scopes.push(Node::Loop(id, body));
        Ok(())
    }

    /// Writes code under a guard, or in place if the case has no constraints.
    pub fn guarded(&mut self, case: &[Constraint], write: impl FnOnce(&mut Self) -> Modelled) -> Modelled {
        if case.is_empty() {
            return write(self);
        }
        self.scopes.open_guard(case);
        write(self)?;
        let mut body = self.scopes.close();
        let loops = match self.repeats_bounds(case, &body) {
            true => body.extract_if(.., |it| matches!(it, Node::Loop(..))).collect(),
            false => Vec::new(),
        };
        if !body.is_empty() {
            let conditions = case.iter().map(|constraint| constraint.map(|form| self.form(form))).collect();
            self.scopes.push(Node::Guard(conditions, body));
        }
        loops.into_iter().for_each(|node| self.scopes.push(node));
        Ok(())
    }

    /// Whether a guard has nothing under it but assumptions, and loops that would be empty where it fails. The loop of
    /// `if (n > 0) for (i = 0; i < n; i++)` needs no guard.
    fn repeats_bounds(&self, case: &[Constraint], body: &[Node]) -> bool {
        body.iter().all(|node| match node {
            Node::Loop(id, _) => {
                let bounds: Case = self.loops[id.0 as usize].bounds().map(|bound| bound.constraint).collect();
                let mut violations = case.iter().flat_map(Constraint::violations);
                violations.all(|violation| !self.facts().is_possible(&[&bounds[..], &[violation]].concat()))
            }
            other => matches!(other, Node::Assume(_)),
        })
    }

    /// Writes code once for each case that can hold here.
    pub fn in_each_case(&mut self, cases: &Cases, mut write: impl FnMut(&mut Self) -> Modelled) -> Modelled {
        for case in &cases.0 {
            if let Some(case) = self.facts().simplified(case) {
                self.guarded(&case, &mut write)?;
            }
        }
        Ok(())
    }

    /// Has the core prove or test that a constraint holds whenever control comes here.
    pub fn assume(&mut self, constraint: Constraint) {
        let node = Node::Assume(constraint.map(|form| self.form(form)));
        self.scopes.push(node);
        self.scopes.assume(constraint);
    }
}

/// Values.
impl RegionWriter<'_> {
    pub fn define(&mut self, ty: Type, source: Source) -> ValueId {
        self.region.values.push(region::Value { ty, source });
        ValueId(self.region.values.len() as u32 - 1)
    }

    /// Tells the core that a value is the constant `true` or `false`.
    pub fn declare_truth(&mut self, value: ValueId, truth: bool) {
        self.region.logic.truths.push((value, truth));
    }

    /// A form as an integer of some type.
    pub fn index(&mut self, form: &Affine, ty: Ty) -> Modelled<ValueId> {
        let (ty, form) = (self.tables.ty(ty)?, self.form(form));
        Ok(self.define(ty, Source::Index(form)))
    }

    pub fn select(&mut self, condition: ValueId, then: ValueId, otherwise: ValueId) -> ValueId {
        let ty = self.region[then].ty;
        match self.region[then].source.clone() {
            _ if then == otherwise => return then,
            // `p ? part(p, 0, ...) : x` is `part(p, x, ...)`, which does nothing at all where `p` is false.
            Source::Computed(operation, mut operands)
                if matches!(self.tables.operations()[operation.handle as usize], HostOperation::ComplexPart(..))
                    && operands[0] == condition =>
            {
                operands[1] = otherwise;
                return self.define(ty, Source::Computed(operation, operands));
            }
            _ => {}
        }
        let operation = self.select_operation(ty, self.region[condition].ty);
        self.define(ty, Source::Computed(operation, vec![condition, then, otherwise]))
    }

    /// The one operation that chooses between values of a type, which the core is told of.
    pub fn select_operation(&mut self, ty: Type, truth: Type) -> Operation {
        self.region.logic.select(ty).unwrap_or_else(|| {
            let operation =
                self.tables.add_operation(HostOperation::Select, Cost::Simple, ty.vectorizable || ty == truth);
            self.region.logic.selects.push((ty, operation));
            operation
        })
    }

    /// A value that is found in its own way in each of some cases, which cover all.
    pub fn by_cases(
        &mut self,
        cases: &[(Case, Poly)],
        ty: Ty,
        mut find: impl FnMut(&mut Self, &Poly) -> Modelled<ValueId>,
    ) -> Modelled<ValueId> {
        if let [(_, only)] = cases {
            return find(self, only);
        }
        let scalar = self.new_scalar(String::new(), ty)?;
        for (case, poly) in cases {
            self.guarded(case, |out| find(out, poly).map(|found| out.store_scalar(scalar, found)))?;
        }
        Ok(self.load_scalar(scalar))
    }
}

/// Arrays, scalars and accesses.
impl RegionWriter<'_> {
    pub fn new_array(&mut self, name: String, cell_bytes: u32, storage: Storage, base: Option<Value>) -> ArrayId {
        self.region.arrays.push(Array { name, cell_bytes, strides: Vec::new(), storage });
        self.bases.push(base);
        ArrayId(self.region.arrays.len() as u32 - 1)
    }

    pub fn new_scalar(&mut self, name: String, ty: Ty) -> Modelled<ArrayId> {
        let ty = self.tables.ty(ty)?;
        Ok(self.new_array(name, ty.bytes, Storage::Local(ty), None))
    }

    /// Writes an access, with its [`Self::offset`] from the array's base and the instruction that it stands for.
    pub fn access(&mut self, access: Access, offset: Offset, origin: Option<Value>) -> AccessId {
        let id = AccessId(self.region.accesses.len() as u32);
        self.tables.add_access(origin);
        self.region.accesses.push(access);
        self.offsets.push(offset);
        self.scopes.push(Node::Access(id));
        id
    }

    /// Gives later accesses to scalars a source line. They stand for no instruction, and so have none of their own.
    pub fn set_line(&mut self, line: u32) {
        self.line = line;
    }

    fn scalar_access(&mut self, array: ArrayId, ty: Type, stored: Option<ValueId>) -> AccessId {
        let line = self.line;
        let access = Access { line, array, subscripts: Vec::new(), ty, stored, predicate: None, displacement: None };
        self.access(access, Offset::default(), None)
    }

    pub fn load_scalar(&mut self, scalar: ArrayId) -> ValueId {
        let Storage::Local(ty) = self.region[scalar].storage else { unreachable!("a scalar is local") };
        let load = self.scalar_access(scalar, ty, None);
        self.define(ty, Source::Loaded(load))
    }

    pub fn store_scalar(&mut self, scalar: ArrayId, value: ValueId) {
        self.scalar_access(scalar, self.region[value].ty, Some(value));
    }
}
