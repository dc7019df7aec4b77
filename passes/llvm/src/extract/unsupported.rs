//! Why a loop cannot be modelled, in the user's terms.

use super::flow::NaturalLoop;
use super::ir::{Opcode, Value};
use crate::location::Location;

/// A cause, and where it lies in the source.
#[derive(Clone, Debug)]
pub struct Unsupported {
    pub cause: Cause,
    pub place: Option<Location>,
}

pub type Modelled<T = ()> = Result<T, Unsupported>;

/// What makes a value other than affine.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    /// It depends on a number that is read from a cell that changes.
    Loaded,
    /// It depends on a pointer that is read from a cell that changes.
    LoadedPointer,
    /// It depends on a variable that does not advance by a fixed step.
    Carried,
    /// It is one of several pointers.
    Chosen,
    /// It multiplies values that both change.
    Product,
    /// It has too many cases or terms, or huge coefficients.
    Intricate,
    /// It is an exit test that no index makes fail, or that every index does.
    Endless,
    /// It uses some other operation.
    Operation,
}

#[derive(Clone, Debug)]
pub enum Cause {
    TooLarge(&'static str, usize),
    Tangled,
    Switch,
    EarlyExit,
    Endless,
    Dead,
    Hinted,
    /// LLVM may yet fold a call to this function, or `a * b + c` if it is `None`, into code that rounds otherwise.
    Folding(Option<String>),
    VectorLibrary(String),
    ScopedArrays,
    Call(String),
    Errno(String),
    ErrnoAliased(String),
    ConditionalCall(String),
    ConditionalRow,
    Flattened,
    Ordered,
    BlockCopy,
    Type,
    Instruction,
    Bound(Flaw),
    Address(Flaw),
    Condition,
    Indirect,
    UnsafeHoist,
    Layout(String),
}

impl Unsupported {
    pub fn new(cause: Cause) -> Self {
        Self { cause, place: None }
    }

    pub fn at(cause: Cause, instruction: Value) -> Self {
        Self { cause, place: instruction.location() }
    }

    pub fn of_loop(cause: Cause, natural: &NaturalLoop) -> Self {
        Self { cause, place: natural.start }
    }
}

impl Flaw {
    /// The flaw of a value that evaluation has no rule for.
    pub fn of(value: Value) -> Flaw {
        match value.opcode() {
            Some(Opcode::LLVMLoad) if value.ty().is_pointer() => Flaw::LoadedPointer,
            Some(Opcode::LLVMLoad) => Flaw::Loaded,
            Some(Opcode::LLVMPHI) => Flaw::Carried,
            _ => Flaw::Operation,
        }
    }

    fn describe(self) -> &'static str {
        match self {
            Flaw::Loaded => "depends on a value read from memory that changes within the loop",
            Flaw::LoadedPointer => "depends on a pointer that is read anew in each iteration",
            Flaw::Carried => "depends on a variable that does not advance by a fixed step",
            Flaw::Chosen => "is chosen among different arrays",
            Flaw::Product => "multiplies values that both change within the loop",
            Flaw::Intricate => "has too many cases or terms, or a coefficient beyond 64 bits",
            Flaw::Endless => "does not depend on a counter that approaches it",
            Flaw::Operation => "is not affine: it is no sum of fixed multiples of the loop counters",
        }
    }
}

/// Whether a name is that of `__muldc3`, `__divsc3` or one of their kin.
fn is_complex_helper(name: &str) -> bool {
    (name.starts_with("__mul") || name.starts_with("__div")) && name.ends_with("c3")
}

impl Cause {
    /// The cause for a call whose effects are unknown.
    pub fn call(call: Value) -> Cause {
        Cause::Call(Self::callee(call))
    }

    pub fn callee(call: Value) -> String {
        match call.callee().map(Value::demangled_name) {
            None => "a function through a pointer, or inline assembly".to_owned(),
            // The copy that doall works on has taken the name of the function, so a recursive call names none.
            Some(name) if name.is_empty() => "its own function".to_owned(),
            Some(name) => name,
        }
    }

