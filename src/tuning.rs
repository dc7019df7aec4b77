//! The way in and out of the cost model for `bench/fit.py`. Its formats change with that tool.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::cost::{Counter, Features, Weights};
use crate::math::budget::{Budget, Exhausted};
use crate::model::region::Region;
use crate::moves::state::Code;
use crate::pipeline::{Version, code_of};
use crate::search::Source;
use crate::settings::{Choosing, Settings};

/// What the tool asks for.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tuning {
    /// Prices in place of the built-in ones.
    weights: Option<Weights>,
    /// A seed by which to shake the prices.
    noise: Option<u64>,
    /// The values of the parameters, by name, in each run that the tool will time.
    sizes: Vec<BTreeMap<String, f64>>,
}

/// What the model counts of one region's code in one run.
#[derive(Serialize)]
struct Sample {
    features: Features,
    cycles: f64,
}

impl Tuning {
    /// Reads JSON.
    pub fn parse(text: &str) -> Result<Tuning, String> {
        serde_json::from_str(text).map_err(|error| error.to_string())
    }

    /// Some settings with its prices and its noise.
    pub fn applied<'a>(&'a self, settings: Settings<'a>) -> Settings<'a> {
        let choosing = self.noise.map_or(settings.choosing, Choosing::Noisy);
        Settings { weights: self.weights.as_ref().unwrap_or(settings.weights), choosing, ..settings }
    }

    /// A line of JSON with the features of a region's old and new code in each run.
    pub fn describe(
        &self,
        region: &Region,
        version: Option<&Version>,
        settings: &Settings,
    ) -> Result<String, Exhausted> {
        let budget = Budget::new(settings.budget);
        let source = Source::tidied(code_of(region, settings), &settings.observed, &budget)?;
        let original = source.original(settings, &budget)?;
        let code = version.map(|version| Code::of_kernel(&version.order.kernel, None));
        let new = code.as_ref().map(|code| code.survey(&budget)).transpose()?.zip(version);
        let sample = |features| Sample { cycles: settings.weights.cycles(&features, false), features };
        let run = |known| {
            let sizes = source.sizes.with_known(&original.survey.kernel, known);
            let new = new.map(|(survey, version)| {
                let counter = Counter::new(survey, &settings.target, settings.host, &sizes);
                sample(counter.of_whole(&sizes.measure(survey, &version.order.schedule)))
            });
            serde_json::json!({"old": sample(original.features(&sizes)), "new": new})
        };
        let runs = Vec::from_iter(self.sizes.iter().map(run));
        Ok(serde_json::json!({"function": region.function, "runs": runs}).to_string())
    }
}
