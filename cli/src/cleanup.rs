//! Temporary directories and child processes, which go away even if a signal ends the command.

use std::collections::BTreeMap;
use std::ffi::c_int;
use std::path::{Path, PathBuf};
use std::process::{self, Child, Command, ExitStatus};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use std::{fs, io, mem, ptr, thread};

use anyhow::{Context, Result};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use tempfile::TempDir;

/// What a signal would leave behind.
struct Leftovers {
    directories: Vec<PathBuf>,
    /// By process number.
    children: BTreeMap<u32, Child>,
}

static LEFTOVERS: Mutex<Leftovers> = Mutex::new(Leftovers { directories: Vec::new(), children: BTreeMap::new() });

/// Whether a signal has come. The first use starts to watch for them.
static IS_ENDING: LazyLock<Arc<AtomicBool>> = LazyLock::new(|| {
    let flag = Arc::default();
    let heeded: Vec<c_int> = [SIGINT, SIGTERM, SIGHUP].into_iter().filter(|&signal| !is_ignored(signal)).collect();
    // If this fails the signals keep their usual effect.
    if let Ok(mut signals) = Signals::new(&heeded) {
        heeded.into_iter().for_each(|signal| drop(signal_hook::flag::register(signal, Arc::clone(&flag))));
        thread::spawn(move || signals.forever().next().map(end));
    }
    flag
});

/// Whether the command was started to outlive a signal, as by `nohup`.
fn is_ignored(signal: c_int) -> bool {
    // SAFETY: zeros are a valid `sigaction`, and with no new action the call only writes the current one there.
    unsafe {
        let mut current: libc::sigaction = mem::zeroed();
        libc::sigaction(signal, ptr::null(), &mut current) == 0 && current.sa_sigaction == libc::SIG_IGN
    }
}

/// Kills a child, and its whole process group if it leads one.
fn stop(child: &mut Child) -> io::Result<ExitStatus> {
    if let (Ok(None), Ok(group)) = (child.try_wait(), libc::pid_t::try_from(child.id())) {
        // SAFETY: the call touches no memory. The child has not been reaped, so no other process can have its number.
        unsafe { libc::killpg(group, libc::SIGKILL) };
    }
    child.kill().and_then(|()| child.wait())
}

/// Clears up, and dies of the signal, so that a shell or `make` stops too.
fn end(signal: c_int) -> ! {
    let mut leftovers = LEFTOVERS.lock().unwrap_or_else(PoisonError::into_inner);
    for child in leftovers.children.values_mut() {
        drop(stop(child));
    }
    for directory in &leftovers.directories {
        // A compiler's own child may add a file meanwhile.
        (0..3).find(|_| fs::remove_dir_all(directory).is_ok());
    }
    drop(signal_hook::low_level::emulate_default_handler(signal));
    process::exit(128 + signal)
}

/// Once a signal has come this never returns, so that nobody starts more work or reports a child's death as a failure.
fn leftovers() -> MutexGuard<'static, Leftovers> {
    while IS_ENDING.load(Ordering::SeqCst) {
        thread::park();
    }
    LEFTOVERS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A temporary directory, which is removed when this is dropped.
pub struct Scratch(TempDir);

impl Scratch {
    pub fn new() -> Result<Scratch> {
        let mut leftovers = leftovers();
        let directory =
            tempfile::Builder::new().prefix("doall-").tempdir().context("cannot make a temporary directory")?;
        leftovers.directories.push(directory.path().to_owned());
        Ok(Scratch(directory))
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let mut leftovers = leftovers();
        drop(fs::remove_dir_all(self.path()));
        leftovers.directories.retain(|directory| directory != self.path());
    }
}

/// Runs a command to its end. If that takes longer than `limit`, it is stopped and has no status.
pub fn run(command: &mut Command, limit: Option<Duration>) -> io::Result<Option<ExitStatus>> {
    let start = Instant::now();
    let id = {
        let mut leftovers = leftovers();
        let child = command.spawn()?;
        let id = child.id();
        leftovers.children.insert(id, child);
        id
    };
    let outcome = loop {
        let mut leftovers = leftovers();
        let child = leftovers.children.get_mut(&id).expect("only this call removes its child");
        match child.try_wait() {
            Ok(None) if limit.is_some_and(|limit| start.elapsed() > limit) => {
                break stop(child).map(|_| None);
            }
            Ok(None) => drop(leftovers),
            ended => break ended,
        }
        // Waking costs the child little, and adds under half a percent to its time.
        thread::sleep((start.elapsed() / 250).max(Duration::from_micros(50)));
    };
    leftovers().children.remove(&id);
    outcome
}
