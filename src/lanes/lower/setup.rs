//! What runs before the first group: the fixed values, the tests, the calls that no iteration changes, and the scratch.

use super::Lowering;
use super::calls::SELDOM;
use super::memory::SPARE_BYTES;
use super::packing::Pack;
use crate::lanes::analysis::conditions::Conditions;
use crate::lanes::body::{Action, Errno, Id, Order, Scalar};
use crate::lanes::code::{Expression, Instruction, Place, Register, Status};
use crate::math::polynomial::Poly;
use crate::math::sets::Int;

const ALIGNMENT: i64 = 64;
/// Copies of up to so many bytes in all lie on the stack.
const MAX_STACK_BYTES: Int = 16 << 10;
/// No larger object is copied for each lane.
const MAX_PRIVATE_BYTES: i64 = 4 << 20;

impl Lowering<'_> {
    fn return_if(&mut self, condition: Register, status: Status) {
        self.out.open();
        self.out.push(Instruction::Return(status));
        self.out.close_if(condition, SELDOM);
    }

    /// Computes every fixed value, each after the tests that make it safe.
    pub(super) fn write_fixed_values(&mut self) {
        let (body, fixed) = (self.proof.body(), self.proof.forms().fixed);
        for id in body.ids() {
            if fixed.has(id) {
                self.value(id);
            } else if let Some(test) = fixed.test_of(body, id).filter(|_| body[id].action == Action::Leave) {
                let test = self.value(test);
                self.return_if(test, Status::Assumption);
            }
        }
    }

    fn test(&mut self, conditions: &Conditions, status: Status) {
        let (zero, mut fails) = (self.out.long(0), self.out.truth(false));
        for clause in conditions.clauses() {
            let mut all_fail = None;
            for poly in clause {
                let value = self.polynomial(poly, None);
                let is_negative = self.out.compare(Order::Less, value, zero);
                all_fail = Some(self.out.both(all_fail, is_negative));
            }
            let all_fail = all_fail.unwrap_or_else(|| self.out.truth(true));
            fails = self.out.either(fails, all_fail);
        }
        self.return_if(fails, status);
    }

    pub(super) fn write_tests(&mut self) {
        let proof = self.proof;
        self.test(&proof.summary.assumptions, Status::Assumption);
        proof.privates.iter().for_each(|private| self.test(&private.conditions, Status::Assumption));
        self.test(&proof.apart, Status::Overlap);
        for pointer in &proof.beside_errno {
            // A pointer into `errno` lies in it or just past it.
            let (pointer, errno) = (self.polynomial(pointer, None), self.errno_address());
            let (errno, beyond) = (self.out.convert(errno, Scalar::LONG), self.out.long(size_of::<i32>() as u32 + 1));
            let distance = self.out.subtract(pointer, errno);
            let is_inside = self.out.compare(Order::Below, distance, beyond);
            self.return_if(is_inside, Status::Overlap);
        }
    }

    /// Makes once the calls that each iteration makes alike. If one fails, the original loop takes all iterations.
    pub(super) fn write_invariant_calls(&mut self, can_see_errno: bool) {
        let (proof, body, mut found) = (self.proof, self.proof.body(), Vec::new());
        let is_sure_to_run = proof.summary.exits.ends_whole && proof.summary.exits.on_data.is_empty();
        for id in proof.parts.in_lanes.iter().filter(|&id| is_sure_to_run && body[id].parent.is_none()) {
            let is_pure = matches!(body[id].action, Action::Compute(..) | Action::Call(..));
            let is_known = |operand: &Id| proof.forms().fixed.has(*operand) || found.contains(operand);
            if is_pure
                && (can_see_errno || body.errno(id) == Errno::Untouched)
                && body.operands(id).iter().all(is_known)
            {
                found.push(id);
            }
        }
        let saved = found.iter().any(|&id| body.has_effect(id)).then(|| self.errno());
        saved.inspect(|_| self.clear_errno());
        for id in found {
            let register = match body[id].action {
                Action::Call(callee, ref arguments) => self.call(body[id].ty, callee, arguments, false),
                Action::Compute(operation, ref operands) => self.compute(body[id].ty, operation, operands),
                _ => unreachable!("no other item was taken"),
            };
            self.early.insert(id, register);
        }
        if let Some(saved) = saved {
            let errno = self.errno();
            self.set_errno(saved);
            let has_failed = self.is_nonzero(errno);
            self.return_if(has_failed, Status::Assumption);
        }
    }

    /// Finds room for the private copies and the packs, in which the lanes of each cell lie side by side. Returns what is to be freed.
    pub(super) fn write_homes(&mut self) -> Option<Register> {
        let (proof, mut stack_left) = (self.proof, MAX_STACK_BYTES);
        let (lanes, zero) = (self.out.long(proof.lanes), self.out.long(0));
        let (mut heap_bytes, mut starts) = (zero, Vec::new());
        let copies = proof.privates.iter().map(|private| (private.hulls.clone(), private.cell_bytes));
        for (hulls, cell_bytes) in Vec::from_iter(copies.chain(self.packs.iter().map(Pack::extent))) {
            let ends = Vec::from_iter(hulls.iter().map(|hull| hull.each_ref().map(|end| self.polynomial(end, None))));
            let lowest = ends.iter().map(|it| it[0]).reduce(|a, b| self.out.lesser(a, b)).expect("it has an access");
            let bytes_of = |[low, high]: &[Poly; 2]| high.minus(low).as_constant().filter(|_| hulls.len() == 1);
            let known =
                hulls.first().and_then(bytes_of).map(|it| (it + Int::from(cell_bytes)) * Int::from(proof.lanes));
            // The addresses of a small array then come out as constants, and the host can keep it in registers.
            let before = if hulls.len() == 1 { zero } else { self.out.subtract(lowest, ends[0][0]) };
            let before = self.out.multiply(before, lanes);
            if let Some(bytes) = known.filter(|bytes| (0..=stack_left).contains(bytes)) {
                stack_left -= bytes;
                starts.push((Some(self.out.stack(bytes as u32)), self.out.subtract(zero, before)));
                continue;
            }
            let highest = ends.iter().map(|it| it[1]).reduce(|a, b| self.out.greater(a, b)).expect("it has an access");
            let (span, most) = (self.out.subtract(highest, lowest), self.out.long(MAX_PRIVATE_BYTES));
            let is_too_large = self.out.compare(Order::Below, most, span);
            self.return_if(is_too_large, Status::NoMemory);
            starts.push((None, self.out.subtract(heap_bytes, before)));
            let bytes = self.out.plus(span, cell_bytes);
            let bytes = self.out.multiply(bytes, lanes);
            heap_bytes = self.out.add(heap_bytes, bytes);
            heap_bytes = self.rounded_up(heap_bytes);
        }
        let block = (heap_bytes != zero).then(|| {
            let bytes = self.out.plus(heap_bytes, ALIGNMENT);
            let block = self.out.scalar(Scalar::Pointer, Expression::Allocate(bytes));
            let null = self.out.constant(Scalar::Pointer, 0);
            let is_null = self.out.compare(Order::Equal, block, null);
            self.return_if(is_null, Status::NoMemory);
            block
        });
        let heap = block.map(|block| {
            let address = self.out.convert(block, Scalar::LONG);
            let aligned = self.rounded_up(address);
            let gap = self.out.subtract(aligned, address);
            self.out.add(block, gap)
        });
        for (stack, offset) in starts {
            self.homes.push(self.out.add(stack.or(heap).expect("each copy has a home"), offset));
        }
        block
    }

    /// The next multiple of [`ALIGNMENT`].
    fn rounded_up(&mut self, value: Register) -> Register {
        let negated = self.out.long(0);
        let negated = self.out.subtract(negated, value);
        let gap = self.out.low_bits(negated, ALIGNMENT.ilog2());
        self.out.add(value, gap)
    }

    /// What idle lanes load from, which holds zeros, and what they store to.
    pub(super) fn spare_rows(&mut self) -> [Register; 2] {
        *self.spare.get_or_insert_with(|| {
            let rows = [(); 2].map(|()| self.out.stack(SPARE_BYTES));
            self.out.at_start(|out| {
                let zeros = out.constants(Scalar::LONG, vec![0; SPARE_BYTES as usize / 8]);
                out.store(Place { pointer: rows[0], offset: 0, alignment: ALIGNMENT as u32, mask: None }, zeros);
            });
            rows
        })
    }
}
