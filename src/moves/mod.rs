//! The vocabulary of transformations. Each move has a file, which opens with the code before and after it.
//!
//! A [`state::Rewrite`] changes what the statements are, and answers for that itself. A
//! [`state::Reorder`] changes only their order, which [`crate::check`] proves afterwards.

pub(crate) mod definition;
pub(crate) mod state;
pub(crate) mod text;

pub(crate) mod centre;
pub(crate) mod cut;
pub(crate) mod distribute;
pub(crate) mod fuse;
pub(crate) mod if_convert;
pub(crate) mod index;
pub(crate) mod jam;
pub(crate) mod join;
pub(crate) mod matrix;
pub(crate) mod on;
pub(crate) mod outer_parallel;
pub(crate) mod pack;
pub(crate) mod pair;
pub(crate) mod parallel;
pub(crate) mod partial_sums;
pub(crate) mod partition;
pub(crate) mod peel;
pub(crate) mod permute;
pub(crate) mod privatize;
pub(crate) mod reindex;
pub(crate) mod reverse;
pub(crate) mod skew;
pub(crate) mod specialize;
pub(crate) mod split;
pub(crate) mod stage;
pub(crate) mod strip;
pub(crate) mod tile;
pub(crate) mod unroll;
pub(crate) mod untile;
pub(crate) mod vector;
pub(crate) mod wave;
pub(crate) mod wavefront;

use definition::Definition;

/// Every move. The search tries rewrites in this order: those that change indices come before those that add local
/// arrays, which they could not follow.
pub(crate) const MOVES: &[Definition] = &[
    permute::MOVE,
    reverse::MOVE,
    skew::MOVE,
    matrix::MOVE,
    outer_parallel::MOVE,
    wavefront::MOVE,
    partition::MOVE,
    distribute::MOVE,
    tile::MOVE,
    parallel::MOVE,
    strip::MOVE,
    index::MOVE,
    on::MOVE,
    split::MOVE,
    fuse::MOVE,
    cut::MOVE,
    jam::MOVE,
    vector::MOVE,
    wave::MOVE,
    pack::MOVE,
    specialize::MOVE,
    partial_sums::MOVE,
    if_convert::MOVE,
    centre::MOVE,
    untile::MOVE,
    reindex::MOVE,
    join::MOVE,
    privatize::MOVE,
    unroll::MOVE,
    pair::MOVE,
    stage::MOVE,
    peel::MOVE,
];
