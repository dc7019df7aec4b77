//! Calls to the C library, to the OpenMP run-time library, and to doall's own code in `runtime/`.

use inkwell::attributes::AttributeLoc;
use inkwell::module::Linkage;
use inkwell::types::{BasicMetadataTypeEnum, FunctionType};
use inkwell::values::{
    AsValueRef, BasicValueEnum, CallSiteValue, FunctionValue, IntValue, PointerValue, UnnamedAddress,
};

use super::code::{Built, Code, constant, flag, module_of};
use crate::shim;

const FORK: &str = "__kmpc_fork_call";
const THREAD_NUMBER: &str = "__kmpc_global_thread_num";
const SET_TEAM_SIZE: &str = "__kmpc_push_num_threads";
const BARRIER: &str = "__kmpc_barrier";
const IN_PARALLEL: &str = "omp_in_parallel";
const MAX_THREADS: &str = "omp_get_max_threads";
const PROCESSORS: &str = "omp_get_num_procs";
/// Not `omp_get_num_threads`: GCC's library has that too, and if it is linked first it knows nothing of this team.
const TEAM_SIZE: &str = "__kmpc_bound_num_threads";

/// Whether the OpenMP functions that threaded code calls are the library's: a program may bring stubs of its own.
pub fn has_openmp(function: FunctionValue<'_>) -> bool {
    let module = module_of(function);
    let is_own = |name: &&str| module.get_function(name).is_some_and(|found| found.count_basic_blocks() > 0);
    ![FORK, THREAD_NUMBER, SET_TEAM_SIZE, BARRIER, IN_PARALLEL, MAX_THREADS, PROCESSORS, TEAM_SIZE].iter().any(is_own)
}

