// Passes over lines of values. Those for readings have their arithmetic in the folder `rows`.
#pragma once

#include "kernels/simd.hpp"
#include "kernels/table.hpp"
#include "rows/hits.hpp"
#include "rows/readings.hpp"

namespace abba::kernels {
namespace {

void divide(const float* dark, const float* flat, const float* next_flat, float share,
            int64_t count, float* line) {
#pragma omp simd
    for (int64_t c = 0; c < count; ++c)
        line[c] = rows::transmission(line[c], dark[c], flat[c], next_flat[c], share);
}

void take_log(int64_t count, float* line) {
    for (int64_t c = 0; c < count; ++c) line[c] = rows::attenuation(line[c]);
}

bool are_finite(int64_t count, const float* line) {
    int gaps = 0;
    for (int64_t c = 0; c < count; ++c) gaps |= !rows::is_finite(line[c]);
    return !gaps;
}

int next_dip(const float* const* lines, float least, int column, int columns) {
    constexpr int stretch = 64;  // columns that are tested at once
    const float *before = lines[0], *own = lines[1], *after = lines[2];
    for (; column + stretch <= columns; column += stretch) {
        for (int c = 0; c < stretch; c += 16) __builtin_prefetch(lines[3] + column + c);
        int dips = 0;
#pragma omp simd reduction(| : dips)
        for (int c = column; c < column + stretch; ++c)
            dips |= rows::is_dip(before[c], own[c], after[c], least);
        if (dips) break;
    }
    while (column < columns && !rows::is_dip(before[column], own[column], after[column], least))
        ++column;
    return column;
}

template <int vectors>
ABBA_INLINE void sum_vectors(const float* const* lines, const float* weights, int count, int64_t at,
                             float* out) {
    Vec<float> sums[vectors] = {};
    for (int k = 0; k < count; ++k) ABBA_UNROLL
    for (int v = 0; v < vectors; ++v)
        sums[v] += weights[k] * load(lines[k] + at + v * lanes<float>);
    ABBA_UNROLL
    for (int v = 0; v < vectors; ++v) store(out + at + v * lanes<float>, sums[v]);
}

void weighted_sum(const float* const* lines, const float* weights, int count, int64_t length,
                  float* out) {
    constexpr int L = lanes<float>, several = 8;
    int64_t at = 0;
    for (; at + several * L <= length; at += several * L)
        sum_vectors<several>(lines, weights, count, at, out);
    for (; at + L <= length; at += L) sum_vectors<1>(lines, weights, count, at, out);
    // The rest goes through a vector too, so that a value rounds alike wherever it lies.
    if (at == length) return;
    Vec<float> sum{};
    for (int k = 0; k < count; ++k) {
        Vec<float> values{};
        __builtin_memcpy(&values, lines[k] + at, (length - at) * sizeof(float));
        sum += weights[k] * values;
    }
    __builtin_memcpy(out + at, &sum, (length - at) * sizeof(float));
}

// Batcher's merge exchange (Knuth, The Art of Computer Programming 3, 5.2.2) compares the same
// lines whatever their values, so each column can have a lane.
void sort_columns(float* values, int lines, int64_t stride) {
    int half = 1;
    while (2 * half < lines) half *= 2;
    for (int p = half; p > 0; p /= 2)
        for (int q = half, r = 0, distance = p; distance > 0; distance = q - p, q /= 2, r = p)
            for (int i = 0; i + distance < lines; ++i) {
                if ((i & p) != r) continue;
                float *low = values + i * stride, *high = low + distance * stride;
                ABBA_UNROLL
                for (int c = 0; c < sorted_columns; c += lanes<float>) {
                    const Vec<float> a = load(low + c), b = load(high + c);
                    store(low + c, min(a, b));
                    store(high + c, max(b, a));
                }
            }
}

constexpr RowKernels row_kernels = {divide,   take_log,     are_finite,
                                    next_dip, weighted_sum, sort_columns};

}  // namespace
}  // namespace abba::kernels
