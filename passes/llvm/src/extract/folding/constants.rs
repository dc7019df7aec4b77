//! Which values LLVM may yet turn into constants. In doubt, the answer is that it may.

use std::collections::HashMap;

use super::outlook::Outlook;
use crate::extract::flow::{Flow, LoopNo};
use crate::extract::ir::{Opcode, Value};
use crate::extract::{limits, operation};

/// LLVM unrolls a loop completely at -O3 if the copies cost at most 300. This is twice that, as they may get cheaper.
const MOST_UNROLLED_WORK: usize = 600;
/// Up to this many iterations, it allows four times as much if it sees that the copies would simplify.
const MOST_SIMULATED_TRIPS: usize = 10;
/// No longer inner loop vanishes before the vectoriser looks at the loop around it.
const MOST_VANISHING_TRIPS: u32 = 64;
/// A variable of at most this many bytes may be a table of coefficients that LLVM takes apart.
const MOST_TABLE_BYTES: u64 = 1024;
/// How many choices between values are looked through for the bits of a factor.
const MOST_CHOICES: usize = 4;

/// What must happen for a value to become a constant.
#[derive(Clone, Copy, Default)]
pub struct Prerequisites {
    /// Whether its function must be inlined.
    pub inlining: bool,
    /// The outermost loop that must be unrolled or peeled.
    pub unrolling: Option<LoopNo>,
}

impl Prerequisites {
    const INLINING: Prerequisites = Prerequisites { inlining: true, unrolling: None };

    fn unrolling(number: LoopNo) -> Prerequisites {
        Prerequisites { inlining: false, unrolling: Some(number) }
    }

    fn and(self, other: Prerequisites) -> Prerequisites {
        let unrolling = self.unrolling.into_iter().chain(other.unrolling).min();
        Prerequisites { inlining: self.inlining || other.inlining, unrolling }
    }
}

/// The answers so far, on values of a function and of its callers.
pub struct Constants<'a> {
    flow: &'a Flow,
    outlook: Outlook,
    values: HashMap<Value, Option<Prerequisites>>,
    contents: HashMap<(Value, bool), Option<Prerequisites>>,
    depth: usize,
}

impl<'a> Constants<'a> {
    pub fn new(flow: &'a Flow, outlook: Outlook) -> Self {
        Constants { flow, outlook, values: HashMap::new(), contents: HashMap::new(), depth: 0 }
    }

    /// What makes all these values constants, if anything may.
    pub fn all(&mut self, values: impl IntoIterator<Item = Value>) -> Option<Prerequisites> {
        values.into_iter().try_fold(Prerequisites::default(), |needs, value| Some(needs.and(self.value(value)?)))
    }

    /// What makes one or another of these values a constant, if anything may.
    pub fn any(&mut self, values: impl IntoIterator<Item = Value>) -> Option<Prerequisites> {
        values.into_iter().filter_map(|value| self.value(value)).reduce(Prerequisites::and)
    }

    /// The most bits from the first 1 to the last in any constant that a floating-point value may become.
    pub fn significant_bits(&mut self, value: Value) -> u32 {
        self.bits_within(value, MOST_CHOICES)
    }

    fn bits_within(&mut self, value: Value, choices: usize) -> u32 {
        let most = value.ty().precision();
        let arms = match value.opcode() {
            _ if self.value(value).is_none() => return 0,
            Some(Opcode::LLVMSIToFP | Opcode::LLVMUIToFP) => return value.operand(0).ty().bits().unwrap_or(most),
            Some(Opcode::LLVMSelect) if choices > 0 => value.operands().skip(1).collect(),
            Some(Opcode::LLVMPHI) if choices > 0 => value.operands().collect(),
            None if choices > 0 && value.is_argument() && !self.is_open(value) => self.actuals(value),
            _ => return value.as_real().map_or(most, significant_bits),
        };
        arms.into_iter().map(|arm| self.bits_within(arm, choices - 1)).max().unwrap_or(most)
    }

    fn value(&mut self, value: Value) -> Option<Prerequisites> {
        if value.is_constant() || self.depth >= limits::CHAIN {
            return Some(Prerequisites::default());
        }
        if let Some(&known) = self.values.get(&value) {
            return known;
        }
        // If a cycle of phis leads back here, that path gives no constant.
        self.values.insert(value, None);
        self.depth += 1;
        let needs = self.classify(value);
        self.depth -= 1;
        self.values.insert(value, needs);
        needs
    }

