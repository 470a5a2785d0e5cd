// Each column's distinct values, through a hash table. gpusub/backends/portable/categories.py
// defines the results. In both kernels a thread takes a cell.
//
// collect_values: enters each value with its first row. After the first few rows nearly every
//   value is there already, and plain reads spare the atomics.
// place_values: looks each value up again, once the host has numbered the slots.
//
//   values  [n][d]     table  [d][n_slots + 1][2], zeroed: a key, and n less its first row. A
//   column's last slot is marked if it has too many values.     numbers  [d][n_slots + 1]
//   places  [d][n]

#include "common.cuh"

constexpr int CATEGORY_THREADS = 256;
constexpr int PROBES = 256;
constexpr u64 EMPTY =
    0x8000000000000001ull;  // A key is a value's bits, flipped where these are set.

__device__ inline u64 key_of(i64 value) { return static_cast<u64>(value) ^ EMPTY; }

__device__ inline u64 key_of(double value) {
  return key_of(value == value ? __double_as_longlong(value + 0.0) : 0x7ff8000000000000ll);
}

__device__ inline u64 key_of(float value) { return key_of(static_cast<double>(value)); }

// n_slots is a power of two.
__device__ inline int slot_of(u64 key, int probe, int n_slots) {
  return (static_cast<int>((key ^ key >> 32) * 0x9e3779b97f4a7c15ull >> 40) + probe) &
         (n_slots - 1);
}

template <typename T>
__global__ void __launch_bounds__(CATEGORY_THREADS, 4)
    collect_values(const T* __restrict__ values, i64 n, int d, int n_slots, u64* table) {
  const i64 cell = static_cast<i64>(blockIdx.x) * CATEGORY_THREADS + threadIdx.x;
  if (cell >= n * d) return;
  u64* own = table + cell % d * (n_slots + 1) * 2;
  const u64 key = key_of(values[cell]), rows_left = n - cell / d;
  for (int probe = 0; probe < PROBES && key != 0 && own[2 * n_slots] == 0; ++probe) {
    u64* slot = own + 2 * slot_of(key, probe, n_slots);
    const u64 there = slot[0] != 0 ? slot[0] : atomicCAS(slot, 0ull, key);
    if (there == 0 || there == key) {
      if (rows_left > slot[1]) atomicMax(slot + 1, rows_left);
      return;
    }
  }
  own[2 * n_slots] = 1;
}

template <typename T>
__global__ void __launch_bounds__(CATEGORY_THREADS, 4)
    place_values(const T* __restrict__ values, i64 n, int d, int n_slots,
                 const u64* __restrict__ table, const int* __restrict__ numbers,
                 int* __restrict__ places) {
  const i64 cell = static_cast<i64>(blockIdx.x) * CATEGORY_THREADS + threadIdx.x;
  if (cell >= n * d) return;
  const i64 first = cell % d * (n_slots + 1);
  const u64 key = key_of(values[cell]);
  for (int probe = 0; probe < PROBES && table[2 * (first + n_slots)] == 0; ++probe) {
    const i64 slot = first + slot_of(key, probe, n_slots);
    if (table[2 * slot] == key) {
      places[cell % d * n + cell / d] = numbers[slot];
      return;
    }
  }
}
