// DBSCAN in many subspaces at once. gpusub/backends/portable/density.py defines the results.
//
// A point is a row in a subspace. A thread takes one, and compares it with all of that subspace's;
// the lanes of a warp mostly read the same other point at once. No list of neighbours is held.
//
// gather_points: copies the points out of the table, as doubles.
// find_cores: parents[i] = i for a core point, and -1 for any other.
// link_cores: joins neighbouring cores in a forest, always under the earlier root. So a cluster's
//   root is its first core point, in whatever order the threads run.
// label_points: the earliest root among a point's core neighbours, or -1; times 2, plus 1 for a
// core. mark_near: whether each point is a neighbour of one of some targets.
//
//   values  [n][d]     subspaces  [n_subspaces][k]     starts  [n_subspaces + 1]
//   rows, owners, parents, labels  [n_points]          points  [n_points][k]

#include "common.cuh"

constexpr int DENSITY_THREADS = 128;

__device__ inline i64 own_item() {
  return static_cast<i64>(blockIdx.x) * DENSITY_THREADS + threadIdx.x;
}

__device__ inline bool are_near(const double* a, const double* b, int k, double reach) {
  double squares = 0;
  for (int j = 0; j < k; ++j) squares += (a[j] - b[j]) * (a[j] - b[j]);
  return squares <= reach;
}

// Volatile, as other threads move roots meanwhile. Parents only ever get earlier.
__device__ inline int root_of(const volatile int* parents, int point) {
  for (int parent = parents[point]; parent != point; parent = parents[point]) point = parent;
  return point;
}

template <typename T>
__global__ void __launch_bounds__(DENSITY_THREADS, 4)
    gather_points(const T* __restrict__ values, int d, const int* __restrict__ subspaces, int k,
                  const i64* __restrict__ rows, const int* __restrict__ owners, int n_points,
                  double* __restrict__ points) {
  const i64 i = own_item();
  if (i >= n_points) return;
  const int* dims = subspaces + static_cast<i64>(owners[i]) * k;
  for (int j = 0; j < k; ++j) points[i * k + j] = values[rows[i] * d + dims[j]];
}

__global__ void __launch_bounds__(DENSITY_THREADS, 4)
    find_cores(const double* __restrict__ points, int n_points, int k, double reach,
               const int* __restrict__ owners, const int* __restrict__ starts, int min_samples,
               int* __restrict__ parents) {
  const i64 i = own_item();
  if (i >= n_points) return;
  int count = 0;
  for (i64 j = starts[owners[i]]; j < starts[owners[i] + 1] && count < min_samples; ++j) {
    count += are_near(points + i * k, points + j * k, k, reach);
  }
  parents[i] = count >= min_samples ? static_cast<int>(i) : -1;
}

__global__ void __launch_bounds__(DENSITY_THREADS, 4)
    link_cores(const double* __restrict__ points, int n_points, int k, double reach,
               const int* __restrict__ owners, const int* __restrict__ starts, int* parents) {
  const i64 i = own_item();
  if (i >= n_points || parents[i] < 0) return;
  int own = static_cast<int>(i);
  for (i64 j = starts[owners[i]]; j < i; ++j) {
    if (parents[j] < 0 || !are_near(points + i * k, points + j * k, k, reach)) continue;
    for (int other = static_cast<int>(j);;) {
      own = root_of(parents, own);
      other = root_of(parents, other);
      if (own == other) break;
      atomicCAS(&parents[max(own, other)], max(own, other), min(own, other));
    }
    if (parents[j] > own) atomicMin(&parents[j], own);  // which shortens the next search
  }
}

__global__ void __launch_bounds__(DENSITY_THREADS, 4)
    label_points(const double* __restrict__ points, int n_points, int k, double reach,
                 const int* __restrict__ owners, const int* __restrict__ starts,
                 const int* __restrict__ parents, int* __restrict__ labels) {
  const i64 i = own_item();
  if (i >= n_points) return;
  const bool is_core = parents[i] >= 0;
  int first = is_core ? root_of(parents, static_cast<int>(i)) : -1;
  for (i64 j = starts[owners[i]]; j < starts[owners[i] + 1] && !is_core; ++j) {
    if (parents[j] < 0 || !are_near(points + i * k, points + j * k, k, reach)) continue;
    const int root = root_of(parents, static_cast<int>(j));
    if (first < 0 || root < first) first = root;
  }
  labels[i] = 2 * first + is_core;
}

__global__ void __launch_bounds__(DENSITY_THREADS, 4)
    mark_near(const double* __restrict__ points, int n_points, int k, double reach,
              const double* __restrict__ targets, int n_targets, u8* __restrict__ near) {
  const i64 i = own_item();
  if (i >= n_points) return;
  bool found = false;
  for (i64 j = 0; j < n_targets && !found; ++j) {
    found = are_near(points + i * k, targets + j * k, k, reach);
  }
  near[i] = found;
}
