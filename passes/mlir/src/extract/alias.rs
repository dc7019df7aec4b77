//! Which memrefs may share memory.
//!
//! ```text
//! %a = memref.alloc, %b = memref.alloc      apart
//! two arguments of the function             tested at run time, unless one is llvm.noalias
//! ```

use std::iter::successors;

use doall::region::ArrayId;

use super::{Cells, Extracted};
use crate::ir::{Op, Val};

/// Where the memory of a memref comes from.
#[derive(PartialEq, Eq)]
enum Provenance<'c> {
    Allocation(Val<'c>),
    Global(String),
    /// An argument, and whether nothing else in the function reaches what it writes or is written through it.
    Argument(Val<'c>, bool),
    /// The result of a call or of a choice, which may be any memory.
    Unknown(Val<'c>),
}

pub(super) fn allocates(op: Op) -> bool {
    matches!(op.name(), "memref.alloc" | "memref.alloca")
}

/// The name of the global that a value is.
pub(super) fn global(memref: Val) -> Option<String> {
    let name = memref.definition().filter(|op| op.name() == "memref.get_global")?.attribute("name")?;
    Some(name.to_string().trim_start_matches('@').to_owned())
}

fn root(memref: Val<'_>) -> Val<'_> {
    successors(Some(memref), |view| view.view_source()).last().unwrap_or(memref)
}

fn provenance(memref: Val<'_>, no_alias: bool) -> Provenance<'_> {
    let root = root(memref);
    if let Some((function, position)) = root.as_argument() {
        Provenance::Argument(root, no_alias || function.argument_has(position, "llvm.noalias"))
    } else if root.definition().is_some_and(allocates) {
        Provenance::Allocation(root)
    } else {
        global(root).map_or(Provenance::Unknown(root), Provenance::Global)
    }
}

fn may_overlap<'c>(a: &Provenance<'c>, b: &Provenance<'c>) -> bool {
    use Provenance::{Allocation, Argument, Global, Unknown};
    match (a, b) {
        _ if a == b => true,
        (Unknown(_), _) | (_, Unknown(_)) => true,
        (Allocation(_), _) | (_, Allocation(_)) | (Argument(_, true), _) | (_, Argument(_, true)) => false,
        (Global(_), Global(_)) => false,
        (Argument(..), _) | (_, Argument(..)) => true,
    }
}

fn provenances<'c>(extracted: &Extracted<'c>, no_alias: bool) -> Vec<(ArrayId, Provenance<'c>)> {
    let arrays = (0..).map(ArrayId).zip(&extracted.arrays);
    arrays
        .filter_map(|(id, cells)| match cells {
            Cells::Memref(memref, _) => Some((id, provenance(*memref, no_alias))),
            Cells::Scalar | Cells::Result(_) => None,
        })
        .collect()
}

/// The pairs of arrays that only a run-time test can tell apart.
pub(super) fn overlapping_pairs(extracted: &Extracted, no_alias: bool) -> Vec<(ArrayId, ArrayId)> {
    let provenances = provenances(extracted, no_alias);
    let pairs = provenances.iter().enumerate().flat_map(|(at, a)| provenances[at + 1..].iter().map(move |b| (a, b)));
    pairs.filter(|(a, b)| may_overlap(&a.1, &b.1)).map(|(a, b)| (a.0, b.0)).collect()
}

/// Whether an array that is written and another array are views of one buffer.
pub(super) fn writes_beside_another_view(extracted: &Extracted) -> bool {
    let provenances = provenances(extracted, false);
    let is_written = |array| extracted.region.accesses.iter().any(|access| access.array == array && access.writes());
    provenances.iter().any(|a| is_written(a.0) && provenances.iter().any(|b| a.0 != b.0 && a.1 == b.1))
}

/// A name for messages: the location's, or else one from where the memory comes from. It is a C identifier unless
/// the user's own name is not.
pub(super) fn name(value: Val) -> String {
    let named = value.given_name().or_else(|| global(value));
    named.unwrap_or_else(|| match (value.as_argument(), value.definition()) {
        (Some((_, position)), _) => format!("arg{position}"),
        (_, Some(op)) => format!("{}_line{}", op.name().rsplit('.').next().unwrap_or("value"), op.line()),
        _ => String::new(),
    })
}
