//! What there is to say of each loop nest, in words that the text and the page share.

use std::collections::BTreeSet;
use std::path::Path;

use doall::host::{Document, Place, RemarkEntry};
use doall::illustrate::Space;
use doall::report::{Origin, RegionReport, SiteReport};

use super::collision::{Collision, collision, loop_name};
use super::graph::Graph;
use super::source::{Label, Sources};
use crate::output::{counted, short_path};
use crate::toolchain::Tool;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fate {
    Optimised,
    /// It was analysed, and left as it was.
    Unchanged,
    /// It could not be modelled.
    Skipped,
}

pub struct Loop<'a> {
    pub origin: &'a Origin,
    pub line: u32,
    pub label: Label<'a>,
    /// `None` if it was not analysed.
    pub parallel: Option<bool>,
    pub collision: Option<Collision<'a>>,
}

pub struct Nest<'a> {
    pub function: &'a str,
    pub origin: &'a Origin,
    pub line: u32,
    pub fate: Fate,
    /// What was done, or why nothing was.
    pub outcome: String,
    /// Whether it only prints, reads or allocates, and whether it does next to no work.
    pub is_chore: bool,
    pub is_slight: bool,
    /// Whether its innermost loops are among its own.
    is_innermost: bool,
    /// Whether LLVM has vectorised one of its own loops, if it was left alone and that is known.
    pub has_vectors: Option<bool>,
    /// Its share of the program's time, if there is a profile.
    pub share: Option<f64>,
    pub loops: Vec<Loop<'a>>,
    pub notes: Vec<String>,
    pub remedies: Vec<String>,
    pub graph: Option<Graph>,
    pub spaces: Vec<&'a Space>,
    /// The new loops of the whole region, which its last nest holds.
    pub code: Option<&'a str>,
}

impl Fate {
    pub fn word(self) -> &'static str {
        match self {
            Fate::Optimised => "optimised",
            Fate::Unchanged => "unchanged",
            Fate::Skipped => "skipped",
        }
    }
}

/// The nests and the refused loops, in the order of the source.
pub fn all<'a>(report: &'a Document, sources: &'a Sources) -> Vec<Nest<'a>> {
    let mut nests = Vec::new();
    let mut by_region = vec![Vec::new(); report.regions.len()];
    // A loop that is inlined in many places is refused in each for the same reason.
    let mut refused = BTreeSet::new();
    for remark in &report.remarks {
        match remark.region.and_then(|region| by_region.get_mut(region)) {
            Some(own) => own.push(remark),
            None if remark.line != 0 && !refused.insert((&remark.origin, remark.line, &remark.message)) => {}
            None => nests.push(Nest::skipped(remark, sources)),
        }
    }
    for (region, remarks) in report.regions.iter().zip(by_region) {
        let mut start = 0;
        for loops in region.loops.chunk_by(|_, next| next.depth > 1) {
            nests.push(Nest::analysed(region, start..start + loops.len(), &remarks, sources));
            start += loops.len();
        }
    }
    nests.sort_by_key(|nest| (&nest.origin.file, nest.line, nest.origin.column));
    // One cause stops every loop around it, and is told once.
    nests.dedup_by(|next, first| {
        let is_same =
            (next.function, &next.origin.file, &next.outcome) == (first.function, &first.origin.file, &first.outcome);
        let joins = is_same && first.fate == Fate::Skipped && next.fate == Fate::Skipped;
        if joins {
            first.loops.append(&mut next.loops);
            first.is_chore &= next.is_chore;
            first.is_innermost |= next.is_innermost;
        }
        joins
    });
    for nest in nests.iter_mut().filter(|nest| nest.fate != Fate::Optimised && !nest.is_chore && nest.line != 0) {
        let places = || nest.loops.iter().map(|each| Place { origin: each.origin.clone(), line: each.line });
        let has_vectors = report.vectorized.as_ref().map(|known| places().any(|place| known.contains(&place)));
        // A loop that was not analysed may hold others, which are nests of their own.
        nest.has_vectors = has_vectors.filter(|&is_known| is_known || nest.is_innermost);
        nest.notes.splice(0..0, nest.vectors().map(str::to_owned));
    }
    nests
}

/// The totals, as a sentence.
pub fn summary(nests: &[Nest]) -> String {
    if nests.is_empty() {
        return "No loops were found. Those that are unused, or run a few fixed times, are gone before doall looks."
            .into();
    }
    let count = |fate| nests.iter().filter(|nest| nest.fate == fate).count();
    let verdicts: Vec<bool> = nests.iter().flat_map(|nest| &nest.loops).filter_map(|each| each.parallel).collect();
    format!(
        "{} optimised, {} unchanged, {} skipped; {} of {} analysed can run in parallel.",
        counted(count(Fate::Optimised), "nest"),
        count(Fate::Unchanged),
        count(Fate::Skipped),
        verdicts.iter().filter(|&&parallel| parallel).count(),
        counted(verdicts.len(), "loop"),
    )
}

/// Some assumptions as one list. That nothing wraps around is said once, not for each loop.
fn in_brief<'a>(assumptions: impl Iterator<Item = &'a String>) -> String {
    let mut clauses = Vec::new();
    for text in assumptions {
        let clause = text.split_once(" in the loop at line ").map_or(&text[..], |parts| parts.0).replace('\'', "`");
        if !clauses.contains(&clause) {
            clauses.push(clause);
        }
    }
    clauses.join("; ")
}

