//! The address of a load or store, as a base and an offset.
//!
//! ```text
//! a[i * n + j]           base a,  offset 8 * i * n + 8 * j
//! x[index[i]]            base x,  offset 0,  displacement 8 * index[i]      only for a load
//! (p ? u : v)[i]         two arms: u + 8 * i if p,  and v + 8 * i if not
//! ```

use std::collections::{HashMap, HashSet};
use std::ops::Index;

use doall::sets::{Int, Var};

use crate::extract::cases::Number;
use crate::extract::evaluate::{Arm, Evaluator};
use crate::extract::flow::{BlockNo, Part};
use crate::extract::fragment::Fragment;
use crate::extract::ir::{Opcode, Value};
use crate::extract::touch::{self, Touch};
use crate::extract::unsupported::{Cause, Flaw, Modelled, Unsupported};

#[derive(Clone, Debug)]
pub struct Address {
    /// An invariant pointer, by its representative.
    pub base: Value,
    /// Whether that is a table of row pointers, as for [`crate::extract::cases::Base::is_table`].
    pub is_table: bool,
    /// Set for a packed triangle. The offset then counts from the start of a row, whose number is its multiple of
    /// [`crate::extract::cases::ENTRY`].
    pub packing: Option<Packing>,
    /// Bytes from the base. Once the rows of triangles are found, at most one factor varies in each term.
    pub offset: Number,
    /// Further bytes that only the data tell: the sum of some sign-extended integers, each times a constant.
    pub displacement: Vec<(Value, i64)>,
    /// When this is the address, if the instruction chooses among several.
    pub arm: Option<Arm>,
}

/// Row `r` starts `curve * r * r + pitch * r + start` bytes past the base.
#[derive(Clone, Copy, Debug)]
pub struct Packing {
    pub curve: i32,
    /// A parameter.
    pub pitch: Var,
    /// Likewise.
    pub start: Var,
}

/// All the addresses of a fragment.
#[derive(Default)]
pub struct Addresses {
    /// The keys of `by_touch`, in the order of the text.
    touches: Vec<Touch>,
    by_touch: HashMap<Touch, Address>,
}

impl Addresses {
    pub fn new(evaluator: &mut Evaluator) -> Modelled<Addresses> {
        let (fragment, mut addresses) = (evaluator.fragment, Addresses::default());
        for touch in fragment.touches() {
            let arms = Address::of(touch, fragment, evaluator);
            let arms = arms.map_err(|flaw| Unsupported::at(Cause::Address(flaw), touch.origin()))?;
            for (arm, address) in arms.into_iter().enumerate() {
                addresses.touches.push(Touch { arm, ..touch });
                addresses.by_touch.insert(Touch { arm, ..touch }, address);
            }
        }
        Ok(addresses)
    }

    /// Each arm of each access, in the order of the text.
    pub fn touches(&self) -> &[Touch] {
        &self.touches
    }

    pub fn get(&self, touch: &Touch) -> Option<&Address> {
        self.by_touch.get(touch)
    }

    pub fn get_mut(&mut self, touch: &Touch) -> Option<&mut Address> {
        self.by_touch.get_mut(touch)
    }

    /// The addresses that a load or store chooses among, or its only one.
    pub fn arms(&self, touch: Touch) -> impl Iterator<Item = (Touch, &Address)> {
        (0..).map(move |arm| Touch { arm, ..touch }).map_while(|touch| Some((touch, self.get(&touch)?)))
    }
}

impl Index<&Touch> for Addresses {
    type Output = Address;

    fn index(&self, touch: &Touch) -> &Address {
        &self.by_touch[touch]
    }
}

impl Address {
    /// Evaluates and commits an address, or each of those that an instruction chooses among.
    fn of(touch: Touch, fragment: &Fragment, evaluator: &mut Evaluator) -> Result<Vec<Address>, Flaw> {
        let (here, pointer) =
            (fragment.home(touch.instruction).expect("the access is in the fragment"), touch.pointer());
        let direct = |evaluator: &mut Evaluator| {
            let offset = evaluator.number(pointer, here)?;
            Address::new(offset, evaluator)
        };
        let forked = |evaluator: &mut Evaluator| {
            let fork =
                evaluator.fork(pointer, here).filter(|_| !touch::is_block(touch.instruction)).ok_or(Flaw::Chosen)?;
            let arms = evaluator.arms(&fork)?.into_iter();
            let address = |(chosen, arm)| match evaluator.along(&fork, chosen, direct)? {
                // The model would read the table in iterations in which the original does not.
                address if address.is_table && matches!(arm, Arm::Entered(..)) => Err(Flaw::LoadedPointer),
                address => Ok(Address { arm: Some(arm), ..address }),
            };
            arms.map(address).collect()
        };
        let place = Part::Block(here);
        let mut addresses = evaluator.firmly(place, direct).map(|only| vec![only]).or_else(|flaw| {
            evaluator.firmly(place, forked).or_else(|_| match flaw {
                Flaw::Loaded | Flaw::Operation if !touch.writes => evaluator
                    .firmly(place, |evaluator| Ok(vec![indirect(pointer, here, fragment, evaluator)?]))
                    .or(Err(flaw)),
                _ => Err(flaw),
            })
        })?;
        if let Some(lane) = touch::loaded_lane(touch.instruction) {
            let bytes = fragment.flow.function.bytes(touch.instruction.ty()).ok_or(Flaw::Operation)?;
            for address in &mut addresses {
                address.offset = address.offset.plus(&(Int::from(lane) * Int::from(bytes)).into())?;
            }
        }
        Ok(addresses)
    }