    fn classify(&mut self, value: Value) -> Option<Prerequisites> {
        match value.opcode() {
            None if self.is_open(value) => Some(Prerequisites::INLINING),
            None => self.any(self.actuals(value)).and(Some(Prerequisites::INLINING)),
            Some(Opcode::LLVMLoad) => self.load(value),
            Some(Opcode::LLVMPHI) => self.phi(value),
            Some(Opcode::LLVMSelect) => {
                let (condition, arms) = (value.operand(0), self.any(value.operands().skip(1))?);
                // Unswitching makes a copy of the loop for each outcome of a test that does not change in it.
                let unswitches = self.outlook.is_early && self.is_invariant(condition, value);
                Some(if unswitches { arms } else { arms.and(self.value(condition)?) })
            }
            // A caller's own calls may be inlined before its call to this function is.
            Some(Opcode::LLVMCall)
                if self.flow.home(value).is_none() && value.callee().is_some_and(Value::has_body) =>
            {
                Some(Prerequisites::default())
            }
            Some(Opcode::LLVMCall) if operation::inexact_function(self.flow.function, value).is_some() => {
                self.all(value.operands())
            }
            Some(Opcode::LLVMCall) if operation::is_root(self.flow.function, value) => self.all(value.operands()),
            Some(Opcode::LLVMExtractValue | Opcode::LLVMExtractElement) => self.all(value.operands()),
            Some(_) if operation::is_pure(value) => self.all(value.operands()),
            Some(_) => None,
        }
    }

    /// The function that callers know, for a value of it or of its copy.
    fn owner(&self, value: Value) -> Option<Value> {
        value.function().map(|own| if own == self.flow.function.as_value() { self.outlook.original } else { own })
    }

    /// Whether a value is an argument that code in another file may pass.
    fn is_open(&self, value: Value) -> bool {
        self.outlook.is_before_link && value.is_argument() && self.owner(value).is_some_and(|owner| !owner.is_local())
    }

    /// What is passed for an argument wherever its function may be inlined.
    fn actuals(&self, argument: Value) -> Vec<Value> {
        let (Some(position), Some(owner)) = (argument.position(), self.owner(argument)) else { return Vec::new() };
        self.outlook.inlining_sites(owner).into_iter().filter_map(|call| call.operands().nth(position)).collect()
    }

    /// Whether a value is the same throughout the innermost loop around its user.
    fn is_invariant(&self, value: Value, user: Value) -> bool {
        let Some(around) = self.flow.home(user).and_then(|home| self.flow.parents[home]) else { return true };
        let is_outside = |it: Value| self.flow.home(it).is_none_or(|home| !self.flow.holds(around, home));
        let is_fixed_load = |it: Value| it.has_opcode(Opcode::LLVMLoad) && is_outside(it.operand(0));
        let is_fixed = |it: Value| is_outside(it) || is_fixed_load(it);
        is_fixed(value) || (operation::is_pure(value) && value.operands().all(is_fixed))
    }

    fn phi(&mut self, phi: Value) -> Option<Prerequisites> {
        let flow = self.flow;
        let Some(home) = flow.home(phi) else { return self.any(phi.operands()) };
        let Some(number) = flow.headed_by(home) else {
            let arms = self.any(phi.operands())?;
            return if self.outlook.is_early {
                Some(arms)
            } else {
                Some(arms.and(self.unrolling(flow.parents[home]?)?))
            };
        };
        let is_start = |edge: &(_, Value)| flow.number(edge.0).is_some_and(|from| !flow.holds(number, from));
        let start = self.any(phi.incoming().filter(is_start).map(|edge| edge.1))?;
        let peeling = || self.may_peel(number).then_some(Prerequisites::unrolling(number));
        let unrolling = peeling().or_else(|| self.unrolling(number));
        // However long a loop is, what the vectoriser leaves over of it is short, and starts at a known count.
        let is_left_over = !phi.ty().is_float() && self.trips(number) > 0 && self.may_be_vectorized(number);
        Some(start.and(unrolling.or(is_left_over.then_some(Prerequisites::unrolling(number)))?))
    }

