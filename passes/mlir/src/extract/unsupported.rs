//! What keeps a loop out of a region.

use doall::host::Wording;

use crate::ir::Op;

#[derive(Clone, Debug)]
pub struct Unsupported {
    line: u32,
    cause: String,
    remedy: Option<&'static str>,
}

pub(super) type Built<T> = Result<T, Unsupported>;

impl Unsupported {
    /// `cause` completes a sentence whose subject is the operation.
    pub(super) fn at(op: Op, cause: &str) -> Self {
        Unsupported { line: op.line(), cause: format!("`{}` {cause}", op.name()), remedy: None }
    }

    pub(super) fn other(cause: impl ToString) -> Self {
        Unsupported { line: 0, cause: cause.to_string(), remedy: None }
    }

    pub(super) fn with_remedy(self, remedy: &'static str) -> Self {
        Unsupported { remedy: Some(remedy), ..self }
    }

    /// An operation with effects, or with regions, that the model has no place for.
    pub(super) fn foreign(op: Op) -> Self {
        let unknown = || Self::at(op, "may have effects that are not plain loads and stores");
        match op.name() {
            "func.call" | "llvm.call" => unknown().with_remedy("run --inline first"),
            "memref.alloc" | "memref.alloca" | "memref.dealloc" => {
                Self::at(op, "gives each iteration a buffer of its own").with_remedy("move it out of the loop")
            }
            name if name.starts_with("linalg.") => Self::at(op, "has not been lowered to loops")
                .with_remedy("bufferize, and run --convert-linalg-to-loops first"),
            _ if op.is_loop() => Self::at(op, "is not a counted loop of the affine or scf dialect"),
            _ if op.has_regions() => Self::at(op, "has a region that doall cannot see into"),
            _ => unknown(),
        }
    }

    /// The remark, after some opening words.
    pub fn wording(&self, opening: &'static str) -> Wording {
        let place = if self.line == 0 { String::new() } else { format!(" (line {})", self.line) };
        Wording {
            opening,
            ..Wording::left_alone("NotModelled", format!("{}{place}", self.cause), self.remedy.unwrap_or(""))
        }
    }
}
