//! The transformations that a user asks for, and what became of each in a module.

use doall::host::{Choice, Recipe, Request};
use doall::region::{LoopId, Node, Region};

/// How far a request has got.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Progress {
    /// It may be meant for another module.
    Unseen,
    FunctionSeen,
    LoopSeen,
}

pub struct Requests {
    parsed: Vec<Request>,
    progress: Vec<Progress>,
    /// What is wrong with those that do not parse.
    pub errors: Vec<String>,
}

impl Requests {
    pub fn new(texts: &[String]) -> Self {
        let (mut parsed, mut errors) = (Vec::new(), Vec::new());
        for text in texts {
            match text.parse::<Request>() {
                Ok(request) => parsed.push(request),
                Err(malformed) => errors.push(malformed),
            }
        }
        Self { progress: vec![Progress::Unseen; parsed.len()], parsed, errors }
    }

    pub fn see_function(&mut self, name: &str) {
        for (request, progress) in self.parsed.iter().zip(&mut self.progress) {
            if request.function.as_deref() == Some(name) {
                *progress = Progress::FunctionSeen.max(*progress);
            }
        }
    }

    /// Numbers the loops of a region as it was found, given the host's handle of each, and looks for requests that name
    /// one. The function has `earlier_loops` in the regions before.
    pub fn see_region<Handle: Copy + PartialEq>(
        &mut self,
        region: &Region,
        handle: impl Fn(LoopId) -> Handle,
        earlier_loops: usize,
    ) -> Numbering<Handle> {
        let ids = in_text_order(region);
        let mut requested = Vec::new();
        for (request, progress) in self.parsed.iter().zip(&mut self.progress) {
            for named in request.loops(region, earlier_loops) {
                *progress = Progress::LoopSeen;
                let earlier = ids.iter().take_while(|&&id| id != named).filter(|&&id| handle(id) == handle(named));
                requested.push((handle(named), earlier.count(), request.recipe.clone()));
            }
        }
        Numbering { loops: ids.into_iter().map(handle).collect(), earlier_loops, requested }
    }

    /// The requests whose function is in the module, but whose loop never came up.
    pub fn idle(&self) -> impl Iterator<Item = &Request> {
        let all = self.parsed.iter().zip(&self.progress);
        all.filter(|(_, progress)| **progress == Progress::FunctionSeen).map(|(request, _)| request)
    }
}

/// How requests name the loops of a region. That holds for the smaller regions that are made of it too.
pub struct Numbering<Handle> {
    /// In the order of the text. One loop of the host may occur several times, as under a condition with several cases.
    loops: Vec<Handle>,
    earlier_loops: usize,
    /// Each loop that a request names, with how many times it occurs before, and the recipe.
    requested: Vec<(Handle, usize, Recipe)>,
}

impl<Handle: Copy + PartialEq> Numbering<Handle> {
    /// Whether any request names a loop of the whole region. Its other loops are then left alone.
    pub fn has_requests(&self) -> bool {
        !self.requested.is_empty()
    }

    /// The requests for the loops of a part.
    pub fn requests_in(&self, part: &Region, handle: impl Fn(LoopId) -> Handle) -> Vec<(LoopId, &Recipe)> {
        let ids = in_text_order(part);
        let find = |own: Handle, earlier: usize| ids.iter().copied().filter(|&id| handle(id) == own).nth(earlier);
        self.requested.iter().filter_map(|(own, earlier, recipe)| Some((find(*own, *earlier)?, recipe))).collect()
    }

    /// The text of the request that gives a loop of a part this recipe.
    pub fn request(
        &self,
        part: &Region,
        handle: impl Fn(LoopId) -> Handle,
        id: LoopId,
        recipe: Recipe,
    ) -> Option<String> {
        let earlier =
            in_text_order(part).into_iter().take_while(|&it| it != id).filter(|&it| handle(it) == handle(id)).count();
        let position = (0..self.loops.len()).filter(|&at| self.loops[at] == handle(id)).nth(earlier)?;
        let choice = Choice::Position(self.earlier_loops + position + 1);
        Some(Request { function: Some(part.function.clone()), choice, recipe }.to_string())
    }
}

/// The loops of a region in the order of the text.
pub fn in_text_order(region: &Region) -> Vec<LoopId> {
    let mut ids = Vec::new();
    region.visit(|node, _| ids.extend(if let Node::Loop(id, _) = node { Some(*id) } else { None }));
    ids
}
