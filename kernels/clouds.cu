// Point clouds. gpusub/backends/portable/clouds.py defines the results, step for step, and
// gpusub/backends/cpu/point_tree.py the tree.
//
// nearest_points, nearest_plane: a thread takes a row, and walks the tree without a stack.
// shape_neighbourhoods, choose_regions: a thread takes a point and its neighbours.
// move_points: a thread takes a point. Only one that changes its region touches the sums.
// refit_planes: a thread takes a region.
//
//   tree     [m][4]      boxes   [2 << depth][6]    points   [n][3]   neighbours   [n][NEIGHBOURS]
//   planes   [k][4]      sums    [k][N_SUMS]        choices  [m][n_choices]
//   normals  [n][4]: the neighbourhoods' planes     covariances  [n][6]   variances  [n][3]

#include "common.cuh"

constexpr int CLOUD_THREADS = 128;
constexpr int NEIGHBOURS = 12;
constexpr int N_SUMS = 10;
constexpr double FARTHEST = 1 << 24;
constexpr double LEAST_COSINE = 0.9;
constexpr i64 NO_DISTANCE = 1ll << 62;

struct Point {
  i64 x, y, z;
};

struct Symmetric {
  double xx, xy, xz, yy, yz, zz;
};

__device__ inline i64 item() { return static_cast<i64>(blockIdx.x) * CLOUD_THREADS + threadIdx.x; }

__device__ inline Point point_at(const int* __restrict__ p) { return {p[0], p[1], p[2]}; }

__device__ inline double size_of(double value) { return value < 0 ? -value : value; }

__device__ inline i64 to_box(const int* __restrict__ box, Point p) {
  const i64 a = max(max(box[0] - p.x, p.x - box[3]), 0ll);
  const i64 b = max(max(box[1] - p.y, p.y - box[4]), 0ll);
  const i64 c = max(max(box[2] - p.z, p.z - box[5]), 0ll);
  return a * a + b * b + c * c;
}

// A bit of trail says that a node's sibling has been seen. The list is kept sorted by swaps at
// fixed places, so that it stays in registers.
template <int COUNT>
__device__ inline void walk(const int* __restrict__ tree, i64 m, const int* __restrict__ boxes,
                            int depth, Point p, int (&best)[COUNT]) {
  i64 squares[COUNT], node = 1, trail = 0, gap = 0;
#pragma unroll
  for (int at = 0; at < COUNT; ++at) squares[at] = NO_DISTANCE, best[at] = 0;
  while (true) {
    if (gap <= squares[COUNT - 1]) {
      if (node >> depth == 0) {
        const i64 left = to_box(boxes + 12 * node, p), right = to_box(boxes + 12 * node + 6, p);
        node = 2 * node + (right < left), trail *= 2, gap = min(left, right);
        continue;
      }
      const i64 leaf = node - (1ll << depth);
#pragma unroll 1
      for (i64 i = leaf * m >> depth; i < (leaf + 1) * m >> depth; ++i) {
        const i64 a = tree[4 * i] - p.x, b = tree[4 * i + 1] - p.y, c = tree[4 * i + 2] - p.z;
        i64 square = a * a + b * b + c * c;
        int number = tree[4 * i + 3];
        if (square > squares[COUNT - 1]) continue;
#pragma unroll
        for (int at = 0; at < COUNT; ++at) {
          if (square < squares[at] || (square == squares[at] && number < best[at])) {
            const i64 farther = squares[at];
            const int other = best[at];
            squares[at] = square, best[at] = number, square = farther, number = other;
          }
        }
      }
    }
    while (trail & 1) node >>= 1, trail >>= 1;
    if (node == 1) return;
    node ^= 1, trail |= 1, gap = to_box(boxes + 6 * node, p);
  }
}

__device__ inline void add_terms(Point p, i64 (&s)[N_SUMS]) {
  s[0] += 1, s[1] += p.x, s[2] += p.y, s[3] += p.z;
  s[4] += p.x * p.x, s[5] += p.x * p.y, s[6] += p.x * p.z;
  s[7] += p.y * p.y, s[8] += p.y * p.z, s[9] += p.z * p.z;
}

