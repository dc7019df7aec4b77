//! Where every search starts: a region's statements in the order of the source.

use super::cluster::Cluster;
use super::written::source_order;
use crate::cost::{Original, Sizes};
use crate::math::budget::{Budget, Exhausted};
use crate::model::schedule::Schedule;
use crate::moves::MOVES;
use crate::moves::state::{Code, Unfit};
use crate::settings::Settings;

/// The code that new code is compared with.
pub(crate) struct Source {
    pub code: Code,
    pub sizes: Sizes,
    /// Its order, with the parallel loops marked.
    pub written: Schedule,
    pub(super) cluster: Cluster,
}

impl Source {
    pub fn new(code: Code, budget: &Budget) -> Result<Source, Exhausted> {
        let survey = code.survey(budget)?;
        let sizes = Sizes::guess(&survey.kernel);
        let cluster = Cluster::new(survey, code.dependences(budget)?, &sizes);
        Ok(Source { written: source_order(&survey.kernel, &cluster, budget)?, code, sizes, cluster })
    }

    /// The source after the rewrites that never hurt on a processor.
    pub fn tidied(mut code: Code, budget: &Budget) -> Result<Source, Exhausted> {
        for offer in MOVES.iter().filter_map(|definition| definition.always) {
            match offer(&code, budget) {
                Ok(rewritten) => code = rewritten,
                Err(Unfit::Exhausted) => return Err(Exhausted),
                Err(Unfit::Because(_)) => {}
            }
        }
        Source::new(code, budget)
    }

    /// What the cost model needs to price it.
    pub fn original<'a>(&'a self, settings: &'a Settings, budget: &Budget) -> Result<Original<'a>, Exhausted> {
        let (survey, dependences) = (self.code.survey(budget)?, self.code.dependences(budget)?);
        Ok(Original { survey, dependences, written: &self.written, target: &settings.target, host: settings.host })
    }
}
