//! What the user says of the hardware.

use std::str::FromStr;

use crate::model::region::Cost;

/// Latencies in cycles, and the ports of each array's memory.
///
/// ```
/// let costs: doall::hls::Costs = "arithmetic:8,ports:1".parse().unwrap();
/// assert_eq!((costs.arithmetic, costs.ports, costs.load), (8, 1, 2));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Costs {
    /// From an address to the value read.
    pub load: u32,
    /// From a store to the first load that sees it.
    pub store: u32,
    /// See [`Cost::Simple`].
    pub simple: u32,
    /// See [`Cost::Arithmetic`].
    pub arithmetic: u32,
    /// See [`Cost::Division`].
    pub division: u32,
    /// See [`Cost::Call`].
    pub call: u32,
    /// The loads and stores that one array serves in a cycle.
    pub ports: u32,
}

/// No latency and no number of ports is greater.
const MOST: u32 = 10_000;

impl Default for Costs {
    fn default() -> Self {
        Costs { load: 2, store: 1, simple: 1, arithmetic: 4, division: 16, call: 32, ports: 2 }
    }
}

impl Costs {
    pub(super) fn latency(&self, cost: Cost) -> u32 {
        match cost {
            Cost::Simple => self.simple,
            Cost::Arithmetic => self.arithmetic,
            Cost::Division => self.division,
            Cost::Call => self.call,
        }
    }
}

impl FromStr for Costs {
    type Err = String;

    /// Reads `NAME:NUMBER,...`. What it does not name keeps its default.
    fn from_str(text: &str) -> Result<Self, String> {
        let mut costs = Costs::default();
        for setting in text.split(',').filter(|setting| !setting.is_empty()) {
            let (name, number) = setting.split_once(':').ok_or_else(|| format!("`{setting}` is not NAME:NUMBER"))?;
            let (field, least) = match name {
                "load" => (&mut costs.load, 0),
                "store" => (&mut costs.store, 0),
                "simple" => (&mut costs.simple, 0),
                "arithmetic" => (&mut costs.arithmetic, 0),
                "division" => (&mut costs.division, 0),
                "call" => (&mut costs.call, 0),
                "ports" => (&mut costs.ports, 1),
                _ => {
                    return Err(format!(
                        "`{name}` is not one of load, store, simple, arithmetic, division, call and ports"
                    ));
                }
            };
            let number = number.parse().ok().filter(|number| (least..=MOST).contains(number));
            *field = number.ok_or_else(|| format!("{name} takes a number from {least} to {MOST}"))?;
        }
        Ok(costs)
    }
}