fn pointer_result(call: CallSiteValue<'_>) -> PointerValue<'_> {
    call.try_as_basic_value().unwrap_basic().into_pointer_value()
}

impl<'ctx> Code<'ctx> {
    /// Declares a function of `runtime/` that this one will call. It is defined at the end of the pipeline.
    pub fn runtime_function(&self, name: &str, ty: FunctionType<'ctx>) -> FunctionValue<'ctx> {
        let module = module_of(self.function);
        let callee = module.get_function(name).unwrap_or_else(|| module.add_function(name, ty, None));
        // The first argument is its own state. Any later pointer is to something that the caller has written.
        let reads_arguments = ty.get_param_types().iter().skip(1).any(|it| it.is_pointer_type());
        // SAFETY: both are live functions.
        unsafe { shim::doall_declare_hidden(callee.as_value_ref(), self.function.as_value_ref(), reads_arguments) };
        callee
    }

    fn call_runtime(
        &self,
        name: &str,
        answers: bool,
        arguments: &[BasicValueEnum<'ctx>],
    ) -> Built<CallSiteValue<'ctx>> {
        let types: Vec<BasicMetadataTypeEnum> = arguments.iter().map(|it| it.get_type().into()).collect();
        let ty =
            if answers { self.i64().fn_type(&types, false) } else { self.context.void_type().fn_type(&types, false) };
        self.builder.build_call(
            self.runtime_function(name, ty),
            &Vec::from_iter(arguments.iter().map(|&it| it.into())),
            "",
        )
    }

    /// Calls such a function that returns 64 bits.
    pub fn ask_runtime(&self, name: &str, arguments: &[BasicValueEnum<'ctx>]) -> Built<IntValue<'ctx>> {
        Ok(self.call_runtime(name, true, arguments)?.try_as_basic_value().unwrap_basic().into_int_value())
    }

    /// Calls one that returns nothing.
    pub fn tell_runtime(&self, name: &str, arguments: &[BasicValueEnum<'ctx>]) -> Built<()> {
        self.call_runtime(name, false, arguments).map(drop)
    }

    /// The address of this thread's `errno`.
    pub fn errno_location(&self) -> Built<PointerValue<'ctx>> {
        self.call_library("__errno_location", self.pointer().fn_type(&[], false), &[]).map(pointer_result)
    }

    /// `malloc(bytes)`, for a `size_t`.
    pub fn malloc(&self, bytes: IntValue<'ctx>) -> Built<PointerValue<'ctx>> {
        let ty = self.pointer().fn_type(&[bytes.get_type().into()], false);
        self.call_library("malloc", ty, &[bytes.into()]).map(pointer_result)
    }

    pub fn free(&self, block: PointerValue<'ctx>) -> Built<()> {
        let ty = self.context.void_type().fn_type(&[self.pointer().into()], false);
        self.call_library("free", ty, &[block.into()]).map(drop)
    }

    fn ask_openmp(&self, name: &str) -> Built<IntValue<'ctx>> {
        let call = self.call_library(name, self.context.i32_type().fn_type(&[], false), &[])?;
        self.builder.build_int_s_extend(call.try_as_basic_value().unwrap_basic().into_int_value(), self.i64(), "")
    }

    /// The most threads that a team started here can have, or 1 inside another team.
    pub fn available_threads(&self) -> Built<IntValue<'ctx>> {
        let nested = self.ask_openmp(IN_PARALLEL)?;
        let nested = self.builder.build_int_compare(inkwell::IntPredicate::NE, nested, self.i64().const_zero(), "")?;
        let most = self.ask_openmp(MAX_THREADS)?;
        Ok(self.builder.build_select(nested, constant(self.i64(), 1), most, "")?.into_int_value())
    }

    /// The number of processors that the program may use.
    pub fn processors(&self) -> Built<IntValue<'ctx>> {
        self.ask_openmp(PROCESSORS)
    }

    /// The number of threads in this thread's team.
    pub fn team_size(&self) -> Built<IntValue<'ctx>> {
        let ty = self.context.i32_type().fn_type(&[self.pointer().into()], false);
        let call = self.call_library(TEAM_SIZE, ty, &[self.openmp_location().into()])?;
        self.builder.build_int_s_extend(call.try_as_basic_value().unwrap_basic().into_int_value(), self.i64(), "")
    }

    /// Runs `body(&global_thread_number, &number_in_team, frame)` on each thread of a new team of at most `threads`,
    /// and waits for all.
    pub fn fork(&self, threads: IntValue<'ctx>, body: PointerValue<'ctx>, frame: PointerValue<'ctx>) -> Built<()> {
        let (int, pointer) = (self.context.i32_type(), self.pointer().into());
        // Unasked, the library may start more than `omp_get_max_threads`, as it does inside a `teams` construct.
        let location = self.openmp_location().into();
        let own = self.call_library(THREAD_NUMBER, int.fn_type(&[pointer], false), &[location])?;
        let threads = self.builder.build_int_truncate(threads, int, "")?;
        let ty = self.context.void_type().fn_type(&[pointer, int.into(), int.into()], false);
        self.call_library(
            SET_TEAM_SIZE,
            ty,
            &[location, own.try_as_basic_value().unwrap_basic().into(), threads.into()],
        )?;
        let ty = self.context.void_type().fn_type(&[pointer, int.into(), pointer], true);
        let arguments = [location, constant(int, 1).into(), body.into(), frame.into()];
        self.call_library(FORK, ty, &arguments).map(drop)
    }

    /// Waits for the other threads of the team.
    pub fn barrier(&self, global_thread_number: IntValue<'ctx>) -> Built<()> {
        let ty = self.context.void_type().fn_type(&[self.pointer().into(), self.context.i32_type().into()], false);
        let call = self.call_library(BARRIER, ty, &[self.openmp_location().into(), global_thread_number.into()])?;
        call.add_attribute(AttributeLoc::Function, flag(self.context, "convergent"));
        Ok(())
    }

    /// An `ident_t` that names no source position.
    fn openmp_location(&self) -> PointerValue<'ctx> {
        const NAME: &str = "doall.location";
        const TEXT: &[u8] = b";unknown;unknown;0;0;;";
        const KMP_IDENT_KMPC: u32 = 2;
        let module = module_of(self.function);
        let define = |name: &str, value: BasicValueEnum<'ctx>| {
            let global = module.add_global(value.get_type(), None, name);
            global.set_initializer(&value);
            global.set_constant(true);
            global.set_linkage(Linkage::Private);
            global.set_unnamed_address(UnnamedAddress::Global);
            global
        };
        let location = module.get_global(NAME).unwrap_or_else(|| {
            let text = define("doall.location.text", self.context.const_string(TEXT, true).into());
            let int = |value: u32| constant(self.context.i32_type(), value).into();
            let fields = [int(0), int(KMP_IDENT_KMPC), int(0), int(TEXT.len() as u32), text.as_pointer_value().into()];
            define(NAME, self.context.const_struct(&fields, false).into())
        });
        location.as_pointer_value()
    }
}
