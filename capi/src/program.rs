//! Optimising a region.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use doall::host::{Finding, Language, Outcome, Reason, Request, Settings, plan};
use doall::target::Target;

use crate::boundary::{Arena, DoallStatus, Failure, call, given, invalid, put, string};
use crate::builder::DoallRegion;
use crate::tree::DoallTree;

/// What to optimise for. Start from `doall_default_options`.
#[repr(C)]
pub struct DoallOptions {
    /// Transformations to apply in place of the automatic ones, as in `*:#1:skew(2,1,1),permute(2,1)`; or null.
    pub request: *const c_char,
    /// Whether loops may be shared among threads.
    pub threads: bool,
    /// The steps that the analysis may take. Here 0 is none, and `doall_default_options` has the default.
    pub budget: u64,
    /// The width of a vector register, a power of two; or 0, for a tree with only scalar operations.
    pub vector_bytes: u32,
    pub vector_registers: u32,
    /// Whether a load or store of only some lanes is a single instruction.
    pub masked_access: bool,
    pub line_bytes: u32,
    pub l1_bytes: u64,
    pub l2_bytes: u64,
}

/// A transformed region.
pub struct DoallProgram {
    tree: DoallTree,
    remarks: *const c_char,
    _arena: Arena,
}

/// The options for one thread of a machine with AVX2.
#[unsafe(no_mangle)]
pub extern "C" fn doall_default_options() -> DoallOptions {
    let Settings { threads, budget, target, .. } = Settings::default();
    let Target { vector_bytes, vector_registers, masked_access, line_bytes, l1_bytes, l2_bytes, .. } = target;
    let request = std::ptr::null();
    DoallOptions {
        request,
        threads,
        budget,
        vector_bytes,
        vector_registers,
        masked_access,
        line_bytes,
        l1_bytes,
        l2_bytes,
    }
}

impl DoallOptions {
    /// # Safety
    /// `request` is null or a string.
    unsafe fn read(&self) -> Result<(Settings<'static>, Option<Request>), Failure> {
        let &Self { vector_bytes, vector_registers, masked_access, line_bytes, l1_bytes, l2_bytes, .. } = self;
        if vector_bytes > 256 || vector_bytes.count_ones() > 1 || !(1..=1024).contains(&vector_registers) {
            return Err(invalid("vector_bytes must be 0 or a power of two up to 256, and vector_registers 1 to 1024"));
        }
        if ![line_bytes.into(), l1_bytes, l2_bytes].iter().all(|bytes| (1..=1 << 40).contains(bytes)) {
            return Err(invalid("line_bytes, l1_bytes and l2_bytes must be 1 to 2^40"));
        }
        // SAFETY: the caller vouches for the string.
        let text = unsafe { string(self.request) };
        let request = (!text.is_empty()).then(|| text.parse::<Request>()).transpose();
        // Tiles are counted in 32 bits, and none gains from a larger cache.
        let l1_bytes = l1_bytes.min(1 << 30);
        let target = Target { vector_bytes, vector_registers, masked_access, line_bytes, l1_bytes, l2_bytes };
        Ok((
            Settings { target, threads: self.threads, budget: self.budget, ..Settings::default() },
            request.map_err(invalid)?,
        ))
    }
}

fn lines(findings: &[Finding]) -> String {
    let line = |finding: &Finding| format!("loop {}: {}", finding.about.0, finding.wording(Language::C).message());
    findings.iter().map(line).collect::<Vec<_>>().join("\n")
}

/// Whether a region stays as it is for a reason, or for lack of steps.
fn status_of(findings: &[Finding]) -> DoallStatus {
    let is_unfinished = findings.iter().filter_map(Finding::reason).any(Reason::is_out_of_budget);
    if is_unfinished { DoallStatus::Exhausted } else { DoallStatus::Refused }
}

/// Finds a schedule, or takes the requested one, proves it and generates its loops. Null options are the defaults. If
/// the region is better left as it is, or the request is illegal, the call is refused with the reasons.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn doall_optimize(
    region: Option<&DoallRegion>,
    options: Option<&DoallOptions>,
    program: Option<&mut MaybeUninit<Option<Box<DoallProgram>>>>,
) -> DoallStatus {
    call(|| {
        let out = given(program, "the place for the program")?.write(None);
        let region = given(region, "the region")?.finished()?;
        // SAFETY: the caller passes options whose request is null or a string.
        let (mut settings, request) =
            options.map_or_else(|| Ok(Default::default()), |options| unsafe { options.read() })?;
        if let Some(request) = &request {
            settings.requests = request.loops(region, 0).into_iter().map(|id| (id, &request.recipe)).collect();
            if settings.requests.is_empty() {
                return Err(invalid(format!("`{request}` names no loop of the region")));
            }
        }
        let version = match plan(region, &settings) {
            Outcome::Replace(version) => version,
            Outcome::Keep(findings) => return Err(Failure(status_of(&findings), lines(&findings))),
            Outcome::Split(_) | Outcome::Descend => unreachable!("the region may not be split"),
        };
        let mut arena = Arena::default();
        let (tree, remarks) = (arena.tree(&version.program)?, arena.text(&lines(&version.findings)));
        *out = Some(Box::new(DoallProgram { tree, remarks, _arena: arena }));
        Ok(())
    })
}

/// Frees a program, or nothing if it is null.
#[unsafe(no_mangle)]
pub extern "C" fn doall_program_free(program: Option<Box<DoallProgram>>) {
    drop(program);
}

/// Lends the code to emit.
#[unsafe(no_mangle)]
pub extern "C" fn doall_program_tree(
    program: Option<&DoallProgram>,
    tree: Option<&mut MaybeUninit<*const DoallTree>>,
) -> DoallStatus {
    call(|| given(program, "the program").map(|program| put(tree, &raw const program.tree)))
}

/// Lends what was done, a sentence on each line.
#[unsafe(no_mangle)]
pub extern "C" fn doall_program_remarks(
    program: Option<&DoallProgram>,
    remarks: Option<&mut MaybeUninit<*const c_char>>,
) -> DoallStatus {
    call(|| given(program, "the program").map(|program| put(remarks, program.remarks)))
}
