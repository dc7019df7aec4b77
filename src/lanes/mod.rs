//! Runs the iterations of any loop that is proved parallel in the lanes of vectors, with its body as it is written.
//!
//! ```text
//! body ─ summarise ─ prove ─ lower ─ price ─ code
//! ```
//!
//! This takes the loops that no affine schedule can: those with calls, branches and inner loops on data, scratch arrays,
//! records and ordered sums. The new code goes in front of the original loop, and hands it whatever iterations are left.

pub(crate) mod analysis;
pub mod body;
pub mod code;
mod lower;
mod vectorizer;

use std::collections::BTreeMap;

use self::analysis::fixed::Fixed;
use self::analysis::forms::unknown;
use self::analysis::{Proof, Summary};
use self::body::{Action, Body, Id, Scalar};
use self::code::Code;
use self::lower::Ending;
use self::vectorizer::{is_left_to_host, only_sums, stride_in_cells};
use crate::cost::lanes::{Price, price};
use crate::cost::{Weights, is_gain};
use crate::math::budget::{Budget, DEFAULT_STEPS, Exhausted};
use crate::model::target::Target;

/// The iterations that a loop of unknown length is taken to have, if it is innermost and if not.
const USUAL_TRIPS: [f64; 2] = [256.0, 32.0];
/// It is also taken to have at least so many groups.
const USUAL_GROUPS: f64 = 4.0;
/// No loop is asked to have more iterations than this.
const MAX_FEWEST: u32 = 1024;
/// With fewer cycles in an iteration, what is left over is not worth masks. With more than the second, it always is.
const LIGHT_CYCLES: f64 = 12.0;
const HEAVY_CYCLES: f64 = 120.0;
/// A longer body has enough work to do while it waits, and no registers for two vectors of each value.
const MAX_DOUBLED_ITEMS: usize = 200;
/// An iteration in an inner loop counts so many times as much when the number of lanes is chosen.
const INNER_WEIGHT: u64 = 16;
/// More lanes than this are used only where each access is one vector, and in searches.
const MAX_SCATTERED_LANES: u32 = 16;
/// The cycles of the call to new code and of its race, which a loop must save to be worth them.
const ENTRY_CYCLES: f64 = 60.0;

/// What a host asks for.
#[derive(Clone)]
pub struct Settings {
    /// The processor to tune for.
    pub target: Target,
    /// Whether new code can read and set `errno`.
    pub can_see_errno: bool,
    /// Whether it may read bytes that the source does not, in a page that the source reads.
    pub may_read_ahead: bool,
    /// If set, lanes are made whatever they cost, in ways that this seed picks.
    pub seed: Option<u64>,
    /// The steps that the analysis may take.
    pub budget: u64,
}

impl Default for Settings {
    fn default() -> Self {
        Settings {
            target: Target::default(),
            can_see_errno: true,
            may_read_ahead: true,
            seed: None,
            budget: DEFAULT_STEPS,
        }
    }
}

/// Why a loop gets no lanes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Refusal {
    /// The number of its iterations is not known when it starts.
    Uncounted,
    /// It may be left early, after something that cannot be done ahead of that.
    Exit,
    /// All that it does depends on earlier iterations, as far as can be proved.
    Dependence,
    /// The value that it leaves in `errno` cannot be kept.
    Errno,
    /// Its run-time test would be too long.
    TooManyTests,
    /// The analysis ran out of steps.
    Exhausted,
    /// The host's own vectoriser is expected to make it so many times faster.
    LeftToHost(f64),
    /// Lanes are expected to be only so many times as fast.
    NoGain(f64),
}

impl From<Exhausted> for Refusal {
    fn from(_: Exhausted) -> Self {
        Refusal::Exhausted
    }
}

/// New code for a loop.
#[derive(Clone, Debug)]
pub struct Lanes {
    /// Straight-line code that is safe wherever the loop is about to start. Its first output is the number of iterations
    /// that the lanes may take, and its second grows as their time does.
    pub sizes: Code,
    /// The fewest such iterations that are worth the call.
    pub fewest: u32,
    /// The lanes. It is right at any size.
    pub code: Code,
    /// Whether it may return [`code::Status::Finished`].
    pub can_finish: bool,
    /// Whether the loop may end on data, so that its time does not follow from its sizes.
    pub is_search: bool,
    /// The speed-up that is expected of it.
    pub gain: f64,
    /// What was done, in words.
    pub changes: Vec<String>,
}

