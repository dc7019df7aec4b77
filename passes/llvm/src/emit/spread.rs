//! Moves a new thread off the processor of the thread that started it.
//!
//! Linux often starts a thread beside its parent, above all in a virtual machine. Two that then spin in turn stay
//! together for tens of milliseconds, which is longer than most regions run. No thread's affinity stays changed.

use inkwell::IntPredicate;
use inkwell::values::{BasicMetadataValueEnum, FunctionValue, IntValue, PointerValue};

use super::code::{Built, Code, constant, module_of};

const CURRENT: &str = "sched_getcpu";
const YIELD: &str = "sched_yield";
const GET_AFFINITY: &str = "sched_getaffinity";
const SET_AFFINITY: &str = "sched_setaffinity";
/// The size of a `cpu_set_t`.
pub const MASK_BYTES: u32 = 128;

/// Whether the functions that this calls are the C library's, on a target whose masks are known: little-endian, with
/// a `size_t` of 64 bits.
pub fn is_possible(function: FunctionValue<'_>) -> bool {
    let module = module_of(function);
    let target = inkwell::targets::TargetData::create(&module.get_data_layout().as_str().to_string_lossy());
    let is_own = |name: &&str| {
        module.get_global(name).is_some()
            || module.get_function(name).is_some_and(|found| found.count_basic_blocks() > 0)
    };
    target.get_pointer_byte_size(None) == 8
        && target.get_byte_ordering() == inkwell::targets::ByteOrdering::LittleEndian
        && ![CURRENT, YIELD, GET_AFFINITY, SET_AFFINITY].iter().any(is_own)
}

impl<'ctx> Code<'ctx> {
    fn ask_scheduler(&self, name: &str, mask: Option<PointerValue<'ctx>>) -> Built<IntValue<'ctx>> {
        let int = self.context.i32_type();
        let (types, arguments): (Vec<_>, Vec<BasicMetadataValueEnum>) = match mask {
            None => Default::default(),
            Some(mask) => (
                vec![int.into(), self.i64().into(), self.pointer().into()],
                vec![int.const_zero().into(), constant(self.i64(), MASK_BYTES).into(), mask.into()],
            ),
        };
        let call = self.call_library(name, int.fn_type(&types, false), &arguments)?;
        Ok(call.try_as_basic_value().unwrap_basic().into_int_value())
    }

    /// The number of the processor that this thread is on, or -1.
    pub fn current_processor(&self) -> Built<IntValue<'ctx>> {
        self.ask_scheduler(CURRENT, None)
    }

    /// The first thread lets the others run, and each of those that is on `home` leaves it. `mask` is room for one.
    pub fn spread(&self, member: IntValue<'ctx>, home: IntValue<'ctx>, mask: PointerValue<'ctx>) -> Built<()> {
        let (builder, int, byte) = (&self.builder, self.context.i32_type(), self.context.i8_type());
        let done = self.block("spread");
        let is_first = builder.build_int_compare(IntPredicate::EQ, member, self.i64().const_zero(), "")?;
        let other = self.enter_if(is_first, "yield")?;
        self.ask_scheduler(YIELD, None)?;
        self.go_to(done)?;
        builder.position_at_end(other);

        let only_if = |order, left, right| {
            let go_on = self.block("leave");
            builder.build_conditional_branch(builder.build_int_compare(order, left, right, "")?, go_on, done)?;
            builder.position_at_end(go_on);
            Built::Ok(())
        };
        only_if(IntPredicate::EQ, self.current_processor()?, home)?;
        only_if(IntPredicate::ULT, home, constant(int, 8 * MASK_BYTES))?;
        only_if(IntPredicate::EQ, self.ask_scheduler(GET_AFFINITY, Some(mask))?, int.const_zero())?;
        let address = self.offset(mask, builder.build_right_shift(home, constant(int, 3), false, "")?)?;
        let place = builder.build_int_truncate(builder.build_and(home, constant(int, 7), "")?, byte, "")?;
        let others = builder.build_not(builder.build_left_shift(constant(byte, 1), place, "")?, "")?;
        let allowed = self.load(byte.into(), address, 1)?.into_int_value();
        // The first call fails if the thread may run nowhere else.
        for bits in [builder.build_and(allowed, others, "")?, allowed] {
            self.store(bits.into(), address, 1)?;
            self.ask_scheduler(SET_AFFINITY, Some(mask))?;
        }
        self.go_to(done).map(drop)
    }
}
