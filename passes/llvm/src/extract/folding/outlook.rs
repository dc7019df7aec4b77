//! Where a function stands in LLVM's pipeline.

use inkwell::values::FunctionValue;

use crate::extract::ir::Value;

/// What LLVM may still do to a function.
#[derive(Clone, Copy)]
pub struct Outlook {
    /// The function that is known to its callers, of which the flow's is a copy.
    pub(super) original: Value,
    /// Whether inlining, peeling, unswitching and the forwarding of stores are still to come. Unrolling always is.
    pub(super) is_early: bool,
    /// Whether it may get callers from other files.
    pub is_before_link: bool,
    /// Whether its processor may fuse a product and a sum.
    pub(super) may_fuse: bool,
}

impl Outlook {
    pub fn new(function: FunctionValue<'_>, is_early: bool, is_before_link: bool, may_fuse: bool) -> Self {
        Outlook {
            original: Value::of_function(function),
            is_early: is_early || is_before_link,
            is_before_link,
            may_fuse,
        }
    }

    /// The same for another function of the module.
    pub(in crate::extract) fn of_other(self, function: Value) -> Self {
        Outlook { original: function, ..self }
    }

    /// Whether a call in this module may yet be replaced by the function's code.
    pub fn may_be_inlined(self) -> bool {
        !self.inlining_sites(self.original).is_empty()
    }

    /// The calls in this module at which a function may yet be inlined.
    pub(super) fn inlining_sites(self, function: Value) -> Vec<Value> {
        if !self.is_early || (function.has_flag("noinline") && !self.is_before_link) {
            return Vec::new();
        }
        function.users().filter(|call| call.callee() == Some(function)).collect()
    }

    /// Whether the function is inlined whatever doall adds to it, as a static one with a single call is.
    pub(super) fn is_surely_inlined(self) -> bool {
        self.original.is_local() && self.original.users().count() == 1
    }

    /// Whether the function may end up inside one for another processor, which may fuse where its own does not.
    pub(super) fn may_change_target(self) -> bool {
        let features = |function: Value| function.attribute("target-features");
        let (mut homes, mut next) = (vec![self.original], 0);
        while let Some(&home) = homes.get(next) {
            if features(home) != features(self.original) {
                return true;
            }
            for caller in self.inlining_sites(home).into_iter().filter_map(Value::function) {
                homes.extend(Some(caller).filter(|caller| !homes.contains(caller)));
            }
            next += 1;
        }
        false
    }
}
