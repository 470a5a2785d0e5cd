// DBSCAN in many subspaces at once. gpusub/backends/portable/density.py defines the results.
//
// A point is a row in a subspace. A thread takes one, and compares it with all of that subspace's;
// the lanes of a warp mostly read the same other point at once. No list of neighbours is held.
//
// Most GPUs are 32 or 64 times as slow in double as in float. So a pair is first compared in float,
// and in double only if rounding could have changed the verdict.
//
// gather_points: copies the points out of the table, as doubles, and as floats in units of eps.
// find_cores: parents[i] = i for a core point, and -1 for any other.
// link_cores: joins neighbouring cores in a forest, always under the earlier root. So a cluster's
//   root is its first core point, in whatever order the threads run.
// label_points: the earliest root among a point's core neighbours, or -1; times 2, plus 1 for a
//   core.
// mark_near: whether each point is a neighbour of one of some targets.
//
//   values  [n][d]     origins  [d]     subspaces  [n_subspaces][k]     starts  [n_subspaces + 1]
//   rows, owners, parents, labels  [n_points]      points, rough  [n_points][k]

#include "common.cuh"

constexpr int DENSITY_THREADS = 128;

__device__ inline i64 own_item() {
  return static_cast<i64>(blockIdx.x) * DENSITY_THREADS + threadIdx.x;
}

constexpr float FLOAT_ERROR = 1.0f / (1 << 22);  // four roundings

// A thread's own point. Below `surely` a squared distance in float is near, and above `never` not.
struct Centre {
  const double* point;
  const float* rough;
  int k;
  double reach;
  float surely, never;

  __device__ Centre(const double* points, const float* roughs, i64 i, int n_dims, double limit)
      : point(points + i * n_dims), rough(roughs + i * n_dims), k(n_dims), reach(limit) {
    // A neighbour's coordinates are as large as these, and so are their rounding errors.
    float slack = FLOAT_ERROR * (k + 8);
    for (int j = 0; j < k; ++j) slack += FLOAT_ERROR * (rough[j] < 0 ? -rough[j] : rough[j]);
    surely = slack < 1 ? (1 - slack) * (1 - slack) : -1;
    never = (1 + slack) * (1 + slack);
  }

  // Any comparison with NaN is false, so a missing value or an overflow is left to the doubles.
  __device__ bool is_near(const double* points, const float* roughs, i64 other) const {
    float guess = 0;
    for (int j = 0; j < k; ++j) {
      const float gap = rough[j] - roughs[other * k + j];
      guess = fmaf(gap, gap, guess);
    }
    if (guess > never || guess < surely) return guess < surely;
    double squares = 0;
    for (int j = 0; j < k; ++j) {
      squares += (point[j] - points[other * k + j]) * (point[j] - points[other * k + j]);
    }
    return squares <= reach;
  }
};

// Volatile, as other threads move roots meanwhile. Parents only ever get earlier.
__device__ inline int root_of(const volatile int* parents, int point) {
  for (int parent = parents[point]; parent != point; parent = parents[point]) point = parent;
  return point;
}

template <typename T>
__global__ void __launch_bounds__(DENSITY_THREADS, 4)
    gather_points(const T* __restrict__ values, int d, const int* __restrict__ subspaces, int k,
                  const i64* __restrict__ rows, const int* __restrict__ owners, int n_points,
                  const double* __restrict__ origins, double scale, double* __restrict__ points,
                  float* __restrict__ rough) {
  const i64 i = own_item();
  if (i >= n_points) return;
  const int* dims = subspaces + static_cast<i64>(owners[i]) * k;
  for (int j = 0; j < k; ++j) {
    const double value = points[i * k + j] = values[rows[i] * d + dims[j]];
    rough[i * k + j] = static_cast<float>((value - origins[dims[j]]) * scale);
  }
}

__global__ void __launch_bounds__(DENSITY_THREADS, 4)
    find_cores(const double* __restrict__ points, const float* __restrict__ rough, int n_points,
               int k, double reach, const int* __restrict__ owners, const int* __restrict__ starts,
               int min_samples, int* __restrict__ parents) {
  const i64 i = own_item();
  if (i >= n_points) return;
  const Centre centre(points, rough, i, k, reach);
  int count = 0;
  for (i64 j = starts[owners[i]]; j < starts[owners[i] + 1] && count < min_samples; ++j) {
    count += centre.is_near(points, rough, j);
  }
  parents[i] = count >= min_samples ? static_cast<int>(i) : -1;
}

__global__ void __launch_bounds__(DENSITY_THREADS, 4)
    link_cores(const double* __restrict__ points, const float* __restrict__ rough, int n_points,
               int k, double reach, const int* __restrict__ owners, const int* __restrict__ starts,
               int* parents) {
  const i64 i = own_item();
  if (i >= n_points || parents[i] < 0) return;
  const Centre centre(points, rough, i, k, reach);
  int own = static_cast<int>(i);
  for (i64 j = starts[owners[i]]; j < i; ++j) {
    if (parents[j] < 0 || parents[j] == own || !centre.is_near(points, rough, j)) continue;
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
    label_points(const double* __restrict__ points, const float* __restrict__ rough, int n_points,
                 int k, double reach, const int* __restrict__ owners,
                 const int* __restrict__ starts, const int* __restrict__ parents,
                 int* __restrict__ labels) {
  const i64 i = own_item();
  if (i >= n_points) return;
  const Centre centre(points, rough, i, k, reach);
  const bool is_core = parents[i] >= 0;
  int first = is_core ? root_of(parents, static_cast<int>(i)) : -1;
  for (i64 j = starts[owners[i]]; j < starts[owners[i] + 1] && !is_core; ++j) {
    if (parents[j] < 0 || !centre.is_near(points, rough, j)) continue;
    const int root = root_of(parents, static_cast<int>(j));
    if (first < 0 || root < first) first = root;
  }
  labels[i] = 2 * first + is_core;
}

__global__ void __launch_bounds__(DENSITY_THREADS, 4)
    mark_near(const double* __restrict__ points, const float* __restrict__ rough, int n_points,
              int k, double reach, const double* __restrict__ targets,
              const float* __restrict__ rough_targets, int n_targets, u8* __restrict__ near) {
  const i64 i = own_item();
  if (i >= n_points) return;
  const Centre centre(points, rough, i, k, reach);
  bool found = false;
  for (i64 j = 0; j < n_targets && !found; ++j) {
    found = centre.is_near(targets, rough_targets, j);
  }
  near[i] = found;
}