// Sets a plane from its points' sums, and returns their covariance.
__device__ inline Symmetric fit_plane(const i64* s, double* plane) {
  const double n = s[0], mx = s[1] / n, my = s[2] / n, mz = s[3] / n, bin = 1.0 / 12;
  const Symmetric c{s[4] / n - mx * mx + bin, s[5] / n - mx * my, s[6] / n - mx * mz,
                    s[7] / n - my * my + bin, s[8] / n - my * mz, s[9] / n - mz * mz + bin};
  Symmetric a{c.yy * c.zz - c.yz * c.yz, c.xz * c.yz - c.xy * c.zz, c.xy * c.yz - c.xz * c.yy,
              c.xx * c.zz - c.xz * c.xz, c.xy * c.xz - c.xx * c.yz, c.xx * c.yy - c.xy * c.xy};
  for (int step = 0; step < 6; ++step) {
    const double unit = 1 / (size_of(a.xx) + size_of(a.yy) + size_of(a.zz) + 1e-100);
    const double xx = a.xx * unit, xy = a.xy * unit, xz = a.xz * unit;
    const double yy = a.yy * unit, yz = a.yz * unit, zz = a.zz * unit;
    a = {xx * xx + xy * xy + xz * xz, xx * xy + xy * yy + xz * yz, xx * xz + xy * yz + xz * zz,
         xy * xy + yy * yy + yz * yz, xy * xz + yy * yz + yz * zz, xz * xz + yz * yz + zz * zz};
  }
  const double u = 0.7548776662466927, v = 0.5698402909980532;
  const double x = a.xx + a.xy * u + a.xz * v + 1e-100;
  const double y = a.xy + a.yy * u + a.yz * v, z = a.xz + a.yz * u + a.zz * v;
  const double length = sqrt(x * x + y * y + z * z);
  plane[0] = x / length, plane[1] = y / length, plane[2] = z / length;
  plane[3] = (plane[0] * s[1] + plane[1] * s[2] + plane[2] * s[3]) / n;
  return c;
}

__device__ inline double variance_along(const Symmetric& c, const double* normal) {
  const double x = normal[0], y = normal[1], z = normal[2];
  const double mixed = c.xy * x * y + c.xz * x * z + c.yz * y * z;
  return c.xx * x * x + c.yy * y * y + c.zz * z * z + 2 * mixed;
}

__device__ inline double distance_to(const double* __restrict__ plane, Point p) {
  return size_of(plane[0] * p.x + plane[1] * p.y + plane[2] * p.z - plane[3]);
}

__global__ void __launch_bounds__(CLOUD_THREADS, 2)
    nearest_points(const int* __restrict__ tree, i64 m, const int* __restrict__ boxes, int depth,
                   const int* __restrict__ points, i64 n, int* __restrict__ neighbours) {
  if (item() >= n) return;
  int best[NEIGHBOURS];
  walk(tree, m, boxes, depth, point_at(points + 3 * item()), best);
#pragma unroll
  for (int j = 0; j < NEIGHBOURS; ++j) neighbours[NEIGHBOURS * item() + j] = best[j];
}

template <typename T>
__global__ void __launch_bounds__(CLOUD_THREADS, 2)
    nearest_plane(const int* __restrict__ tree, i64 m, const int* __restrict__ boxes, int depth,
                  const T* __restrict__ values, i64 n, int d, const int* __restrict__ dims,
                  const double* __restrict__ frame, const int* __restrict__ choices, int n_choices,
                  const double* __restrict__ planes, const double* __restrict__ tolerances,
                  int* __restrict__ labels) {
  if (item() >= n) return;
  const auto on_grid = [&](int j) {
    return rint((static_cast<double>(values[item() * d + dims[j]]) - frame[j]) * frame[3]);
  };
  const double x = on_grid(0), y = on_grid(1), z = on_grid(2);
  int label = -1, nearest[1];
  if (size_of(x) <= FARTHEST && size_of(y) <= FARTHEST && size_of(z) <= FARTHEST) {
    const Point p{static_cast<i64>(x), static_cast<i64>(y), static_cast<i64>(z)};
    walk(tree, m, boxes, depth, p, nearest);
    double best = 0;
    for (int j = 0; j < n_choices; ++j) {
      const i64 k = choices[static_cast<i64>(nearest[0]) * n_choices + j];
      if (k < 0) continue;
      const double distance = distance_to(planes + 4 * k, p);
      if (distance <= tolerances[k] && (label < 0 || distance < best)) best = distance, label = k;
    }
  }
  labels[item()] = label;
}

