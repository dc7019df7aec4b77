// Presents the driver's arrays to kernels in C++.
extern "C" {
#include "driver.h"
}

#include <algorithm>
#include <array>
#include <math.h>
#include <span>
#include <string.h>
#include <vector>

// A store to a cell may alias the members, where their types agree.
template <class Cell, class Index> struct Matrix {
  Cell *cells;
  Index columns;
  Cell &operator()(Index i, Index j) { return cells[i * columns + j]; }
};

template <class Cell> std::span<Cell> view(const arguments *it, int array) {
  return {static_cast<Cell *>(it->array[array]), size_t(it->cells[array])};
}

// Vectors that start with what the arrays hold. An array that overlaps another becomes the same vector as that one.
// All that they hold in the end counts as a result.
template <class Cell> class Copies {
public:
  using Row = std::vector<Cell>;

  [[clang::optnone]] explicit Copies(const arguments *it) : it(it) {}

  [[clang::optnone]] ~Copies() {
    for (const Row &row : vectors)
      observe(row.data(), row.size());
    for (const auto &table : tables)
      for (const Row &row : table)
        observe(row.data(), row.size());
  }

  [[clang::optnone]] Row &flat(int array) {
    array = it->host[array];
    const Cell *start = static_cast<Cell *>(it->array[array]);
    vectors[array] = Row(start, start + it->cells[array]);
    // A kernel may swap a short vector with one that is a matrix under another name.
    vectors[array].resize(*std::max_element(it->cells, it->cells + ARRAYS));
    return vectors[array];
  }

  [[clang::optnone]] std::vector<Row> &rows(int array) {
    array = it->host[array] < MATRICES ? it->host[array] : array;
    tables[array].clear();
    for (long row = 0; row < it->span; row++) {
      const Cell *start = static_cast<Cell *>(it->rows[array][row]);
      tables[array].push_back(Row(start, start + it->span));
    }
    return tables[array];
  }

private:
  const arguments *it;
  Row vectors[ARRAYS];
  std::vector<Row> tables[MATRICES];
};
