//! The memory and the meaning of operations that both runs share.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};

use crate::lanes::body::{Action, Body, Callee, Errno, Hazard, Operation, Order, Scalar};
use crate::model::target::PAGE_BYTES;

/// Where `errno` lies, and where scratch starts.
pub(super) const ERRNO: u64 = 1 << 59;
const SCRATCH: u64 = 1 << 60;
/// The items and lanes that one run may take.
const STEPS: u64 = 1 << 21;
/// How often in 32 a host's comparison holds: one of these, for each.
const CHANCES: [u64; 4] = [1, 16, 31, 0];

/// Why a run ends early.
pub(super) enum Stop {
    /// The source takes too long, or does what the host says that it does not.
    Undefined,
    Fault(String),
}

impl Stop {
    pub fn fault(text: &str) -> Stop {
        Stop::Fault(text.to_owned())
    }

    /// The source has run to its end on these inputs, so it must do so after the lanes too.
    pub fn certain(self) -> Stop {
        if let Stop::Undefined = self { Stop::fault("the original loop goes astray after the lanes") } else { self }
    }
}

#[derive(Clone)]
pub(super) struct Machine<'a> {
    body: &'a Body,
    seed: u64,
    /// Each byte that has been touched, as it was at first and as it is.
    initial: HashMap<u64, u8>,
    bytes: HashMap<u64, u8>,
    /// For each byte that the source has touched, the classes that did, and whether each wrote it.
    touches: HashMap<u64, BTreeMap<u32, bool>>,
    /// The bytes of temporaries that this iteration has written.
    filled: HashSet<u64>,
    /// The cells that the source may read at any time.
    readable: Vec<u64>,
    /// The start and the size of each piece of scratch.
    scratch: BTreeMap<u64, u64>,
    steps_left: u64,
}

fn hash(of: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    of.hash(&mut hasher);
    hasher.finish()
}

/// The low bits of a value, which is how all are kept.
pub(super) fn cut(value: u64, ty: Scalar) -> u64 {
    value << (64 - ty.bits()) >> (64 - ty.bits())
}

pub(super) fn signed(value: u64, ty: Scalar) -> i64 {
    ((value << (64 - ty.bits())) as i64) >> (64 - ty.bits())
}

impl<'a> Machine<'a> {
    pub fn new(body: &'a Body, seed: u64) -> Self {
        let (initial, bytes, touches, filled, readable, scratch) = Default::default();
        Machine { body, seed, initial, bytes, touches, filled, readable, scratch, steps_left: STEPS }
    }

    /// The machine as it was before this run, but knowing what the run has touched.
    pub fn again(&self) -> Self {
        Machine { bytes: self.initial.clone(), steps_left: 64 * STEPS, ..self.clone() }
    }

    pub fn begin_iteration(&mut self) {
        self.filled.clear();
    }

    pub fn step(&mut self, steps: u32) -> Result<(), Stop> {
        self.steps_left = self.steps_left.checked_sub(steps.into()).ok_or(Stop::Undefined)?;
        Ok(())
    }

    /// A plausible value of some type. In a third of the runs pointers lie close together, and in half all sizes are equal.
    fn arbitrary(&self, ty: Scalar, key: impl Hash, is_size: bool) -> u64 {
        let own = hash((self.seed, key));
        match ty {
            Scalar::Pointer if self.seed % 3 == 2 => (1 << 40) + own % 48 * 8,
            Scalar::Pointer => (1 << 40) + ((own % 4096) << 28) + own % 512 * 8,
            Scalar::Integer(_) if is_size && self.seed.is_multiple_of(2) => cut(3 + hash(self.seed) % 18, ty),
            Scalar::Integer(_) => cut(own % if is_size { 40 } else { 12 }, ty),
            Scalar::Real(_) => cut(own, ty),
        }
    }

    pub fn input(&self, number: u32, ty: Scalar) -> u64 {
        let is_start = self.body.carried().any(|(_, initial, _)| self.body[initial].action == Action::Input(number));
        self.arbitrary(ty, number, !is_start)
    }

    /// An operation on values of the types `from`. `None` if it is a division by zero, and so traps.
    pub fn compute(&self, operation: Operation, ty: Scalar, (operands, from): (&[u64], Scalar)) -> Option<u64> {
        let truth = |holds: bool| u64::from(holds);
        let result = match (operation, operands) {
            (Operation::Add { .. }, &[a, b]) => a.wrapping_add(b),
            (Operation::Subtract { .. }, &[a, b]) => a.wrapping_sub(b),
            (Operation::Multiply { .. }, &[a, b]) => a.wrapping_mul(b),
            (Operation::ShiftRight, &[a, b]) => a >> b,
            (Operation::SignExtend, &[a]) => signed(a, from) as u64,
            (Operation::Compare(Order::Equal), &[a, b]) => truth(a == b),
            (Operation::Compare(Order::Less), &[a, b]) => truth(signed(a, from) < signed(b, from)),
            (Operation::Compare(Order::Below), &[a, b]) => truth(a < b),
            (Operation::Select, &[condition, then, otherwise]) => [otherwise, then][condition as usize],
            (Operation::Opaque(it), &[_, 0]) if it.hazard == Hazard::IntegerQuotient => return None,
            (Operation::Opaque(it), _) if ty == Scalar::TRUTH => {
                truth(hash((it.handle, operands)) % 32 < CHANCES[hash((self.seed, it.handle)) as usize % CHANCES.len()])
            }
            (Operation::Opaque(it), _) if it.picks => operands.iter().copied().max()?,
            (Operation::Opaque(it), _) => self.arbitrary(ty, (it.handle, operands), false),
            _ => operands[0],
        };
        Some(cut(result, ty))
    }