    /// Whether LLVM may write out a loop's first iterations. It does to settle a test on a counter in the body, or a
    /// variable that stops changing.
    fn may_peel(&self, number: LoopNo) -> bool {
        let (flow, natural) = (self.flow, &self.flow.loops[number]);
        let is_exit_test = |test: Value| natural.exits.iter().any(|exit| flow.condition(exit.0) == Some(test));
        let is_test = |user: Value| match user.intrinsic() {
            Some(name) => ["smin", "smax", "umin", "umax"].contains(&name.as_str()),
            None => user.comparison().is_some() && !is_exit_test(user),
        };
        let is_settled = |user: Value| {
            let is_inside = |it: &Value| flow.home(*it).is_some_and(|home| flow.holds(number, home));
            let is_fixed = |it: &Value| !is_inside(it) || it.has_opcode(Opcode::LLVMLoad);
            is_test(user) && is_inside(&user) && user.operands().any(|operand| is_fixed(&operand))
        };
        let settles = |phi: Value| {
            let stepped = phi.users().filter(|&user| operation::is_pure(user)).flat_map(Value::users);
            let next = natural.latches.iter().map(|&latch| phi.incoming_from(flow.blocks[latch]));
            phi.users().chain(stepped).any(is_settled) || next.into_iter().any(|next| self.is_invariant(next, phi))
        };
        self.outlook.is_early && flow.blocks[natural.header].phis().any(settles)
    }

    /// What makes LLVM unroll a loop completely.
    fn unrolling(&mut self, number: LoopNo) -> Option<Prerequisites> {
        let (flow, natural) = (self.flow, &self.flow.loops[number]);
        let own = Prerequisites::unrolling(number);
        let trips = self.trips(number) as usize;
        if trips == 0 {
            return Some(own.and(self.bound(number)?));
        }
        let body = natural.blocks.iter().flat_map(|&block| flow.blocks[block].instructions());
        let work = body.filter(|it| it.address().is_some() || it.ty().is_float() || it.callee().is_some()).count();
        let allowed = MOST_UNROLLED_WORK * if trips <= MOST_SIMULATED_TRIPS { 4 } else { 1 };
        let mut properties =
            natural.latches.iter().flat_map(|&latch| flow.blocks[latch].terminator().loop_properties());
        let is_asked = properties.any(|name| name.starts_with("llvm.loop.unroll.") && !name.ends_with("disable"));
        (trips * work <= allowed || is_asked).then_some(own)
    }

    fn trips(&self, number: LoopNo) -> u32 {
        self.flow.function.small_trip_count(self.flow.blocks[self.flow.loops[number].header])
    }

    /// What makes the bound of a loop a constant.
    fn bound(&mut self, number: LoopNo) -> Option<Prerequisites> {
        let flow = self.flow;
        let tests = flow.loops[number].exits.iter().filter_map(|exit| flow.condition(exit.0));
        let sides = tests.filter(|test| test.comparison().is_some()).flat_map(|test| test.operands());
        let header = flow.blocks[flow.loops[number].header].terminator();
        let bounds: Vec<_> = sides.filter(|&side| self.is_invariant(side, header)).collect();
        self.any(bounds)
    }

    /// Whether a loop is innermost, or will be once the short loops in it are unrolled.
    fn may_be_vectorized(&mut self, number: LoopNo) -> bool {
        let flow = self.flow;
        let mut inner = (number + 1..flow.loops.len()).filter(|&other| flow.holds(number, flow.loops[other].header));
        inner.all(|other| {
            self.outlook.is_early
                && match self.trips(other) {
                    0 => self.bound(other).is_some(),
                    trips => trips <= MOST_VANISHING_TRIPS,
                }
        })
    }

    fn load(&mut self, load: Value) -> Option<Prerequisites> {
        let (mut pointer, mut indices) = (load.operand(0), Vec::new());
        while pointer.has_opcode(Opcode::LLVMGetElementPtr) {
            indices.extend(pointer.operands().skip(1).filter(|index| !index.is_constant()));
            pointer = pointer.operand(0);
        }
        let is_indexed = !indices.is_empty() || pointer.has_opcode(Opcode::LLVMPHI);
        let contents = self.contents(pointer, is_indexed)?;
        Some(contents.and(self.all(indices)?))
    }

