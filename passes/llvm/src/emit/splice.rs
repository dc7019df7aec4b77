//! Makes the two new functions, and calls them from the original one.
//!
//! ```text
//! entry:   parameters = ...;  br worthwhile, launch, loops
//! launch:  ran = call f.doall.launch(f.doall, parameters...);  br ran, done, loops
//! done:    load the live-outs;  br exit
//! ```

use doall::region::ArrayId;
use doall::tree::Test;
use doall_common::panics::caught;
use inkwell::attributes::AttributeLoc;
use inkwell::basic_block::BasicBlock;
use inkwell::types::BasicMetadataTypeEnum;
use inkwell::values::{AsValueRef, BasicMetadataValueEnum, FunctionValue};

use super::arithmetic::Arithmetic;
use super::code::{Built, Code, constant, flag, split_function};
use super::job::Job;
use super::values::Values;
use super::{launch, microtask};
use crate::shim::{self, DoallEffects};

/// Enough for any scalar.
const SLOT_ALIGNMENT: u32 = 16;

impl<'ctx> Job<'_, 'ctx> {
    /// Emits the program and returns the new functions. An error is a fault of doall's, and leaves the original loops.
    pub fn emit(&self) -> Result<[FunctionValue<'ctx>; 2], String> {
        let first_block = self.original.get_first_basic_block().expect("the function has a body");
        let code = Code::at_end(first_block);
        let entry = self.extracted.enter(&code.builder);
        code.locate(self.extracted.loops.first().map(|host| host.latch));
        let mut values = Values { params: entry.params, bases: entry.bases, inputs: entry.inputs };
        self.add_slots(&mut values).map_err(|error| error.to_string())?;

        let passed = values.to_pass();
        let types = std::iter::once(code.pointer().into()).chain(passed.iter().map(|value| value.get_type().into()));
        let launcher_type = code.context.bool_type().fn_type(&types.collect::<Vec<BasicMetadataTypeEnum>>(), false);
        let body = split_function(self.original, c".doall", self.body_type());
        let launcher = split_function(self.original, c".doall.launch", launcher_type);
        let written = caught(|| {
            microtask::write(self, body, &values)?;
            launch::write(self, launcher, &values)?;
            assert!(body.verify(false) && launcher.verify(false), "the new code is not valid IR");
            let leaf = |leaf: &_| values.leaf(&code, code.i64(), leaf);
            Arithmetic { code: &code, ty: code.i64(), fits: false, leaf: &leaf }.test(&self.program.worthwhile)
        });
        match written.and_then(|built| built.map_err(|error| error.to_string())) {
            Ok(worthwhile) => {
                self.describe(body, launcher, &values);
                let call = self.call(&code, worthwhile, [launcher, body], &values, entry.fallback);
                call.map(|()| [body, launcher]).map_err(|error| error.to_string())
            }
            Err(fault) => {
                // SAFETY: nothing refers to either function, and neither handle is used again.
                unsafe {
                    launcher.delete();
                    body.delete();
                }
                code.go_to(entry.fallback).map_err(|error| error.to_string())?;
                Err(fault)
            }
        }
    }

    /// Gives each value that is used after the region a cell in the original function's frame.
    fn add_slots(&self, values: &mut Values<'ctx>) -> Built<()> {
        let first_block = self.original.get_first_basic_block().expect("the function has a body");
        let code = Code::at_end(first_block);
        if let Some(first) = first_block.get_first_instruction() {
            code.builder.position_before(&first);
        }
        for &(array, _) in &self.extracted.live_outs {
            let bytes = self.extracted.region[array].cell_bytes;
            values.bases[array.0 as usize] = Some(code.stack_bytes(bytes, SLOT_ALIGNMENT, "live.out")?);
        }
        Ok(())
    }

    /// Writes the call to the launcher, and the two ways on from it.
    fn call(
        &self,
        code: &Code<'ctx>,
        worthwhile: inkwell::values::IntValue<'ctx>,
        [launcher, body]: [FunctionValue<'ctx>; 2],
        values: &Values<'ctx>,
        fallback: BasicBlock<'ctx>,
    ) -> Built<()> {
        let builder = &code.builder;
        let (launched, done) = (code.block("doall.launch"), code.block("doall.done"));
        builder.build_conditional_branch(worthwhile, launched, fallback)?;

        builder.position_at_end(launched);
        let body = BasicMetadataValueEnum::from(body.as_global_value().as_pointer_value());
        let arguments: Vec<_> = std::iter::once(body).chain(values.to_pass().into_iter().map(Into::into)).collect();
        self.extracted.start_lifetimes(builder);
        let call = builder.build_call(launcher, &arguments, "doall.ran")?.try_as_basic_value().unwrap_basic();
        self.extracted.end_lifetimes(builder);
        // Where the launcher cannot decline, LLVM may drop the original loops.
        let cannot_decline = self.program.valid == Test::TRUE
            && self.extracted.apart == Test::TRUE
            && self.extracted.premises.is_empty()
            && !self.allocates();
        let ran = if cannot_decline { constant(code.context.bool_type(), true) } else { call.into_int_value() };
        builder.build_conditional_branch(ran, done, fallback)?;

        builder.position_at_end(done);
        let read = |&(array, ty): &(ArrayId, _)| {
            code.load(ty, values.bases[array.0 as usize].expect("each live-out has a slot"), SLOT_ALIGNMENT)
        };
        let live_outs = self.extracted.live_outs.iter().map(read).collect::<Built<Vec<_>>>()?;
        self.extracted.leave(builder, &live_outs);
        // SAFETY: the value is a live call, to which no handle is used again, and every block now has its terminator.
        unsafe { shim::doall_join_funclet(call.as_value_ref()) };
        Ok(())
    }

    /// Sets the attributes of the new functions, and corrects those of the original.
    fn describe(&self, body: FunctionValue<'ctx>, launcher: FunctionValue<'ctx>, outside: &Values<'ctx>) {
        let region = &self.extracted.region;
        let effects = DoallEffects {
            allocates: self.allocates(),
            synchronizes: self.program.threaded.is_some(),
            touches_errno: self.keeps_errno() || self.extracted.sets_errno,
            reads_anywhere: region.accesses.iter().any(|access| access.displacement.is_some()),
            touches_anywhere: !self.extracted.rows.tables.is_empty(),
        };
        // SAFETY: both are live functions.
        unsafe { shim::doall_declare_effects(launcher.as_value_ref(), self.original.as_value_ref(), effects) };
        for (array, base) in (0..).map(ArrayId).zip(outside.received(&mut launcher.get_param_iter().skip(1)).bases) {
            let Some(base) = base else { continue };
            let read_only = !region.accesses.iter().any(|access| access.array == array && access.writes());
            // SAFETY: each base that the launcher receives is a pointer argument.
            unsafe { shim::doall_declare_borrowed(base.as_value_ref(), read_only) };
        }

        // This keeps the SLP vectoriser away from the launcher's tests, on which it spends long for nothing.
        launcher.add_attribute(AttributeLoc::Function, flag(launcher.get_type().get_context(), "noimplicitfloat"));

        // Without this, x86 splits vectors that are wider than the processor's tuning prefers.
        const WIDTH: &str = "min-legal-vector-width";
        if body.get_string_attribute(AttributeLoc::Function, WIDTH).is_some() {
            let bits = (self.machine.target.vector_bytes * 8).to_string();
            body.add_attribute(
                AttributeLoc::Function,
                body.get_type().get_context().create_string_attribute(WIDTH, &bits),
            );
        }
    }
}
