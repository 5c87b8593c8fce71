#include "cpu/denoise.hpp"

#include <algorithm>
#include <stdexcept>

#include "cpu/dispatch.hpp"
#include "cpu/memory.hpp"
#include "cpu/threads.hpp"
#include "denoise/block.hpp"

namespace abba::cpu {
namespace {

using kernels::BlockKernels;
using std::int64_t;

constexpr int tile_shifts = 128, tile_rows = 64;  // a tile's slices then stay in the cache
constexpr int tile_slices = 128;                  // so that a volume has tasks for many threads

struct Rectangle {
    int left, top, right, bottom;  // the last two lie just beyond it
};

// The part of an area that lies within `reach` of the support. It is empty if right <= left.
Rectangle near_the_support(const Slices& slices, Rectangle area, int reach) {
    if (!slices.support) return area;
    const int left = std::max(area.left - reach, 0), top = std::max(area.top - reach, 0);
    const int right = std::min(area.right + reach, slices.width);
    Rectangle near{area.right, area.bottom, area.left, area.top};
    for (int y = top; y < std::min(area.bottom + reach, slices.height); ++y) {
        const float* row = slices.support + int64_t(y) * slices.width;
        int first = left, stop = right;
        while (first < stop && row[first] == 0) ++first;
        while (first < stop && row[stop - 1] == 0) --stop;
        if (first < stop)
            near = {std::min(near.left, first - reach), std::min(near.top, y - reach),
                    std::max(near.right, stop + reach), y + 1 + reach};
    }
    return {std::max(near.left, area.left), std::max(near.top, area.top),
            std::min(near.right, area.right), std::min(near.bottom, area.bottom)};
}

// Makes zeros of the area's pixels that are not kept, in every slice that is written.
void clear_around(const Slices& slices, Rectangle area, Rectangle kept) {
    for (float* slice : slices.out)
        for (int y = area.top; y < area.bottom; ++y) {
            float* row = slice + int64_t(y) * slices.width;
            if (y < kept.top || y >= kept.bottom) {
                std::fill(row + area.left, row + area.right, 0.f);
            } else {
                std::fill(row + area.left, row + kept.left, 0.f);
                std::fill(row + kept.right, row + area.right, 0.f);
            }
        }
}

// A rectangle of the image, through all slices. It holds the transforms of the slices that one
// layer of blocks covers, each in slot z % depth.
class Tile {
public:
    Tile(const Slices& slices, const Shrinkage& pass, const BlockKernels& kernels,
         ScratchPool& pool, Rectangle area)
        : slices_(slices),
          pass_(pass),
          kernels_(kernels),
          margin_(pass.side - 1),
          x_(area.left),
          y_(area.top),
          width_(area.right - area.left),
          height_(area.bottom - area.top),
          lanes_(active_kernels<float>().lanes),
          vectors_(int(ceil_div(width_ + margin_, lanes_))),
          rows_(height_ + 2 * margin_),
          slot_size_((tile_rows + 2 * margin_) * tile_shifts * (pass.side + 1)),
          memory_(pool, (3 * pass.depth + 1) * slot_size_) {
        for (int i = 0; i < pass.depth * pass.side * pass.side; ++i)
            limits_[i] = pass.limits[i] * denoise::limit_scale(pass.depth, pass.side, i);
    }

    void run() {
        const int depth = pass_.depth, first = slices_.first,
                  stop = first + int(slices_.out.size());
        const int first_layer = std::max(first - depth + 1, 0);
        const int last_layer = std::min(stop - 1, int(slices_.noisy.size()) - depth);
        for (int z = first_layer; z < first_layer + depth - 1; ++z) {
            enter(z);
            std::fill_n(slot(sums, z), vectors_ * rows_ * (pass_.side + 1) * lanes_, 0.f);
        }
        for (int layer = first_layer; layer <= last_layer; ++layer) {
            enter(layer + depth - 1);
            shrink(layer);
            const int finished = layer == last_layer ? stop : layer + 1;
            for (int z = std::max(layer, first); z < finished; ++z) write(z);
        }
    }

private:
    enum Part { noisy, pilot, sums };
    float* slot(Part part, int z) const {
        return memory_.data() + (1 + part * pass_.depth + z % pass_.depth) * slot_size_;
    }
    float* scratch() const { return memory_.data(); }

    void enter(int z) {
        transform(slices_.noisy[z], slot(noisy, z));
        if (!slices_.pilot.empty()) transform(slices_.pilot[z], slot(pilot, z));
    }

    // The offset in a slice of one of the tile's rows, which count from the top of its margin.
    int64_t start_of(int row) const {
        return int64_t(reflected(y_ - margin_ + row, slices_.height)) * slices_.width;
    }

    void transform(const float* slice, float* spectra) const {
        const int length = vectors_ * lanes_ + margin_, left = x_ - margin_;
        const int begin = std::max(-left, 0), end = std::min(length, slices_.width - left);
        for (int r = 0; r < rows_; ++r, spectra += pass_.side * lanes_) {
            const float *from = slice + start_of(r), *pixels = scratch();
            if (begin == 0 && end == length) {
                pixels = from + left;
            } else {
                float* to = scratch();
                for (int i = 0; i < begin; ++i) to[i] = from[reflected(left + i, slices_.width)];
                std::copy(from + (left + begin), from + (left + end), to + begin);
                for (int i = end; i < length; ++i) to[i] = from[reflected(left + i, slices_.width)];
            }
            kernels_.transform_row(pixels, pass_.scale, rows_, vectors_, spectra);
        }
    }

