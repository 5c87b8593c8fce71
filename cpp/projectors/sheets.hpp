// The forward projection of a volume, for some views and a stretch of their rows.
//
// A real volume is far larger than any cache. So it is taken in bands of planes, and each band in
// tiles, and the rays of all the views cross one tile before the next is touched.
#pragma once

#include <algorithm>
#include <numeric>

#include "projectors/scanner.hpp"

namespace abba::projectors {

template <class T>
class Sheets {
public:
    // `rows` is a multiple of the kernels' lanes, and may pass the detector's end.
    Sheets(const Scanner& scanner, const kernels::Kernels<T>& kernels, const View* views,
           int view_count, int first_row, int rows)
        : scanner_(scanner),
          kernels_(kernels),
          views_(views),
          first_row_(first_row),
          rows_(rows),
          sheets_(view_count * scanner.columns),
          axes_(sheets_.size()) {
        for (int k = 0; k < int(sheets_.size()); ++k) axes_[k] = lay_out(k);
    }

    // `sums` gets `rows` values for each view and column, and has room for a vector more.
    void project(const kernels::PaddedVolume<T>& volume, T* sums) const {
        std::fill_n(sums, sheets_.size() * rows_ + kernels_.lanes, T(0));
        for (int axis = 0; axis < 2; ++axis) {
            if (std::find(axes_.begin(), axes_.end(), axis) == axes_.end()) continue;
            for (int plane = 0; plane < volume.size[axis]; plane += kernels::column_steps) {
                const std::vector<int> order = by_tile(axis, plane);
                kernels_.joseph_sheets(sheets_.data(), order.data(), int(order.size()),
                                       {axis, plane, first_row_, rows_}, volume, sums);
            }
        }
        for (int k = 0; k < int(sheets_.size()); ++k) {
            const View& view = views_[k / scanner_.columns];
            const int column = k % scanner_.columns;
            T* own = sums + int64_t(k) * rows_;
            if (axes_[k] == no_sheet) {
                kernels_.joseph_3d(view, column, first_row_,
                                   std::min(first_row_ + rows_, scanner_.rows), volume, own);
                continue;
            }
            const int axis = axes_[k];
            const double divisor[2] = {at(view.direction, column, first_row_, axis),
                                       view.direction[2][axis]};
            scanner_.scale_by_length(kernels_, view, column, first_row_, divisor, rows_, own);
        }
    }

private:
    static constexpr int no_sheet = -1, tile = 16;

    static double at(const double (*field)[3], int column, int row, int a) {
        return field[0][a] + column * field[1][a] + row * field[2][a];
    }

    // Fills in sheet k and returns its main axis, if its rays form one.
    int lay_out(int k) {
        const View& view = views_[k / scanner_.columns];
        const int column = k % scanner_.columns, last = first_row_ + rows_ - 1;
        const auto d = [&](int row, int a) { return at(view.direction, column, row, a); };
        const auto o = [&](int row, int a) { return at(view.origin, column, row, a); };
        const int axis = std::abs(d(first_row_, 0)) > std::abs(d(first_row_, 1)) ? 0 : 1;
        const int order[3] = {axis, 1 - axis, 2}, L = kernels_.lanes;
        for (const int row : {first_row_, last}) {
            // A near tie is left to the general kernel, which decides it as the transpose does.
            const double rival = std::max(std::abs(d(row, 1 - axis)), std::abs(d(row, 2)));
            if (std::abs(d(row, axis)) <= (1 + 1e-9) * rival) return no_sheet;
        }
        if (d(first_row_, axis) * d(last, axis) <= 0) return no_sheet;
        for (const int row : {first_row_, last - L + 1})
            for (const int plane : {0, scanner_.size[axis] - 1}) {
                const auto place = [&](int r, int a) {
                    return o(r, a) + (plane - o(r, axis)) * d(r, a) / d(r, axis);
                };
                const auto span = [&](int a) {
                    return std::abs(place(row + L - 1, a) - place(row, a));
                };
                if (!(span(2) < kernels::widest_sheet(L) && span(1 - axis) < kernels::widest_lean))
                    return no_sheet;
            }
        // The source may be too far away for float32, so the points are near the volume's middle.
        const double ahead = (scanner_.size[axis] / 2 - o(first_row_, axis)) / d(first_row_, axis);
        const double unit = 1 / std::abs(d(first_row_, axis));
        kernels::Sheet<T>& sheet = sheets_[k];
        sheet.upright = true;
        for (int i = 0; i < 3; ++i) {
            const int a = order[i];
            sheet.point[0][i] = T(o(0, a) + ahead * d(0, a));
            sheet.point[1][i] = T(view.origin[2][a] + ahead * view.direction[2][a]);
            sheet.direction[0][i] = T(unit * d(0, a));
            sheet.direction[1][i] = T(unit * view.direction[2][a]);
            if (i < 2 && (view.origin[2][a] != 0 || view.direction[2][a] != 0))
                sheet.upright = false;
            if (!(std::abs(sheet.point[0][i]) < 1e6)) return no_sheet;
        }
        return axis;
    }

    // The sheets that come near the band, by a counting sort.
    std::vector<int> by_tile(int axis, int first_plane) const {
        const int count = int(sheets_.size()), width = scanner_.size[1 - axis];
        const int margin = kernels::column_steps / 2 + 2 + rows_ / (kernels_.lanes - 1);
        const T plane = T(first_plane + kernels::column_steps / 2), row = T(first_row_);
        std::vector<int> tiles(count, -1), starts((width + 2 * margin) / tile + 3);
        for (int k = 0; k < count; ++k) {
            if (axes_[k] != axis) continue;
            const kernels::Sheet<T>& s = sheets_[k];
            const auto of = [&](const T(*line)[3], int i) { return line[0][i] + row * line[1][i]; };
            const T side =
                of(s.point, 1) + (plane - of(s.point, 0)) * of(s.direction, 1) / of(s.direction, 0);
            if (side > T(-margin) && side < T(width + margin))
                ++starts[(tiles[k] = int(side + T(margin)) / tile) + 1];
        }
        std::partial_sum(starts.begin(), starts.end(), starts.begin());
        std::vector<int> order(starts.back());
        for (int k = 0; k < count; ++k)
            if (tiles[k] >= 0) order[starts[tiles[k]]++] = k;
        return order;
    }

    const Scanner& scanner_;
    const kernels::Kernels<T>& kernels_;
    const View* views_;
    int first_row_, rows_;
    std::vector<kernels::Sheet<T>> sheets_;
    std::vector<int> axes_;
};

}  // namespace abba::projectors