    /// What lets LLVM know a cell of an object: a field of it or, if `is_indexed`, an element of a table.
    fn contents(&mut self, object: Value, is_indexed: bool) -> Option<Prerequisites> {
        if object.is_constant_table() || self.depth >= limits::CHAIN {
            return Some(Prerequisites::default());
        }
        if let Some(&known) = self.contents.get(&(object, is_indexed)) {
            return known;
        }
        self.contents.insert((object, is_indexed), None);
        self.depth += 1;
        let needs = self.classify_contents(object, is_indexed);
        self.depth -= 1;
        self.contents.insert((object, is_indexed), needs);
        needs
    }

    fn classify_contents(&mut self, object: Value, is_indexed: bool) -> Option<Prerequisites> {
        let of_any = |this: &mut Self, pointers: Vec<Value>| {
            pointers
                .into_iter()
                .filter_map(|it| this.contents(it.underlying_object(), is_indexed))
                .reduce(Prerequisites::and)
        };
        if object.has_opcode(Opcode::LLVMPHI) {
            let needs = of_any(self, object.operands().collect())?;
            let walk = self.flow.home(object).and_then(|home| self.flow.headed_by(home));
            return walk.map_or(Some(needs), |number| Some(needs.and(self.unrolling(number)?)));
        }
        let passed = of_any(self, self.actuals(object)).and(Some(Prerequisites::INLINING));
        let is_table = (1..=MOST_TABLE_BYTES).contains(&self.flow.function.object_bytes(object));
        if !self.outlook.is_early || (is_indexed && !is_table) {
            return passed;
        }
        let is_reached_from_caller = object.has_opcode(Opcode::LLVMLoad)
            && self.owner(object).is_some_and(|owner| !self.outlook.inlining_sites(owner).is_empty());
        let is_from_other_file = self.outlook.is_before_link && !object.has_opcode(Opcode::LLVMAlloca);
        let outside = (is_reached_from_caller || is_from_other_file).then_some(Prerequisites::INLINING);
        let initial = (object.is_local() && object.has_initial_value()).then(Prerequisites::default);
        [passed, outside, initial, self.stored(object)].into_iter().flatten().reduce(Prerequisites::and)
    }

    /// What lets LLVM forward a constant other than zero that is stored to an object.
    fn stored(&mut self, object: Value) -> Option<Prerequisites> {
        let original = self.outlook.original;
        let is_inlined = !self.outlook.inlining_sites(original).is_empty();
        let (mut pointers, mut found) = (vec![object], Vec::new());
        while let Some(pointer) = pointers.pop() {
            for user in pointer.users().filter(|user| user.function() != Some(original)) {
                let is_own = user.function() == Some(self.flow.function.as_value());
                let needs = match user.opcode() {
                    Some(Opcode::LLVMGetElementPtr) if user.operand(0) == pointer => {
                        pointers.push(user);
                        None
                    }
                    Some(Opcode::LLVMStore) if user.operand(1) == pointer && !user.operand(0).is_zero() => {
                        self.value(user.operand(0))
                    }
                    _ if user.intrinsic().is_some_and(|name| name == "memcpy") && user.operand(0) == pointer => {
                        self.contents(user.operand(1).underlying_object(), false)
                    }
                    // A caller may have another function, which is not inlined yet, fill the object.
                    _ => {
                        let fills = |callee: Value| callee.has_body() && callee != original;
                        (!is_own && user.callee().is_some_and(fills)).then(Prerequisites::default)
                    }
                };
                match needs {
                    Some(needs) if is_own => found.push(needs),
                    Some(_) if is_inlined => found.push(Prerequisites::INLINING),
                    // A static variable that is only ever given one value becomes that constant in every function.
                    Some(_) if object.is_local() => found.push(Prerequisites::default()),
                    _ => {}
                }
            }
        }
        found.into_iter().reduce(Prerequisites::and)
    }
}

/// The bits from a number's first 1 to its last: 1 for 0.25, 2 for 3, and 52 for 0.1.
fn significant_bits(number: f64) -> u32 {
    let significand = number.to_bits() | 1 << (f64::MANTISSA_DIGITS - 1);
    f64::MANTISSA_DIGITS - significand.trailing_zeros()
}
