//! The classical loop transformations: which are legal, which loops they leave parallel, and how to find them.
//!
//! A transformation of a band of nested loops is a square matrix `T`. Row `k` gives the index of the new loop `k` as a
//! combination of the old indices, outermost first, so a distance `d` becomes `T * d`. (Banerjee multiplies from the
//! right, so his matrices are the transposes of these.)
//!
//! ```
//! use doall::budget::Budget;
//! use doall::matrix::Matrix;
//! use doall::transform::Distances;
//!
//! // x[i][j] = x[i - 1][j] + x[i][j - 1]
//! let distances = Distances::from_vectors(2, &[vec![1, 0], vec![0, 1]]);
//! let budget = Budget::new(100_000);
//! let wavefront = distances.wavefront(&budget)?.unwrap();
//! assert_eq!(wavefront, Matrix::from_rows([[1, 1], [1, 0]]));
//! assert_eq!(distances.parallel_loops(&wavefront, &budget)?, [false, true]);
//! # Ok::<(), doall::budget::Exhausted>(())
//! ```

mod distances;
mod distribute;
mod lattice;
mod search;

pub use distances::{Distances, Violation, combine};
pub use distribute::{Piece, distribute, graph_from_level};
pub use lattice::{Partition, Strided};