    fn new(offset: Number, evaluator: &Evaluator) -> Result<Address, Flaw> {
        let varying = |factors: &[_]| factors.iter().filter(|&&factor| evaluator.symbols.varies(factor)).count();
        let is_table = offset.base.is_some_and(|base| base.is_table);
        let is_product = |factors: &[_]| varying(factors) > 1 && (is_table || squared_index(factors).is_none());
        if offset.within_row()?.polys().flat_map(|poly| poly.terms()).any(|(factors, _)| is_product(factors)) {
            return Err(Flaw::Product);
        }
        let base = offset.base.ok_or(Flaw::Operation)?.pointer;
        Ok(Address { base, is_table, packing: None, offset, displacement: Vec::new(), arm: None })
    }

    /// Whether the offset counts from the start of a row, rather than from the base.
    pub fn has_rows(&self) -> bool {
        self.is_table || self.packing.is_some()
    }
}

/// The index, if some factors are just its square.
pub fn squared_index(factors: &[Var]) -> Option<Var> {
    matches!(factors, [a @ Var::Loop(_), b] if a == b).then(|| factors[0])
}

/// An address with indices that are not affine, as in `x[index[i]]`.
fn indirect(
    mut pointer: Value,
    here: BlockNo,
    fragment: &Fragment,
    evaluator: &mut Evaluator,
) -> Result<Address, Flaw> {
    let (mut offset, mut displacement) = (Number::from(0), Vec::new());
    loop {
        pointer = fragment.resolve(pointer);
        match evaluator.attempt(|evaluator| evaluator.number(pointer, here)) {
            Ok(start) if start.base.is_some_and(|base| base.is_table) => return Err(Flaw::LoadedPointer),
            Ok(start) => {
                let offset = Number { base: start.base, ..start.plus(&offset)? };
                return Ok(Address { displacement, ..Address::new(offset, evaluator)? });
            }
            Err(_) if pointer.has_opcode(Opcode::LLVMGetElementPtr) => {}
            Err(flaw) => return Err(flaw),
        }
        for (position, index) in (0..).zip(pointer.operands()).skip(1) {
            let (fixed, scale) = fragment.flow.function.gep_step(pointer, position).ok_or(Flaw::Operation)?;
            offset = offset.plus(&Int::from(fixed).into())?;
            match evaluator.attempt(|evaluator| evaluator.gep_index(index, here)) {
                Ok(number) => offset = offset.plus(&number.times(&Int::from(scale).into())?)?,
                Err(_) if index.ty().bits().is_some() && changes_each_time(index, here, fragment) => {
                    displacement.push((fragment.resolve(index), scale))
                }
                Err(flaw) => return Err(flaw),
            }
        }
        pointer = pointer.operand(0);
    }
}

/// Whether the data that a value depends on change with the innermost loop around a block. If not, that loop does
/// better as a region of its own, to which they are parameters.
fn changes_each_time(value: Value, here: BlockNo, fragment: &Fragment) -> bool {
    let is_inner = |value: Value| {
        fragment.home(value).is_some_and(|home| fragment.flow.parents[home] == fragment.flow.parents[here])
    };
    let (mut work, mut seen) = (vec![(value, false)], HashSet::new());
    while let Some((value, is_opaque)) = work.pop() {
        use Opcode::*;
        if !is_inner(value) || !seen.insert((value, is_opaque)) {
            continue;
        }
        let is_linear = matches!(value.opcode(), Some(LLVMAdd | LLVMSub | LLVMSExt | LLVMZExt));
        match value.has_opcode(LLVMPHI) {
            true if is_opaque || fragment.carrier(value).is_none() => return true,
            true => {}
            false => work.extend(value.operands().map(|operand| (operand, is_opaque || !is_linear))),
        }
    }
    false
}