/// Decides on a loop.
pub fn plan(body: &Body, settings: &Settings) -> Result<Lanes, Refusal> {
    let (fixed, budget) = (Fixed::find(body), Budget::new(settings.budget));
    let summary = Summary::new(body, &fixed)?;
    if !summary.exits.on_data.is_empty() && !settings.may_read_ahead {
        return Err(Refusal::Exit);
    }
    if let Some(seed) = settings.seed {
        let mut random = fastrand::Rng::with_seed(seed ^ (body.items.len() as u64) << u32::BITS);
        let proof = prove(summary, 2 << random.u32(..4), settings, &budget)?;
        let ending = if proof.may_be_partial() && random.bool() { Ending::Partial } else { Ending::Whole };
        return Ok(Lanes { fewest: 0, ..version(&proof, lowered(&proof, ending, settings), 1.0, settings) });
    }
    let lanes = Some(lanes_for(&summary, &settings.target)).filter(|&lanes| lanes > 1).ok_or(Refusal::NoGain(1.0))?;
    let mut best = cheapest(&prove(summary, lanes, settings, &budget)?, settings)?;
    // A short inner loop mostly waits for its own results, and two vectors at a time fill that wait.
    let has_loops = body.ids().any(|id| body.is_loop(id));
    if has_loops && best.gain > 1.0 && body.items.len() <= MAX_DOUBLED_ITEMS && lanes <= MAX_SCATTERED_LANES {
        let doubled =
            prove(Summary::new(body, &fixed)?, 2 * lanes, settings, &budget).and_then(|it| cheapest(&it, settings));
        best = doubled.ok().filter(|doubled| doubled.gain > best.gain).unwrap_or(best);
    }
    if is_gain(best.gain, 1.0) { Ok(best) } else { Err(Refusal::NoGain(best.gain)) }
}

fn prove<'a>(summary: Summary<'a>, lanes: u32, settings: &Settings, budget: &Budget) -> Result<Proof<'a>, Refusal> {
    let proof = summary.prove(lanes, budget)?;
    if settings.seed.is_none() && proof.only_repeats() {
        return Err(Refusal::NoGain(1.0));
    }
    let needs_errno = proof.tracks_errno || !proof.beside_errno.is_empty();
    if needs_errno && !settings.can_see_errno { Err(Refusal::Errno) } else { Ok(proof) }
}

/// The lanes with the better ending.
fn cheapest(proof: &Proof, settings: &Settings) -> Result<Lanes, Refusal> {
    let before = price(&lower::as_written(proof, &settings.target), Weights::fitted()).each;
    if is_left_to_host(proof) {
        let code = match only_sums(proof) {
            true => lower::regrouped(proof, &settings.target),
            false => lowered(proof, Ending::Whole, settings).0,
        };
        return Err(Refusal::LeftToHost(version(proof, (code, Ending::Whole), before, settings).gain.max(1.0)));
    }
    let is_multiple =
        proof.summary.space.last().as_constant().is_some_and(|last| (last + 1) % i128::from(proof.lanes) == 0);
    let endings: &[Ending] = match before {
        _ if !proof.may_be_partial() || (is_multiple && proof.can_finish()) => &[Ending::Whole],
        ..=LIGHT_CYCLES => &[Ending::Whole],
        HEAVY_CYCLES.. => &[Ending::Partial],
        _ => &[Ending::Whole, Ending::Partial],
    };
    let versions = endings.iter().map(|&ending| version(proof, lowered(proof, ending, settings), before, settings));
    Ok(versions.max_by(|a, b| a.gain.total_cmp(&b.gain)).expect("there is an ending"))
}

fn lowered(proof: &Proof, ending: Ending, settings: &Settings) -> (Code, Ending) {
    (lower::in_lanes(proof, ending, &settings.target, settings.can_see_errno), ending)
}

