//! Schedules as indented text, for people who debug doall.

use std::fmt::{self, Display, Formatter};

use super::{Mode, Schedule};

impl Display for Schedule {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.list(f, 0)
    }
}

impl Schedule {
    fn list(&self, f: &mut Formatter<'_>, indent: usize) -> fmt::Result {
        match self {
            Schedule::Sequence(parts) => parts.iter().try_for_each(|part| part.list(f, indent)),
            Schedule::Leaf(leaf) if leaf.filters.is_empty() => writeln!(f, "{:indent$}S{}", "", leaf.statement),
            Schedule::Leaf(leaf) => writeln!(f, "{:indent$}S{} where {:?}", "", leaf.statement, leaf.filters),
            Schedule::Loop(inner) => {
                let rows: Vec<String> =
                    inner.rows.iter().map(|row| format!("S{}: {:?}", row.statement, row.form)).collect();
                write!(f, "{:indent$}{:?} = [{}]", "", inner.level, rows.join(", "))?;
                if inner.tile > 1 {
                    write!(f, " / {}", inner.tile)?;
                }
                if inner.mode != Mode::Serial {
                    write!(f, " {:?}", inner.mode)?;
                }
                writeln!(f, " {:?}, about {:.0} trips, {} packs", inner.parallelism, inner.trips, inner.packs.len())?;
                inner.body.list(f, indent + 2)
            }
        }
    }
}
