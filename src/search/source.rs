//! Where every search starts: a region's statements in the order of the source.

use super::cluster::Cluster;
use super::written::source_order;
use crate::cost::{Original, Sizes};
use crate::math::budget::{Budget, Exhausted};
use crate::math::sets::Var;
use crate::model::schedule::Schedule;
use crate::moves::MOVES;
use crate::moves::specialize::Specialize;
use crate::moves::state::{Code, Unfit};
use crate::profile::Observed;
use crate::settings::Settings;

/// Only a size up to this is made a constant. Larger ones gain little by it, and differ between a trial and a real run.
const LARGEST_SPECIALIZED: i64 = 16;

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
        Source::at_sizes(code, &Observed::default(), budget)
    }

    fn at_sizes(code: Code, observed: &Observed, budget: &Budget) -> Result<Source, Exhausted> {
        let survey = code.survey(budget)?;
        let sizes = Sizes::expected(&survey.kernel, observed);
        let cluster = Cluster::new(survey, code.dependences(budget)?, &sizes);
        Ok(Source { written: source_order(&survey.kernel, &cluster, budget)?, code, sizes, cluster })
    }

    /// The source after the rewrites that never hurt on a processor.
    pub fn tidied(mut code: Code, observed: &Observed, budget: &Budget) -> Result<Source, Exhausted> {
        for offer in MOVES.iter().filter_map(|definition| definition.always) {
            match offer(&code, budget) {
                Ok(rewritten) => code = rewritten,
                Err(Unfit::Exhausted) => return Err(Exhausted),
                Err(Unfit::Because(_)) => {}
            }
        }
        Source::at_sizes(code, observed, budget)
    }

    /// Likewise, once each small size that never varied is a constant; or `None` if there is no such size.
    pub fn specialized(bare: &Code, observed: &Observed, budget: &Budget) -> Option<Source> {
        let is_length = |param: u32| {
            let mut bounds = bare.region.loops.iter().flat_map(|it| it.lower.iter().chain(&it.upper));
            bounds.any(|bound| bound.uses(Var::Param(param)))
        };
        let steady = observed.steady.iter().filter_map(|&param| Some((param, *observed.usual.get(&param)?)));
        let mut code = None;
        for (param, value) in steady.filter(|it| (1..=LARGEST_SPECIALIZED).contains(&it.1) && is_length(it.0)) {
            code = code.as_ref().unwrap_or(bare).after(Specialize { param, value }, budget).ok().or(code);
        }
        Source::tidied(code?, observed, budget).ok()
    }

    /// What the cost model needs to price it.
    pub fn original<'a>(&'a self, settings: &'a Settings, budget: &Budget) -> Result<Original<'a>, Exhausted> {
        let (survey, dependences) = (self.code.survey(budget)?, self.code.dependences(budget)?);
        Ok(Original { survey, dependences, written: &self.written, target: &settings.target, host: settings.host })
    }
}