/// The lanes with one ending, for a loop whose iterations take `before` cycles.
fn version(proof: &Proof, (code, ending): (Code, Ending), before: f64, settings: &Settings) -> Lanes {
    let (body, can_finish, is_search) = (proof.body(), proof.can_finish(), !proof.summary.exits.on_data.is_empty());
    let outlook =
        Outlook { before, price: price(&code, Weights::fitted()), ending, lanes: proof.lanes.into(), can_finish };
    let known = proof.summary.space.last().as_constant().map(|last| last as f64 + 1.0);
    let usual = if body.ids().any(|id| body.is_loop(id)) { USUAL_TRIPS[1] } else { USUAL_TRIPS[0] };
    let trips = known.unwrap_or(usual.max(USUAL_GROUPS * f64::from(proof.lanes)));
    let is_worthwhile = |&taken: &u32| outlook.gain(f64::from(taken + u32::from(!can_finish)), true) > 1.0;
    let most = (trips as u32).min(MAX_FEWEST) - 1;
    let fewest = (1..most).find(is_worthwhile).unwrap_or(most);
    let (gain, sizes) = (outlook.gain(trips, known.is_some()), lower::sizes(proof, &settings.target));
    Lanes { sizes, fewest, code, can_finish, is_search, gain, changes: changes(proof) }
}

/// What the cost model expects of one way to make the lanes.
struct Outlook {
    /// The cycles of one iteration without them.
    before: f64,
    price: Price,
    ending: Ending,
    lanes: f64,
    can_finish: bool,
}

impl Outlook {
    /// The speed-up of a loop of so many iterations; or, unless that `is_exact`, of about so many.
    fn gain(&self, trips: f64, is_exact: bool) -> f64 {
        let groups = (trips - f64::from(u8::from(!self.can_finish))) / self.lanes;
        let groups = match (self.ending, is_exact) {
            (Ending::Whole, true) => groups.floor(),
            (Ending::Partial, true) => groups.ceil(),
            (Ending::Whole, false) => groups - (1.0 - self.lanes.recip()) / 2.0,
            (Ending::Partial, false) => groups + (1.0 - self.lanes.recip()) / 2.0,
        };
        let left = (trips - groups * self.lanes).max(f64::from(u8::from(!self.can_finish)));
        trips * self.before / (ENTRY_CYCLES + self.price.once + groups * self.price.each + left * self.before)
    }
}

/// As many lanes as a register holds of the type that most of the work is done in.
fn lanes_for(summary: &Summary, target: &Target) -> u32 {
    let (forms, body, mut work) = (&summary.space.forms, summary.space.forms.body, BTreeMap::<u32, u64>::new());
    let is_data = |id: &Id| {
        let is_counted = forms.of(*id).is_some_and(|form| form.poly.vars().all(|var| unknown(var).is_none()));
        let is_value = matches!(body[*id].action, Action::Compute(..) | Action::Load(_));
        is_value && !is_counted && ![Scalar::TRUTH, Scalar::Pointer].contains(&body[*id].ty)
    };
    for id in summary.live.iter().filter(is_data) {
        *work.entry(body[id].ty.bytes()).or_default() +=
            INNER_WEIGHT.saturating_pow(body.loops_around(id).count().min(8) as u32);
    }
    let bytes = work.into_iter().max_by_key(|&(bytes, work)| (work, bytes)).map_or(8, |usual| usual.0);
    let is_dense = |id: Id| stride_in_cells(summary, id).is_some_and(|stride| stride.abs() <= 1);
    let most = if body.accesses().all(is_dense) || !summary.exits.on_data.is_empty() {
        u64::BITS
    } else {
        MAX_SCATTERED_LANES
    };
    let known = summary.space.last().as_constant().map_or(u32::MAX, |last| (last as u32 + 1).next_power_of_two());
    (target.vector_bytes / bytes.next_power_of_two()).min(most).min(known)
}

fn changes(proof: &Proof) -> Vec<String> {
    let (body, mut changes) = (proof.body(), vec![format!("vectorised as it is written ({} lanes)", proof.lanes)]);
    let names = proof.privates.iter().filter_map(|private| private.accesses.first()).map(|&id| &body.class(id).name);
    let mut names: Vec<String> = names.filter(|name| !name.is_empty()).map(|name| format!("`{name}`")).collect();
    names.extend((names.len() < proof.privates.len()).then(|| "its scratch".to_owned()));
    let has_calls =
        proof.parts.in_lanes.iter().any(|id| matches!(body[id].action, Action::Call(..)) && body[id].parent.is_none());
    let notes = [
        (!names.is_empty(), format!("with a copy of {} for each lane", names.join(" and "))),
        (has_calls, "with calls made lane by lane".to_owned()),
        (
            !proof.parts.in_order.is_empty(),
            "with what depends on earlier iterations split off and kept in order".to_owned(),
        ),
        (!proof.summary.exits.on_data.is_empty(), "looking ahead for its exit".to_owned()),
    ];
    changes.extend(notes.into_iter().filter(|note| note.0).map(|note| note.1));
    changes
}
