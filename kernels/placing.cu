// Rows against a box, flats or centres, for the papers' own methods and for models of format 1.
// boxes.py, flats.py and centres.py in gpusub/backends/portable define the results.
//
// In each kernel a thread takes a row, and a warp reads each number of the model at once.
//
//   values   [n][d]            dims     [k]                   lower, upper  [k]
//   origins  [n_flats][k]      normals  [starts[n_flats]][k]  scalars  [n_flats][2]: border,
//   dimension rows     [n_listed]        weights, needs  [d][n_centres]

#include "common.cuh"

constexpr int PLACE_THREADS = 256;
constexpr double GRAIN = 211;

__device__ inline i64 own_row() {
  return static_cast<i64>(blockIdx.x) * PLACE_THREADS + threadIdx.x;
}

template <typename T>
__global__ void __launch_bounds__(PLACE_THREADS, 4)
    mark_box(const T* __restrict__ values, i64 n, int d, const int* __restrict__ dims, int k,
             const T* __restrict__ lower, const T* __restrict__ upper, u8* __restrict__ held) {
  const i64 row = own_row();
  if (row >= n) return;
  bool inside = true;
  for (int j = 0; j < k && inside; ++j) {
    const T value = values[row * d + dims[j]];
    inside = value >= lower[j] && value <= upper[j];
  }
  held[row] = inside;
}

template <typename T>
__global__ void __launch_bounds__(PLACE_THREADS, 4)
    lowest_flat(const T* __restrict__ values, i64 n, int d, const int* __restrict__ dims, int k,
                int n_flats, const double* __restrict__ origins, const int* __restrict__ starts,
                const double* __restrict__ normals, const double* __restrict__ scalars,
                int* __restrict__ labels) {
  const i64 row = own_row();
  if (row >= n) return;
  double best = 0;
  int label = -1;
  for (int f = 0; f < n_flats; ++f) {
    double squares = 0;
    for (i64 normal = starts[f]; normal < starts[f + 1]; ++normal) {
      double across = 0;
      for (int j = 0; j < k; ++j) {
        const double offset = values[row * d + dims[j]] - origins[static_cast<i64>(f) * k + j];
        across += offset * normals[normal * k + j];
      }
      squares += across * across;
    }
    const double distance = sqrt(squares),
                 rank = scalars[2 * f + 1] + rint(distance * GRAIN) / GRAIN;
    if (distance <= scalars[2 * f] && (label < 0 || rank < best)) {
      best = rank;
      label = f;
    }
  }
  labels[row] = label;
}

template <typename T>
__global__ void __launch_bounds__(PLACE_THREADS, 4)
    nearest_centre(const T* __restrict__ values, int d, const i64* __restrict__ rows, i64 n_listed,
                   int n_centres, const double* __restrict__ origin,
                   const double* __restrict__ weights, const double* __restrict__ offsets,
                   const double* __restrict__ needs, int* __restrict__ labels) {
  const i64 listed = own_row();
  if (listed >= n_listed) return;
  const T* own = values + rows[listed] * d;
  double best = 0;
  int label = -1;
  for (int c = 0; c < n_centres; ++c) {
    double score = 0;
    bool is_barred = false;
    for (i64 j = 0; j < d; ++j) {
      if (own[j] == own[j]) {
        score += (own[j] - origin[j]) * weights[j * n_centres + c];
      } else {
        is_barred |= needs[j * n_centres + c] > 0;
      }
    }
    if (!is_barred && (label < 0 || score + offsets[c] > best)) {
      best = score + offsets[c];
      label = c;
    }
  }
  labels[listed] = label;
}
