//! The transformations that a user asks for, and what became of each in a module.

use doall::region::Region;
use doall::request::Request;

/// How far a request has got.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Progress {
    /// It may be meant for another module.
    Unseen,
    FunctionSeen,
    LoopSeen,
}

pub struct Requests {
    pub parsed: Vec<Request>,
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
                Err(malformed) => errors.push(malformed.to_string()),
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

    /// Whether any request names a loop of the region.
    pub fn see_region(&mut self, region: &Region, earlier_loops: usize) -> bool {
        let all = self.parsed.iter().zip(&mut self.progress);
        let naming = all.filter(|(request, _)| !request.loops(region, earlier_loops).is_empty());
        naming.map(|(_, progress)| *progress = Progress::LoopSeen).count() > 0
    }

    /// The requests whose function is in the module, but whose loop never came up.
    pub fn idle(&self) -> impl Iterator<Item = &Request> {
        let all = self.parsed.iter().zip(&self.progress);
        all.filter(|(_, progress)| **progress == Progress::FunctionSeen).map(|(request, _)| request)
    }
}
