//! A schedule's loops in the manner of C, for the user. Unrolling and vectorising appear as comments.

use std::cell::RefCell;

use super::bounds::Bound;
use super::error::LowerError;
use super::scan;
use super::scanned::{Scan, ScanLoop, Task};
use crate::explain::names::{Names, spell};
use crate::math::budget::Budget;
use crate::math::sets::{Affine, Constraint, Var};
use crate::model::region::{AccessId, Source, ValueId};
use crate::model::schedule::{Mode, Parallelism, Path, Schedule};
use crate::model::tree::Expr;

/// The text of the loops. The core does not know the host's operations, so a computation is `f` of what it loads.
pub(crate) fn outline(names: &Names, schedule: &Schedule, budget: &Budget) -> Result<String, LowerError> {
    let mut writer = Writer { names, paths: schedule.paths(), levels: Vec::new(), text: String::new() };
    writer.write(&scan::scan(names.kernel, schedule, None, budget)?.0, 0);
    Ok(writer.text)
}

struct Writer<'a> {
    names: &'a Names<'a>,
    paths: Vec<Path<'a>>,
    /// The loops around the part being written, with their names.
    levels: Vec<(Var, String)>,
    text: String,
}

fn tasks(scan: &Scan) -> Vec<&Task> {
    match scan {
        Scan::Run(own) => own.iter().collect(),
        other => other.children().into_iter().flat_map(tasks).collect(),
    }
}

