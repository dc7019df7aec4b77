//! What moves work on: [`Code`] while statements are rewritten, and then an [`Arrangement`] of them in loops.

mod arrangement;
mod code;
mod finish;
mod pairs;
mod rules;
mod tiles;
mod unfit;

pub(crate) use arrangement::{Arrangement, Band, Member, NestedPiece, PieceName, Reorder};
pub(crate) use code::{Code, Rewrite};
pub(crate) use finish::{Finished, Sharing};
pub(crate) use pairs::{distances, open_pairs, outline};
pub(crate) use tiles::{Tiles, spans};
pub use unfit::Unfit;