    // Fetches a share of the tile's rows, as they lie too far apart for the CPU to foresee them.
    void prefetch(const float* slice, int share) const {
        const int left = std::max(x_ - margin_, 0);
        const int right = std::min(x_ + width_ + margin_ + 15, slices_.width);
        for (int r = share; r < rows_; r += vectors_)
            for (int64_t start = start_of(r), x = left; x < right; x += 16)
                __builtin_prefetch(slice + start + x, 0, 2);
    }

    void shrink(int layer) const {
        const float *inputs[2][kernels::deepest_block], *levels[tile_rows + kernels::widest_block];
        float* targets[kernels::deepest_block];
        for (int z = 0; z < pass_.depth; ++z) {
            inputs[noisy][z] = slot(noisy, layer + z);
            inputs[pilot][z] = slot(pilot, layer + z);
            targets[z] = slot(sums, layer + z);
        }
        find_levels(layer, levels);
        const float* const* pilots = slices_.pilot.empty() ? nullptr : inputs[pilot];
        const kernels::BlockLayer blocks{inputs[noisy], pilots,          targets, levels,
                                         limits_,       pass_.variances, rows_};
        const std::size_t next = layer + pass_.depth, written = layer - slices_.first;
        for (int v = 0; v < vectors_; ++v) {
            if (next < slices_.noisy.size()) prefetch(slices_.noisy[next], v);
            if (next < slices_.pilot.size()) prefetch(slices_.pilot[next], v);
            if (written < slices_.out.size()) prefetch(slices_.out[written], v);
            kernels_.shrink_column(blocks, v);
        }
    }

    // For each row of blocks, the level of each: the mean over its slices, at its middle pixel.
    void find_levels(int layer, const float** levels) const {
        const auto cell = [&](int corner, int size) {
            return std::clamp(corner - margin_ + pass_.side / 2, 0, size - 1) / level_cell;
        };
        const int64_t cells_across = ceil_div(slices_.width, level_cell);
        float* row = scratch();
        for (int y = 0, before = -1; y < rows_ - margin_; ++y) {
            const int cell_y = cell(y_ + y, slices_.height);
            if (cell_y != before) {
                row += tile_shifts;
                for (int x = 0, left = -1; x < vectors_ * lanes_; ++x) {
                    const int cell_x = cell(x_ + x, slices_.width);
                    row[x] = cell_x == left ? row[x - 1]
                                            : mean_level(layer, cell_y * cells_across + cell_x);
                    left = cell_x;
                }
            }
            levels[y] = row, before = cell_y;
        }
    }

    float mean_level(int layer, int64_t cell) const {
        float total = 0;
        for (int z = 0; z < pass_.depth; ++z) total += pass_.levels[layer + z][cell];
        return total / float(pass_.depth);
    }

    void write(int z) const {
        const int row_size = (pass_.side + 1) * lanes_;
        const float unscale = 1 / pass_.scale / float(pass_.depth * pass_.side * pass_.side);
        for (int y = 0; y < height_; ++y) {
            const float* row = slot(sums, z) + (y + margin_) * row_size;
            kernels_.average_row(row, unscale, rows_, vectors_, scratch());
            float* to = slices_.out[z - slices_.first] + int64_t(y_ + y) * slices_.width + x_;
            std::copy_n(scratch(), width_, to);
        }
    }

    const Slices& slices_;
    const Shrinkage& pass_;
    const BlockKernels& kernels_;
    const int margin_, x_, y_, width_, height_, lanes_, vectors_, rows_;
    const int64_t slot_size_;
    Scratch<float> memory_;
    float limits_[kernels::deepest_block * kernels::widest_block * kernels::widest_block];
};

const BlockKernels& kernels_for(const Shrinkage& pass) {
    for (const BlockKernels& kernels : active_table().blocks)
        if (kernels.depth == pass.depth && kernels.side == pass.side) return kernels;
    throw std::invalid_argument("the denoiser has no blocks of this shape");
}

}  // namespace

void shrink(const Slices& slices, const Shrinkage& pass) {
    const BlockKernels& kernels = kernels_for(pass);
    const int margin = pass.side - 1, tile_width = tile_shifts - margin;
    const int64_t across = ceil_div(slices.width, tile_width);
    const int64_t tiles = across * ceil_div(slices.height, tile_rows);
    const int64_t count = int64_t(slices.out.size()), parts = ceil_div(count, tile_slices);
    ScratchPool pool;
    parallel_for(tiles * parts, [&](int64_t task) {
        const int x = int(task % across) * tile_width, y = int(task % tiles / across) * tile_rows;
        const Rectangle area{x, y, std::min(x + tile_width, slices.width),
                             std::min(y + tile_rows, slices.height)};
        const int64_t first = task / tiles * count / parts,
                      stop = (task / tiles + 1) * count / parts;
        Slices part = slices;
        part.first += int(first);
        part.out.assign(slices.out.begin() + first, slices.out.begin() + stop);
        // Farther away, all blocks of a pixel hold only zeros.
        const Rectangle near = near_the_support(slices, area, margin);
        clear_around(part, area, near);
        if (near.left < near.right) Tile(part, pass, kernels, pool, near).run();
    });
}

}  // namespace abba::cpu