impl Writer<'_> {
    fn line(&mut self, depth: usize, code: &str, notes: &[String]) {
        let comment = if notes.is_empty() { String::new() } else { format!("  // {}", notes.join(", ")) };
        self.text += &format!("{}{code}{comment}\n", "  ".repeat(depth));
    }

    fn write(&mut self, scan: &Scan, depth: usize) {
        match scan {
            Scan::Sequence(parts) => parts.iter().for_each(|part| self.write(part, depth)),
            Scan::Scope(_, body) => self.write(body, depth),
            Scan::Run(tasks) => tasks.iter().for_each(|task| self.write_task(task, depth)),
            Scan::Guard(guards, body) | Scan::DerivedGuard(guards, _, body) => {
                // Every task below knows how the guard's quotients are derived.
                let tests = self.tests(guards, tasks(body).first().copied());
                self.block(depth, &format!("if ({tests})"), &[], body);
            }
            Scan::Loop(inner) => {
                let (name, notes) = self.introduce(inner);
                let (lower, upper) = (self.bound(&inner.lower), self.bound(&inner.upper));
                let mut header = format!("for ({name} = {lower}; {name} <= {upper}; {name}++)");
                self.levels.push((inner.header.level, name));
                if let Some((clamps, _)) = &inner.clamps {
                    header += &format!(" if ({})", self.tests(clamps, tasks(&inner.body).first().copied()));
                }
                self.block(depth, &header, &notes, &inner.body);
                self.levels.pop();
            }
        }
    }

    fn block(&mut self, depth: usize, header: &str, notes: &[String], body: &Scan) {
        let is_one = matches!(body, Scan::Loop(_) | Scan::Guard(..) | Scan::DerivedGuard(..)) || tasks(body).len() == 1;
        self.line(depth, &format!("{header}{}", if is_one { "" } else { " {" }), notes);
        self.write(body, depth + 1);
        if !is_one {
            self.line(depth, "}", &[]);
        }
    }

    /// A loop's name, which is that of a source's counter only if it counts the same, and what is to be said of it.
    fn introduce(&self, inner: &ScanLoop) -> (String, Vec<String>) {
        let statements = tasks(&inner.body).into_iter().map(|task| task.placement.statement);
        let rows = statements.filter_map(|statement| {
            let own = self.paths.iter().filter(|path| path.leaf.statement == statement);
            let found = own.flat_map(|path| &path.loops).find(|found| found.level == inner.header.level)?;
            let row = found.row(statement);
            let counter = self.names.counter(self.names.kernel.statements[statement].site.loops[row.along?]);
            Some((counter, found.tile, self.names.in_counters(statement, &row.form)))
        });
        let rows: Vec<_> = rows.collect();
        let (stem, meaning) = match rows.last() {
            None => ("step".to_owned(), None),
            Some((counter, 1, _)) if rows.iter().all(|row| row.2.as_ref() == Some(counter)) => (counter.clone(), None),
            Some((counter, 1, form)) if rows.iter().all(|row| row.2 == *form) => {
                (format!("{counter}_new"), form.clone())
            }
            Some((counter, 1, _)) => (format!("{counter}_new"), None),
            Some((counter, tile, form)) => {
                (format!("{counter}_tile"), form.as_ref().map(|form| format!("{tile} values of {form}")))
            }
        };
        let is_free = |name: &String| self.levels.iter().all(|level| level.1 != *name);
        let name = std::iter::once(stem.clone()).chain((2..).map(|number| format!("{stem}{number}"))).find(is_free);
        let parallelism = match inner.header.parallelism {
            Parallelism::Shared => Some("shared among threads".to_owned()),
            Parallelism::Parallel => Some("parallel".to_owned()),
            Parallelism::Grid => Some("mapped to a grid of threads".to_owned()),
            Parallelism::Ordered | Parallelism::Reduction => None,
        };
        let mode = match inner.header.mode {
            Mode::Serial => None,
            Mode::Jam(copies) => Some(format!("unrolled and jammed by {copies}")),
            Mode::Vector { lanes, copies } => Some(format!("{copies} x {lanes} vector lanes")),
            Mode::Wave(lanes) => Some(format!("a wavefront of {lanes} vector lanes")),
        };
        (name.unwrap_or(stem), [meaning, parallelism, mode].into_iter().flatten().collect())
    }

    fn write_task(&mut self, task: &Task, depth: usize) {
        let kernel = self.names.kernel;
        let write = kernel.statements[task.placement.statement].write;
        let store = &kernel.region[write];
        let mut code = String::new();
        if !task.guards.is_empty() {
            code += &format!("if ({}) ", self.tests(&task.guards, Some(task)));
        }
        code += &match &task.fills {
            Some((value, cell)) => {
                let target = format!("packed{}{}", cell.temporary, self.subscripts(&cell.subscripts, task));
                format!("{target} = {};", self.value(*value, task))
            }
            None => {
                let test = store.predicate.map_or(String::new(), |test| format!("if ({}) ", self.value(test, task)));
                let value = store.stored.map_or(String::new(), |value| self.value(value, task));
                format!("{test}{} = {value};", self.access(write, task))
            }
        };
        // A store that stands for one to a scalar has the line of the loop, which comes before those of the loads.
        let accesses = kernel.statements[task.placement.statement].accesses();
        let line = accesses.map(|id| kernel.region[id].line).max().filter(|&line| line != 0 && task.fills.is_none());
        let origin = line.map(|line| format!("line {line}"));
        self.line(depth, &code, origin.as_slice());
    }

    fn value(&self, root: ValueId, task: &Task) -> String {
        let kernel = self.names.kernel;
        let (mut operands, mut seen, mut pending) = (Vec::new(), std::collections::BTreeSet::new(), vec![root]);
        while let Some(value) = pending.pop() {
            let operand = match (task.packed.iter().find(|packed| packed.0 == value), &kernel.region[value].source) {
                _ if !seen.insert(value) => continue,
                (Some((_, cell)), _) => format!("packed{}{}", cell.temporary, self.subscripts(&cell.subscripts, task)),
                (None, Source::Loaded(load)) => self.access(*load, task),
                (None, Source::Index(form)) => self.form(&task.placement.in_levels(form), Some(task)),
                (None, _) => {
                    pending.extend(kernel.operands(value).into_iter().rev());
                    continue;
                }
            };
            if value == root {
                return operand;
            }
            if !operands.contains(&operand) {
                operands.push(operand);
            }
        }
        format!("f({})", operands.join(", "))
    }

    fn access(&self, id: AccessId, task: &Task) -> String {
        let access = &self.names.kernel.region[id];
        let subscripts = match task.locals.iter().find(|local| local.0 == id) {
            Some((_, cell)) => self.subscripts(&cell.subscripts, task),
            None if access.displacement.is_some() => "[...]".to_owned(),
            None => self.subscripts(&task.placement.subscripts(self.names.kernel, id), task),
        };
        self.names.array(access.array) + &subscripts
    }

    fn subscripts(&self, forms: &[Affine], task: &Task) -> String {
        forms.iter().map(|form| format!("[{}]", self.form(form, Some(task)))).collect()
    }

    fn form(&self, form: &Affine, task: Option<&Task>) -> String {
        spell(form, |var| {
            let level = self.levels.iter().find(|level| level.0 == var);
            match (var, level, task.and_then(|task| task.placement.derivation(var))) {
                (Var::Param(number), ..) => self.names.param(number),
                (_, Some((_, name)), _) => name.clone(),
                (_, _, Some(it)) => format!("floor_div({}, {})", self.form(&it.dividend, task), it.divisor),
                _ => format!("{var:?}"),
            }
        })
    }

    fn tests(&self, guards: &[Constraint], task: Option<&Task>) -> String {
        let test = |guard: &Constraint| {
            let left = Affine::new(guard.form.terms().iter().copied().filter(|term| term.1 > 0), 0);
            let (right, relation) = (left.clone() - &guard.form, if guard.equality { "==" } else { ">=" });
            format!("{} {relation} {}", self.form(&left, task), self.form(&right, task))
        };
        guards.iter().map(test).collect::<Vec<_>>().join(" && ")
    }

    fn bound(&self, bound: &Bound) -> String {
        // Each form stands in the expression as an index, so that it can be spelled whole.
        let forms = RefCell::new(Vec::new());
        let expr = bound.expr(|form| {
            forms.borrow_mut().push(form.clone());
            Expr::Index(forms.borrow().len() as u32 - 1)
        });
        self.expr(&expr, &forms.into_inner())
    }

    fn expr(&self, expr: &Expr, forms: &[Affine]) -> String {
        let call = |name: &str, [a, b]: &[Expr; 2]| format!("{name}({}, {})", self.expr(a, forms), self.expr(b, forms));
        match expr {
            Expr::Index(number) => self.form(&forms[*number as usize], None),
            Expr::Add(pair) => match **pair {
                [Expr::Index(number), Expr::Constant(more)] => {
                    self.form(&(forms[number as usize].clone() + more), None)
                }
                _ => call("add", pair),
            },
            Expr::Min(pair) => call("min", pair),
            Expr::Max(pair) => call("max", pair),
            Expr::FloorDiv(dividend, divisor) => format!("floor_div({}, {divisor})", self.expr(dividend, forms)),
            other => other.to_string(),
        }
    }
}
