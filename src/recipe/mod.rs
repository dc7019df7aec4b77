//! Recipes: lists of moves that print, parse and replay.
//!
//! ```
//! use doall::host::Request;
//!
//! let text = "product:#1:strip(3,256,1),jam(2,6),vector(3,4,2),guard";
//! assert_eq!(text.parse::<Request>()?.to_string(), text);
//! # Ok::<(), String>(())
//! ```

pub(crate) mod apply;

use std::fmt::{self, Display};
use std::rc::Rc;
use std::str::FromStr;

use crate::model::region::{LoopId, Node, Region};
use crate::moves::definition::{Definition, Move};
use crate::moves::state::{Arrangement, Reorder, Rewrite};
use crate::moves::{MOVES, text};

/// The search's longest recipes, for factorisations, have about a tenth of either.
const MAX_STEPS: usize = 4096;
const MAX_BYTES: usize = 1 << 17;

/// What to do with a group of nests.
#[derive(Clone, Default)]
pub struct Recipe {
    /// `take(N)`: how many neighbouring nests it is for. They form a region of their own.
    pub(crate) nests: Option<usize>,
    pub(crate) rewrites: Vec<Rc<dyn Rewrite>>,
    pub(crate) reorders: Vec<Rc<dyn Reorder>>,
    /// `guard`: the new code runs only at sizes where the cost model expects it to gain, and threads share only the
    /// loops that `parallel` names.
    pub(crate) is_guarded: bool,
}

/// A recipe for one loop. Its text is `FUNCTION:LOOP:STEP,STEP,...`.
#[derive(Clone)]
pub struct Request {
    /// The function's name, or `None` for any.
    pub function: Option<String>,
    /// The loop.
    pub choice: Choice,
    /// The moves.
    pub recipe: Recipe,
}

/// How a request names its loop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Choice {
    /// The outermost loop on this source line.
    Line(u32),
    /// The loop at this place, from 1, among those of the function's regions in the order of the text.
    Position(usize),
}

impl Recipe {
    /// How many neighbouring nests it covers.
    pub(crate) fn span(&self) -> usize {
        self.nests.or(self.reorders.first().map(|first| first.least_nests())).unwrap_or(1)
    }

    /// The recipe with its `take`, which makes a region of the loop that it is for even if that is an inner one.
    pub fn standing_alone(&self) -> Recipe {
        Recipe { nests: Some(self.span()), ..self.clone() }
    }

    fn add(&mut self, step: &str) -> Result<(), String> {
        let (name, arguments) = match step.split_once('(') {
            Some((name, rest)) => (name.trim(), rest.strip_suffix(')').map(text::items)),
            None => (step, Some(Vec::new())),
        };
        let malformed = |takes: &str, example: &str| {
            format!(
                "`{step}` is malformed: {name} takes {takes}, as in `{example}`; \
                 loops count from 1 at the chosen one, up to {}",
                Arrangement::MAX_LOOPS
            )
        };
        match (name, arguments.as_deref()) {
            ("guard", Some([])) => self.is_guarded = true,
            ("guard", _) => return Err(malformed("nothing", "guard")),
            ("take", arguments) => {
                let count =
                    if let Some([count]) = arguments { text::number(count, 1..=usize::from(u16::MAX)) } else { None };
                self.nests = Some(count.ok_or_else(|| malformed("a number of nests", "take(2)"))?);
            }
            (_, arguments) => {
                let Some(Definition { example, takes, parse, .. }) = MOVES.iter().find(|it| it.name() == name) else {
                    let examples = text::joined(MOVES.iter().map(|it| it.example), ", ");
                    return Err(format!("`{step}` is no step; the steps are, by example: {examples}, take(2), guard"));
                };
                match arguments.and_then(parse).ok_or_else(|| malformed(takes, example))? {
                    Move::Reorder(reorder) => self.reorders.push(reorder),
                    Move::Rewrite(rewrite) if self.reorders.is_empty() => self.rewrites.push(rewrite),
                    Move::Rewrite(_) => {
                        return Err(format!(
                            "`{step}` rewrites statements, so it must come before `{}`",
                            self.reorders[0]
                        ));
                    }
                }
            }
        }
        Ok(())
    }
}

impl Choice {
    /// The loops of `region` that this names, if the function has `earlier_loops` in the regions before it. Inlining
    /// can put several on one line.
    pub(crate) fn loops(self, region: &Region, earlier_loops: usize) -> Vec<LoopId> {
        let (mut found, mut position) = (Vec::new(), earlier_loops);
        region.visit(|node, site| {
            let &Node::Loop(id, _) = node else { return };
            position += 1;
            let is_named = self == Choice::Position(position) || self == Choice::Line(region[id].line);
            if is_named && !site.loops.iter().any(|outer| found.contains(outer)) {
                found.push(id);
            }
        });
        found
    }
}

impl Request {
    /// The loops of `region` that the request names, if the function has `earlier_loops` in the regions before it.
    pub fn loops(&self, region: &Region, earlier_loops: usize) -> Vec<LoopId> {
        let is_meant = self.function.as_ref().is_none_or(|name| *name == region.function);
        if is_meant { self.choice.loops(region, earlier_loops) } else { Vec::new() }
    }
}

impl FromStr for Request {
    /// What is wrong with the text, and the right form.
    type Err = String;

    fn from_str(request: &str) -> Result<Self, String> {
        if request.len() > MAX_BYTES {
            return Err(format!("a request has more than {MAX_BYTES} bytes"));
        }
        let malformed = |fault: &str| {
            format!(
                "`{request}` {fault}; write FUNCTION:LOOP:STEP,STEP,... as in `relax:12:skew(2,1,1),permute(2,1)`, \
                 where FUNCTION may be * and LOOP is a line, or #1 for the function's first loop"
            )
        };
        // From the right, since a function's name may hold colons.
        let [steps, choice, function] = request.rsplitn(3, ':').map(str::trim).collect::<Vec<_>>()[..] else {
            return Err(malformed("does not have three parts"));
        };
        if function.is_empty() {
            return Err(malformed("names no function"));
        }
        let choice = match choice.strip_prefix('#') {
            Some(position) => text::number(position, 1..=usize::MAX).map(Choice::Position),
            None => text::number(choice, 1..=u32::MAX).map(Choice::Line),
        };
        let (choice, steps) = (choice.ok_or_else(|| malformed("names no loop"))?, text::items(steps));
        if steps.is_empty() || steps.contains(&"") {
            return Err(malformed("lacks a step"));
        }
        if steps.len() > MAX_STEPS {
            return Err(format!("a request has more than {MAX_STEPS} steps"));
        }
        let mut recipe = Recipe::default();
        steps.into_iter().try_for_each(|step| recipe.add(step))?;
        Ok(Request { function: (function != "*").then(|| function.to_owned()), choice, recipe })
    }
}

impl Display for Recipe {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut steps = Vec::from_iter(self.nests.map(|nests| format!("take({nests})")));
        steps.extend(self.rewrites.iter().map(ToString::to_string));
        steps.extend(self.reorders.iter().map(ToString::to_string));
        steps.extend(self.is_guarded.then(|| "guard".to_owned()));
        f.write_str(&steps.join(","))
    }
}

impl Display for Choice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(line) => write!(f, "{line}"),
            Self::Position(position) => write!(f, "#{position}"),
        }
    }
}

impl Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}:{}", self.function.as_deref().unwrap_or("*"), self.choice, self.recipe)
    }
}