    /// The stable name, the cause as a clause, and the remedy.
    pub fn explain(&self) -> (&'static str, String, Option<&'static str>) {
        const NO_ERRNO: Option<&str> = Some("compile with -fno-math-errno");
        match self {
            Cause::TooLarge(what, limit) => {
                ("TooLarge", format!("it has more than {limit} {what}"), Some("split it into smaller loops"))
            }
            Cause::Tangled => {
                ("TangledFlow", "its control flow is not that of nested loops".into(), Some("write it without goto"))
            }
            Cause::Switch => ("Switch", "it holds a switch".into(), Some("use if, or move the switch out of the loop")),
            Cause::EarlyExit => (
                "EarlyExit",
                "it can be left early, by a break, a return, an exception or a check on its data".into(),
                Some("make the check before or after the loop"),
            ),
            Cause::Endless => ("Endless", "it never ends".into(), None),
            Cause::Dead => ("Dead", "it never runs".into(), None),
            Cause::Hinted => (
                "UserHint",
                "a pragma forbids a change to it, has it unrolled in full, or lets LLVM regroup a floating-point sum in it".into(),
                Some("remove the pragma to let doall choose"),
            ),
            Cause::Folding(None) => (
                "ConstantFolding",
                "a product in a sum is rounded otherwise wherever LLVM comes to know both its factors".into(),
                Some("compute the product in a statement of its own, or compile with -ffp-contract=off"),
            ),
            Cause::Folding(Some(name)) => (
                "ConstantFolding",
                format!("{name} may round otherwise wherever LLVM comes to know its arguments"),
                Some("read the argument that counts or is fixed from an array that is filled before the nest"),
            ),
            Cause::VectorLibrary(name) => (
                "VectorLibrary",
                format!("it calls {name}, whose vector form rounds otherwise, and LLVM chooses where that runs"),
                Some("compile without -fveclib, or with -fapprox-func if either result will do"),
            ),
            Cause::ScopedArrays => (
                "ScopedArrays",
                "its large local arrays share stack memory, as they could not in new code".into(),
                Some("declare one array before the loop, and use it in each block"),
            ),
            Cause::Call(name) if is_complex_helper(name) => (
                "ComplexArithmetic",
                format!("it multiplies or divides complex numbers through {name}, which handles infinities"),
                Some("compile with -fcx-limited-range if they cannot occur"),
            ),
            Cause::Call(name) => (
                "Call",
                format!("it calls {name}, which may touch memory or not return"),
                Some("let the function be inlined if it is your own, or move the call out of the loop"),
            ),
            Cause::Errno(name) => (
                "Errno",
                format!("it calls {name}, and the value left in errno depends on the order of calls"),
                NO_ERRNO,
            ),
            Cause::ErrnoAliased(name) => (
                "Errno",
                format!("it calls {name}, which sets errno, and one of its pointers may reach errno"),
                NO_ERRNO,
            ),
            Cause::ConditionalCall(name) => {
                ("ConditionalCall", format!("it calls {name} only for some data"), Some("let the function be inlined"))
            }
            Cause::ConditionalRow => (
                "ConditionalRow",
                "it reads the address of a row only for some data".into(),
                Some("read the row's pointer into a variable before the test"),
            ),
            Cause::Flattened => (
                "FlattenedLoop",
                "one loop runs through all rows of an array that others index row by row".into(),
                Some("write that one as a loop over rows and one over columns"),
            ),
            Cause::Ordered => (
                "VolatileOrAtomic",
                "it has a volatile or atomic access, whose order must be kept".into(),
                Some("work on a plain copy within the loop"),
            ),
            Cause::BlockCopy => (
                "BlockCopy",
                "it moves a block within an array, or copies or fills one that is not made of whole rows".into(),
                Some("assign the elements one by one"),
            ),
            Cause::Type => (
                "UnsupportedType",
                "it works on vectors, aggregates or pointers other than plain 64-bit ones".into(),
                Some("write it with scalars"),
            ),
            Cause::Instruction => (
                "UnsupportedInstruction",
                "it allocates stack memory, or has another effect that cannot be reordered".into(),
                Some("declare variable-length arrays outside the loop"),
            ),
            Cause::Bound(Flaw::Product) => (
                "NonAffineBound",
                "a loop's step is not a constant, or its bound multiplies a counter by a variable".into(),
                Some("make the step a constant, or count in steps of 1 and multiply in the subscript"),
            ),
            Cause::Bound(flaw) => (
                "NonAffineBound",
                format!("a loop's bound {}", flaw.describe()),
                matches!(flaw, Flaw::Loaded | Flaw::LoadedPointer)
                    .then_some("if it is the same each time, read it into a local variable before the nest"),
            ),
            Cause::Address(flaw) => (
                "NonAffineAddress",
                format!("an address {}", flaw.describe()),
                match flaw {
                    Flaw::LoadedPointer => Some("keep the rows in one block, and index it as a[i * n + j]"),
                    Flaw::Carried | Flaw::Chosen => Some("compute it from the loop counters and one base pointer"),
                    _ => None,
                },
            ),
            Cause::Condition => (
                "DataDependentLoop",
                "an inner loop runs only for some data".into(),
                Some("remove the test if it only saves work"),
            ),
            Cause::Indirect => (
                "IndirectRead",
                "it reads through a computed index from an array that may overlap one that it writes".into(),
                Some("declare the pointers restrict"),
            ),
            Cause::UnsafeHoist => (
                "UnsafeHoist",
                "a size or base pointer cannot safely be computed before the nest".into(),
                Some("read it into a local variable before the nest"),
            ),
            Cause::Layout(message) => ("UnknownLayout", message.clone(), None),
        }
    }
}
