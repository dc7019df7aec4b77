//! Tiling. A size of 1 moves the loop itself out among the loops over tiles.
//!
//! ```text
//! for i for j S      tile(32,8)      for I for J for (i in tile I of 32) for (j in tile J of 8) S
//! ```

use std::fmt::{self, Display};

use super::definition::{Definition, Move};
use super::state::{Arrangement, Member, Reorder, Unfit};
use super::text;

pub(super) const MOVE: Definition =
    Definition::new("tile(32,32)", "a size from 1 to 65536 for each loop to tile", |arguments| {
        let sizes: Vec<i64> =
            arguments.iter().map(|size| text::number(size, text::TILE_SIZES)).collect::<Option<_>>()?;
        (1..=Arrangement::MAX_LOOPS).contains(&sizes.len()).then(|| Move::reorder(Tile(sizes)))
    });

pub(crate) struct Tile(pub Vec<i64>);

impl Reorder for Tile {
    fn apply(&self, loops: &mut Arrangement) -> Result<(), Unfit> {
        if self.0.iter().any(|&size| size < 1) {
            return Err(Unfit::Because(format!("{self} is malformed")));
        }
        for band in loops.bands(self, Some(self.0.len()))? {
            loops.replace(&band, |old, tiles| {
                let sized = || old.iter().zip(&self.0);
                let outer = sized().map(|(member, &size)| Member::new(tiles.divide(member.index.clone(), size.into())));
                Ok(outer.chain(sized().filter(|it| *it.1 > 1).map(|it| it.0.clone())).collect())
            })?;
        }
        Ok(())
    }
}

impl Display for Tile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "tile({})", text::joined(&self.0, ","))
    }
}