__global__ void __launch_bounds__(CLOUD_THREADS, 2)
    shape_neighbourhoods(const int* __restrict__ points, const int* __restrict__ neighbours, i64 n,
                         double* __restrict__ normals, double* __restrict__ covariances,
                         double* __restrict__ variances) {
  const i64 i = item();
  if (i >= n) return;
  i64 sums[N_SUMS] = {};
  for (int j = 0; j < NEIGHBOURS; ++j) {
    add_terms(point_at(points + 3ll * neighbours[NEIGHBOURS * i + j]), sums);
  }
  const Symmetric c = fit_plane(sums, normals + 4 * i);
  reinterpret_cast<Symmetric*>(covariances)[i] = c;
  const double thin = variance_along(c, normals + 4 * i), middle = (c.xx + c.yy + c.zz - thin) / 2;
  const double squares =
      c.xx * c.xx + c.yy * c.yy + c.zz * c.zz + 2 * (c.xy * c.xy + c.xz * c.xz + c.yz * c.yz);
  const double half = sqrt(size_of((squares - thin * thin) / 2 - middle * middle));
  variances[3 * i] = thin, variances[3 * i + 1] = middle - half;
  variances[3 * i + 2] = middle + half;
}

__global__ void __launch_bounds__(CLOUD_THREADS, 2)
    choose_regions(const int* __restrict__ points, const int* __restrict__ neighbours, i64 n,
                   const double* __restrict__ normals, const double* __restrict__ covariances,
                   const int* __restrict__ labels, const double* __restrict__ planes,
                   const i64* __restrict__ sums, int count, const double* __restrict__ tolerances,
                   const double* __restrict__ thins, int* __restrict__ chosen) {
  const i64 i = item();
  if (i >= n) return;
  const Point p = point_at(points + 3 * i);
  const double tolerance = tolerances[i], thin = thins[i];
  double best = 0;
  int label = -1;
  for (int j = -1; j < NEIGHBOURS; ++j) {
    const i64 k = labels[j < 0 ? i : neighbours[NEIGHBOURS * i + j]];
    if (k < 0 || k == label) continue;
    const double *plane = planes + 4 * k, *normal = normals + 4 * i;
    const double distance = distance_to(plane, p);
    const double score = thin < 0 ? -distance : static_cast<double>(sums[N_SUMS * k] * count - k);
    if (distance > tolerance || (label >= 0 && score <= best)) continue;
    const double cosine = plane[0] * normal[0] + plane[1] * normal[1] + plane[2] * normal[2];
    if (thin < 0 || size_of(cosine) >= LEAST_COSINE ||
        variance_along(reinterpret_cast<const Symmetric*>(covariances)[i], plane) <= thin) {
      best = score, label = k;
    }
  }
  chosen[i] = label;
}

__global__ void __launch_bounds__(CLOUD_THREADS)
    move_points(const int* __restrict__ points, i64 n, const int* __restrict__ chosen,
                int* __restrict__ labels, i64* __restrict__ sums) {
  const i64 i = item();
  if (i >= n || labels[i] == chosen[i]) return;
  const i64 from = labels[i], to = labels[i] = chosen[i];
  u64* totals = reinterpret_cast<u64*>(sums);
  i64 terms[N_SUMS] = {};
  add_terms(point_at(points + 3 * i), terms);
#pragma unroll
  for (int j = 0; j < N_SUMS; ++j) {
    if (from >= 0) atomicAdd(totals + N_SUMS * from + j, static_cast<u64>(-terms[j]));
    if (to >= 0) atomicAdd(totals + N_SUMS * to + j, static_cast<u64>(terms[j]));
  }
}

__global__ void __launch_bounds__(CLOUD_THREADS, 2)
    refit_planes(const i64* __restrict__ sums, int count, double* __restrict__ planes) {
  const i64 k = item();
  if (k < count && sums[N_SUMS * k] >= NEIGHBOURS) fit_plane(sums + N_SUMS * k, planes + 4 * k);
}
