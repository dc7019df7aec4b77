//! Findings in words. A remark keeps its parts, so that the report can give each by itself.
//!
//! ```text
//! loop not optimised: no other order is expected to be faster; it is parallel, so threads could share it
//! opening             summary                                  remedy
//! ```

use super::findings::{Fate, Finding, Reason};
use crate::math::budget::Exhausted;
use crate::model::validity::Unprovable;

/// What the user writes, which decides how a remedy is spelled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Language {
    /// C, C++ or Fortran.
    C,
    /// MLIR.
    Mlir,
}

/// A remark.
#[derive(Clone, Debug, Default)]
pub struct Wording {
    /// A stable name in camel case for optimisation records.
    pub name: &'static str,
    /// Whether it tells of a change.
    pub applied: bool,
    /// The words before the summary.
    pub opening: &'static str,
    /// What was done, or why nothing was.
    pub summary: String,
    /// The rest of the sentence, which a reader who sees the source can do without.
    pub detail: String,
    /// What would help, or nothing.
    pub remedy: String,
    /// Whether that is threads, which each host turns on in its own way.
    pub wants_threads: bool,
    /// Whether the loop does little but print, read or allocate.
    pub is_chore: bool,
    /// Whether it is in no region, and has other loops inside.
    pub holds_loops: bool,
}

impl Wording {
    /// That a loop stays as it was, for a reason of the host's.
    pub fn left_alone(name: &'static str, cause: impl Into<String>, remedy: &str) -> Wording {
        Wording {
            name,
            opening: "loop not optimised: ",
            summary: cause.into(),
            remedy: remedy.to_owned(),
            ..Wording::default()
        }
    }

    /// The whole sentence.
    pub fn message(&self) -> String {
        let Wording { opening, summary, detail, remedy, .. } = self;
        format!("{opening}{summary}{detail}{}{remedy}", if remedy.is_empty() { "" } else { "; " })
    }
}

impl Finding {
    /// The finding in words.
    pub fn wording(&self, language: Language) -> Wording {
        let applied =
            |name, summary| Wording { name, applied: true, opening: "loop nest ", summary, ..Wording::default() };
        match &self.fate {
            Fate::Changed { changes } => applied("Transformed", changes.join(", ")),
            Fate::Requested { steps, notes } => Wording {
                opening: "",
                ..applied("Requested", format!("applied {steps} as requested: {}", notes.join("; ")))
            },
            Fate::Mapped { changes, axes } => {
                let mapped = format!("mapped to blocks and threads ({})", axes.join(", "));
                applied("Mapped", [&changes[..], &[mapped]].concat().join(", "))
            }
            Fate::Pipelined { changes, interval, was } => applied(
                "Pipelined",
                match changes.is_empty() {
                    true => format!("kept in its order: initiation interval {interval}"),
                    false => format!("{}: initiation interval {interval}, was {was}", changes.join(", ")),
                },
            ),
            Fate::Marked(reason) => {
                let why = reason.wording(language);
                let summary = format!("kept in its order, with its parallel loops marked: {}", why.summary);
                Wording { opening: "loop nest ", summary, ..why }
            }
            Fate::Kept(reason) => reason.wording(language),
        }
    }
}

impl Reason {
    fn wording(&self, language: Language) -> Wording {
        let spelled = |in_c: &'static str, in_mlir: &'static str| if language == Language::C { in_c } else { in_mlir };
        match self {
            &Reason::NoGain { could_share } => {
                let remedy = if could_share { "it is parallel, so threads could share it" } else { "" };
                let said = Wording::left_alone("NoGain", "no other order is expected to be faster", remedy);
                Wording { wants_threads: could_share, ..said }
            }
            Reason::Recurrence { dependence, is_strict_sum } => {
                let flag = spelled("-fassociative-math -fno-signed-zeros", "fastmath<reassoc>");
                let remedy =
                    is_strict_sum.then(|| format!("if the order of a floating-point sum is free, {flag} says so"));
                let said = Wording::left_alone(
                    "Recurrence",
                    "no legal order is expected to be faster",
                    &remedy.unwrap_or_default(),
                );
                let why = dependence.as_deref().unwrap_or("each iteration depends on an earlier one");
                Wording { detail: format!(", as {why}"), ..said }
            }
            Reason::NoParallelLoop => {
                Wording::left_alone("Recurrence", "no order that doall tried has a parallel loop to map to threads", "")
            }
            Reason::LeftOnHost => {
                let said = Wording::left_alone("Recurrence", "left on the host: it has no parallel loop", "");
                Wording { opening: "loop nest ", ..said }
            }
            Reason::TooSmall => Wording::left_alone("TooSmall", "it does too little work to gain from a new order", ""),
            Reason::Cold => {
                let remedy = "if real runs spend time in it, record the profile with such a run";
                Wording::left_alone("Cold", "the profile shows next to no time in it", remedy)
            }
            Reason::NoWork => Wording::left_alone("NoWork", "the loop stores nothing", ""),
            Reason::OutOfBudget => {
                let remedy = "raise the budget, or move parts of the nest into functions";
                Wording::left_alone("OutOfBudget", Exhausted.to_string(), remedy)
            }
            Reason::Unprovable(why) => match (why, why.in_words(), language) {
                (Unprovable::CellsCoincide(_), (cause, remedy), Language::Mlir) => {
                    Wording::left_alone("Unprovable", cause + ", or vector accesses overlap in part", remedy)
                }
                (Unprovable::UnknownReach { .. }, (cause, _), Language::Mlir) => {
                    Wording::left_alone("Unprovable", cause, "mark the arguments llvm.noalias")
                }
                (_, (cause, remedy), _) => Wording::left_alone("Unprovable", cause, remedy),
            },
            Reason::InvalidRegion(invalid) => Wording::left_alone("InvalidRegion", invalid.to_string(), ""),
            Reason::Rejected(why) => {
                let cause = format!("the checker rejected the new schedule, as {why}");
                Wording::left_alone("Rejected", cause, "this is a fault in doall")
            }
            Reason::NoCode(error) => Wording::left_alone("NoCode", error.to_string(), ""),
            Reason::Refused { steps, why } => Wording {
                opening: "",
                ..Wording::left_alone("RequestRefused", format!("refused the request {steps}: {why}"), "")
            },
        }
    }
}