    pub fn call(&mut self, callee: Callee, ty: Scalar, arguments: &[u64]) -> u64 {
        let own = hash((self.seed, callee.handle, arguments));
        let errno = match callee.errno {
            Errno::DomainError => 33,
            Errno::RangeError => 34,
            Errno::Either => 33 + (own >> 8) % 2,
            Errno::Untouched | Errno::Unspecified => 0,
        };
        if errno != 0 && own.is_multiple_of(8) {
            self.write(ERRNO, Scalar::Integer(32), errno);
        }
        self.arbitrary(ty, own, false)
    }

    pub fn allocate(&mut self, bytes: u64) -> u64 {
        let start = SCRATCH + ((self.scratch.len() as u64) << 32);
        self.scratch.insert(start, bytes);
        start
    }

    fn is_scratch(&self, address: u64) -> bool {
        self.scratch.range(..=address).next_back().is_some_and(|(start, bytes)| address - start < *bytes)
    }

    fn read(&mut self, address: u64, ty: Scalar) -> u64 {
        let fresh = self.arbitrary(ty, address, self.readable.contains(&address)).to_le_bytes();
        let byte = |at: u32| {
            let first = *self.initial.entry(address.wrapping_add(at.into())).or_insert(fresh[at as usize]);
            u64::from(*self.bytes.entry(address.wrapping_add(at.into())).or_insert(first)) << (8 * at)
        };
        (0..ty.bytes()).map(byte).sum()
    }

    fn write(&mut self, address: u64, ty: Scalar, value: u64) {
        self.read(address, ty);
        self.bytes.extend((0..ty.bytes().into()).map(|at| address.wrapping_add(at)).zip(value.to_le_bytes()));
    }

    /// Notes that the source may read a cell at any time.
    pub fn allow(&mut self, address: u64) {
        self.readable.extend(Some(address).filter(|it| !self.readable.contains(it)));
    }

    /// A load, or a store of a value, by the source.
    pub fn access(&mut self, class: u32, address: u64, ty: Scalar, stored: Option<u64>) -> Result<u64, Stop> {
        let own = &self.body.classes[class as usize];
        if address >= ERRNO && !self.is_scratch(address) {
            return Err(Stop::Undefined);
        }
        for at in (0..ty.bytes().into()).map(|at| address.wrapping_add(at)) {
            let touches = self.touches.entry(at).or_default();
            let is_apart = |other: &u32| own.apart_from.contains(other) || own.of_other_type.contains(other);
            if touches.iter().any(|(other, &wrote)| is_apart(other) && (wrote || stored.is_some())) {
                return Err(Stop::Undefined);
            }
            *touches.entry(class).or_default() |= stored.is_some();
            if own.is_temporary && stored.is_some() {
                self.filled.insert(at);
            } else if own.is_temporary && !self.filled.contains(&at) {
                return Err(Stop::Undefined);
            }
        }
        stored.inspect(|&value| self.write(address, ty, value));
        Ok(self.read(address, ty))
    }

    /// The same by new code, which must keep to its scratch and to what the source touches.
    pub fn checked_access(&mut self, address: u64, ty: Scalar, stored: Option<u64>) -> Result<u64, Stop> {
        let page = |address: u64| address / u64::from(PAGE_BYTES);
        let is_search = || self.body.items.iter().any(|item| item.action == Action::Leave);
        let is_allowed = |at: u64| match (self.touches.get(&at), stored) {
            _ if at >= SCRATCH => self.is_scratch(at),
            _ if address == ERRNO => true,
            (touches, Some(_)) => touches.is_some_and(|touches| touches.values().any(|&wrote| wrote)),
            (Some(_), None) => true,
            (None, None) => {
                self.readable.contains(&address) || (is_search() && self.touches.keys().any(|&it| page(it) == page(at)))
            }
        };
        if !(0..ty.bytes().into()).all(|at| is_allowed(address.wrapping_add(at))) {
            let verb = if stored.is_some() { "stores to" } else { "loads" };
            return Err(Stop::Fault(format!(
                "the lanes' code {verb} the cell at {address:#x}, and the source does not"
            )));
        }
        stored.inspect(|&value| self.write(address, ty, value));
        Ok(self.read(address, ty))
    }

    /// Checks that memory is as another run has left it, but for what nothing reads afterwards.
    pub fn require_same(&self, expected: &Machine) -> Result<(), Stop> {
        let is_temporary = |at: &u64| {
            *at >= SCRATCH
                || self
                    .touches
                    .get(at)
                    .is_some_and(|it| it.keys().any(|&it| self.body.classes[it as usize].is_temporary))
        };
        let differs =
            |at: &&u64| self.bytes.get(at) != expected.bytes.get(at).or(self.initial.get(at)) && !is_temporary(at);
        match self.bytes.keys().filter(differs).min() {
            Some(at) if (ERRNO..ERRNO + 4).contains(at) => Err(Stop::fault("errno differs")),
            Some(at) => Err(Stop::Fault(format!("the byte at {at:#x} differs"))),
            None => Ok(()),
        }
    }
}