impl<'a> Nest<'a> {
    /// `file:line`, or the function if there is no line.
    pub fn place(&self) -> String {
        match self.line {
            0 => self.function.to_owned(),
            line => format!("{}:{line}", short_path(Path::new(&self.origin.file))),
        }
    }

    /// What LLVM makes of it by itself, as a clause.
    pub fn vectors(&self) -> Option<&'static str> {
        self.has_vectors.map(|has| if has { "LLVM already vectorises this" } else { "this stays scalar" })
    }

    fn new(function: &'a str, origin: &'a Origin, line: u32, fate: Fate) -> Self {
        let (outcome, loops, notes, remedies) = Default::default();
        Nest {
            function,
            origin,
            line,
            fate,
            outcome,
            is_chore: false,
            is_slight: false,
            is_innermost: true,
            has_vectors: None,
            share: None,
            loops,
            notes,
            remedies,
            graph: None,
            spaces: Vec::new(),
            code: None,
        }
    }

    fn skipped(remark: &'a RemarkEntry, sources: &'a Sources) -> Self {
        let mut nest = Nest::new(&remark.function, &remark.origin, remark.line, Fate::Skipped);
        let label = Label { span: sources.keyword(&remark.origin, remark.line), text: "not analysed".to_owned() };
        nest.loops.push(Loop { origin: &remark.origin, line: remark.line, label, parallel: None, collision: None });
        nest.is_chore = remark.more.is_chore;
        nest.is_innermost = !remark.more.holds_loops;
        nest.heed(remark);
        nest
    }

    /// The nest whose loops have these positions in a region.
    fn analysed(
        region: &'a RegionReport,
        positions: std::ops::Range<usize>,
        remarks: &[&RemarkEntry],
        sources: &'a Sources,
    ) -> Self {
        let first = &region.loops[positions.start];
        let mut nest = Nest::new(&region.function, &first.origin, first.line, Fate::Unchanged);
        for remark in remarks.iter().filter(|remark| remark.about.is_some_and(|about| positions.contains(&about))) {
            nest.heed(remark);
        }
        if nest.outcome.is_empty() {
            nest.outcome = "it was analysed only".to_owned();
        }
        for found in &region.loops[positions.clone()] {
            let span = sources.keyword(&found.origin, found.line);
            let collision = found.obstacle.as_ref().map(|it| collision(region, found, it, span.as_ref(), sources));
            let verdict = if found.parallel { "parallel" } else { "not parallel" };
            let label = Label { span, text: format!("{} is {verdict}", loop_name(found)) };
            nest.loops.push(Loop {
                origin: &found.origin,
                line: found.line,
                label,
                parallel: Some(found.parallel),
                collision,
            });
        }
        let is_own = |site: &&SiteReport| site.loops.first() == Some(&positions.start);
        nest.note_assumptions(region, region.accesses.iter().filter(is_own).map(|site| &site.array[..]).collect());
        nest.graph = Some(Graph::new(region, positions.start, sources));
        if let Some(illustration) = &region.illustration {
            nest.spaces = illustration.spaces.iter().filter(|space| space.nest == positions.start).collect();
            nest.code = illustration.code.as_deref().filter(|_| positions.end == region.loops.len());
        }
        nest
    }

    /// Takes the outcome and any remedy from a remark.
    fn heed(&mut self, remark: &RemarkEntry) {
        let outcome = &remark.more.summary[..];
        self.is_slight = ["TooSmall", "NoWork", "Dead"].contains(&remark.name.as_str());
        if remark.applied {
            self.fate = Fate::Optimised;
        }
        match self.outcome.as_str() {
            "" => self.outcome = outcome.to_owned(),
            known if known != outcome => self.notes.push(outcome.to_owned()),
            _ => {}
        }
        let remedy = remark.more.remedy.clone() + if remark.more.wants_threads { ": try --parallel" } else { "" };
        if !remedy.is_empty() && !self.remedies.contains(&remedy) {
            self.remedies.push(remedy);
        }
    }

    /// Tells of the region's assumptions, but for those that name an array which the nest does not touch.
    fn note_assumptions(&mut self, region: &RegionReport, arrays: BTreeSet<&str>) {
        let concerns_nest = |text: &&String| text.split('\'').skip(1).step_by(2).all(|name| arrays.contains(name));
        let list = in_brief(region.assumptions.iter().filter(concerns_nest));
        if list.is_empty() {
            return;
        }
        if self.fate != Fate::Optimised {
            return self.notes.push(format!("this takes for granted: {list}"));
        }
        self.notes.push(format!("tested at run time, with the old loops as the fallback: {list}"));
        if list.contains("not overlap") {
            let remedy = match Path::new(&self.origin.file).extension().and_then(|it| it.to_str()) {
                Some("mlir") => "mark the arguments `llvm.noalias`",
                Some("c" | "h") => "pass them as `restrict` pointers",
                _ if Tool::reading(Path::new(&self.origin.file)) == Some(Tool::Flang) => {
                    "pass them as arguments that are neither `pointer` nor `target`"
                }
                _ => "pass them as `__restrict` pointers",
            };
            self.remedies.push(format!("if the arrays never overlap, {remedy} to drop that test"));
        }
    }
}
