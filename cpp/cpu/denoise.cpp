#include "cpu/denoise.hpp"

#include <algorithm>
#include <stdexcept>

#include "cpu/dispatch.hpp"
#include "cpu/memory.hpp"
#include "cpu/threads.hpp"

namespace abba::cpu {
namespace {

using kernels::BlockKernels;
using std::int64_t;

constexpr int tile_shifts = 128, tile_rows = 64;  // a tile's slices then stay in the cache

// A rectangle of the image, through all slices. It holds the transforms of the slices that one
// layer of blocks covers, each in slot z % depth.
class Tile {
public:
    Tile(const Slices& slices, const Shrinkage& pass, const BlockKernels& kernels,
         ScratchPool& pool, int x, int y)
        : slices_(slices),
          pass_(pass),
          kernels_(kernels),
          margin_(pass.side - 1),
          x_(x),
          y_(y),
          width_(std::min(tile_shifts - margin_, slices.width - x)),
          height_(std::min(tile_rows, slices.height - y)),
          lanes_(active_kernels<float>().lanes),
          vectors_(int(ceil_div(width_ + margin_, lanes_))),
          rows_(height_ + 2 * margin_),
          slot_size_((tile_rows + 2 * margin_) * tile_shifts * (pass.side + 1)),
          memory_(pool, (3 * pass.depth + 2) * slot_size_) {}

    void run() {
        if (is_blank()) return clear();
        const int depth = pass_.depth, first = slices_.first,
                  stop = first + int(slices_.out.size());
        const int first_layer = std::max(first - depth + 1, 0);
        const int last_layer = std::min(stop - 1, int(slices_.noisy.size()) - depth);
        for (int z = first_layer; z < first_layer + depth - 1; ++z) enter(z);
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
        return memory_.data() + (2 + part * pass_.depth + z % pass_.depth) * slot_size_;
    }
    float* scratch() const { return memory_.data(); }

    // Whether no block of either pass reaches from this tile to the support.
    bool is_blank() const {
        if (!slices_.support) return false;
        const int reach = 2 * margin_, width = slices_.width;
        const int left = std::max(x_ - reach, 0), right = std::min(x_ + width_ + reach, width);
        const int bottom = std::min(y_ + height_ + reach, slices_.height);
        for (int y = std::max(y_ - reach, 0); y < bottom; ++y) {
            const float* row = slices_.support + int64_t(y) * width;
            if (std::any_of(row + left, row + right, [](float value) { return value != 0; }))
                return false;
        }
        return true;
    }

    void clear() const {
        for (float* slice : slices_.out)
            for (int y = y_; y < y_ + height_; ++y)
                std::fill_n(slice + int64_t(y) * slices_.width + x_, width_, 0.f);
    }

    void enter(int z) {
        transform(slices_.noisy[z], slot(noisy, z));
        if (!slices_.pilot.empty()) transform(slices_.pilot[z], slot(pilot, z));
        std::fill_n(slot(sums, z), vectors_ * rows_ * (pass_.side + 1) * lanes_, 0.f);
    }

    void transform(const float* slice, float* spectra) const {
        const int stride = vectors_ * lanes_ + margin_, left = x_ - margin_;
        const int begin = std::max(-left, 0), end = std::min(stride, slices_.width - left);
        const float scale = pass_.scale;
        for (int r = 0; r < rows_; ++r) {
            const float* from =
                slice + int64_t(reflected(y_ - margin_ + r, slices_.height)) * slices_.width;
            float* to = scratch() + r * stride;
            for (int i = 0; i < begin; ++i)
                to[i] = scale * from[reflected(left + i, slices_.width)];
            for (int i = begin; i < end; ++i) to[i] = scale * from[left + i];
            for (int i = end; i < stride; ++i)
                to[i] = scale * from[reflected(left + i, slices_.width)];
        }
        kernels_.transform_rows(scratch(), stride, rows_, vectors_, spectra);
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
        kernels_.shrink_layer({inputs[noisy], pilots, targets, levels, pass_.limits,
                               pass_.variances, vectors_, rows_});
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
                for (int x = 0; x < vectors_ * lanes_; ++x) {
                    const int64_t at = cell_y * cells_across + cell(x_ + x, slices_.width);
                    float total = 0;
                    for (int z = 0; z < pass_.depth; ++z) total += pass_.levels[layer + z][at];
                    row[x] = total / float(pass_.depth);
                }
            }
            levels[y] = row, before = cell_y;
        }
    }

    void write(int z) const {
        float* row = scratch() + slot_size_;
        std::fill_n(scratch(), (pass_.side + 2) * tile_shifts, 1.f);  // spare lanes read beyond
        const float unscale = 1 / pass_.scale;
        for (int y = 0; y < height_; ++y) {
            kernels_.average_rows(slot(sums, z), rows_, vectors_, y + margin_, scratch(), row);
            float* to = slices_.out[z - slices_.first] + int64_t(y_ + y) * slices_.width + x_;
            for (int x = 0; x < width_; ++x) to[x] = unscale * row[x];
        }
    }

    const Slices& slices_;
    const Shrinkage& pass_;
    const BlockKernels& kernels_;
    const int margin_, x_, y_, width_, height_, lanes_, vectors_, rows_;
    const int64_t slot_size_;
    Scratch<float> memory_;
};

const BlockKernels& kernels_for(const Shrinkage& pass) {
    for (const BlockKernels& kernels : active_table().blocks)
        if (kernels.depth == pass.depth && kernels.side == pass.side) return kernels;
    throw std::invalid_argument("the denoiser has no blocks of this shape");
}

}  // namespace

void shrink(const Slices& slices, const Shrinkage& pass) {
    const BlockKernels& kernels = kernels_for(pass);
    const int tile_width = tile_shifts - (pass.side - 1);
    const int64_t across = ceil_div(slices.width, tile_width);
    ScratchPool pool;
    parallel_for(across * ceil_div(slices.height, tile_rows), [&](int64_t tile) {
        const int x = int(tile % across) * tile_width, y = int(tile / across) * tile_rows;
        Tile(slices, pass, kernels, pool, x, y).run();
    });
}

}  // namespace abba::cpu
