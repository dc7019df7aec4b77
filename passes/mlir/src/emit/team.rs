//! Teams of OpenMP threads, and the arrays that are private to each thread.
//!
//! A small private array is on its thread's stack. The copies of a larger one are allocated together before any work is
//! done, so that the original loops can still run if that fails. The OpenMP dialect cannot ask for a thread's number,
//! and a pass on a function may not declare the run-time library's: so each thread draws a ticket from a counter.

use std::collections::{BTreeMap, BTreeSet};

use doall::tree::{Execution, For};
use melior::ir::Region;

use super::Emitter;
use super::code::segments;
use super::scratch::{STACK_LIMIT, Touched, reserve};
use crate::ir::{Op, Val};

/// `arith::AtomicRMWKind::addi`.
const ADD: &str = "1 : i64";

/// The private arrays that are on the heap.
pub(super) struct Pool<'c> {
    tickets: Val<'c>,
    /// The number of copies of each array, which no team exceeds.
    threads: Val<'c>,
    copies: BTreeMap<u32, Val<'c>>,
}

impl<'c> Emitter<'_, 'c> {
    /// Allocates a copy for each thread of those private arrays that do not fit its stack, and adds them to `heap`.
    pub(super) fn pool(
        &mut self,
        mut private: BTreeSet<u32>,
        room: &mut i128,
        heap: &mut Vec<Val<'c>>,
    ) -> Option<Pool<'c>> {
        let (scratch, mut own_room) = (&self.program.scratch, STACK_LIMIT);
        private.retain(|&number| {
            let array = &scratch[number as usize];
            !reserve(self.host_type(array.ty), &array.extents, &mut own_room)
        });
        private.first()?;
        let allocated = heap.len();
        let tickets = self.place(self.code.parse_type("i32"), &[], room, heap);
        let threads = match self.exist(&heap[allocated..]) {
            None => self.count_threads(tickets),
            Some(exists) => {
                self.code.open(&[]);
                let threads = self.count_threads(tickets);
                let then = self.code.close_with("scf.yield", &[threads]);
                let otherwise = self.code.yielding(|code| code.integer(1, threads.ty()));
                self.code.branch(exists, &[threads.ty()], then, Some(otherwise)).result()
            }
        };
        let count = self.code.cast(threads, self.code.index_type());
        let copies = |number: u32| {
            let array = &scratch[number as usize];
            (number, self.allocate("memref.alloc", self.host_type(array.ty), Some(count), &array.extents))
        };
        let copies: BTreeMap<u32, Val> = private.into_iter().map(copies).collect();
        heap.extend(copies.values());
        Some(Pool { tickets, threads, copies })
    }

    fn count_threads(&mut self, tickets: Val<'c>) -> Val<'c> {
        self.reset(tickets);
        self.code.open(&[]);
        let ty = self.draw(tickets).ty();
        let body = self.code.close_with("omp.terminator", &[]);
        self.team(None, body);
        self.code.op("memref.load", &[tickets], &[ty], &[]).result()
    }

    fn reset(&mut self, tickets: Val<'c>) {
        let zero = self.code.integer(0, self.code.parse_type("i32"));
        self.code.op("memref.store", &[zero, tickets], &[], &[]);
    }

    /// How many tickets were drawn before this one.
    fn draw(&mut self, tickets: Val<'c>) -> Val<'c> {
        let one = self.code.integer(1, self.code.parse_type("i32"));
        self.code.op("memref.atomic_rmw", &[one, tickets], &[one.ty()], &[("kind", ADD)]).result()
    }

    fn team(&mut self, limit: Option<Val<'c>>, body: Region<'c>) -> Op<'c> {
        let (condition, limit) = (self.threaded.as_slice(), limit.as_slice());
        let groups = segments(&[0, 0, condition.len(), limit.len(), 0, 0]);
        self.code.nest(
            "omp.parallel",
            &[condition, limit].concat(),
            &[],
            &[("operandSegmentSizes", &groups)],
            vec![body],
        )
    }

    /// Gives the running thread its own copy of each private array among those that it touches.
    fn take_copies(&mut self, touched: BTreeSet<u32>, tickets: Option<Val<'c>>) {
        let ticket = tickets.map(|tickets| self.draw(tickets));
        let ticket = ticket.map(|ticket| self.code.cast(ticket, self.code.index_type()));
        for number in touched {
            let array = &self.program.scratch[number as usize];
            let start = match self.pool.as_ref().and_then(|pool| pool.copies.get(&number)).zip(ticket) {
                Some((&copies, ticket)) => vec![copies, ticket],
                None if array.private => {
                    vec![self.allocate("memref.alloca", self.host_type(array.ty), None, &array.extents)]
                }
                None => continue,
            };
            self.scratch.insert(number, start);
        }
    }

    /// A team that shares one loop.
    pub(super) fn shared(&mut self, inner: &For) -> Op<'c> {
        let range = self.range(inner);
        let chunk = (inner.execution == Execution::SharedCyclic).then(|| self.code.index(1));
        let touched = Touched::by(&inner.body).outside_teams;
        let pool = self.pool.as_ref().filter(|pool| touched.iter().any(|number| pool.copies.contains_key(number)));
        let (tickets, limit) = pool.map(|pool| (pool.tickets, pool.threads)).unzip();
        tickets.into_iter().for_each(|tickets| self.reset(tickets));
        let outer = self.scratch.clone();

        self.code.open(&[]);
        self.take_copies(touched, tickets);
        self.code.open(&[]);
        let counter = self.code.open(&[self.code.index_type()])[0];
        self.indices.insert(inner.index, counter);
        self.steps(&inner.body);
        let body = self.code.close_with("omp.yield", &[]);
        self.code.nest("omp.loop_nest", &range, &[], &[], vec![body]);
        let nest = self.code.close();
        let groups = segments(&[0, 0, 0, 0, 0, 0, chunk.as_slice().len()]);
        // The team's end is the barrier.
        let clauses =
            [("operandSegmentSizes", &groups[..]), ("schedule_kind", "#omp<schedulekind static>"), ("nowait", "unit")];
        self.code.nest("omp.wsloop", chunk.as_slice(), &[], &clauses, vec![nest]);
        let body = self.code.close_with("omp.terminator", &[]);

        self.scratch = outer;
        self.team(limit, body)
    }
}
