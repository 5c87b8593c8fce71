#include "projectors/slice_plan.hpp"

#include <algorithm>

#include "cpu/threads.hpp"

namespace abba::projectors {
namespace {

// A ray meets line i at pixel offset + i * slope, and is inside the image on [first, last).
struct Track {
    int sweep, first, last;
    double offset, slope, length;

    double at(int line) const { return offset + line * slope; }
};

Track trace(const Scanner& scanner, const View& view, int column) {
    double o[2], d[2];
    for (int a = 0; a < 2; ++a) {
        o[a] = view.origin[0][a] + column * view.origin[1][a];
        d[a] = view.direction[0][a] + column * view.direction[1][a];
    }
    Track track{};
    track.sweep = std::abs(d[0]) > std::abs(d[1]);
    const int along = 1 - track.sweep, across = track.sweep;
    track.slope = d[across] / d[along];
    track.offset = o[across] - o[along] * track.slope;
    track.length = std::hypot(scanner.spacing[along], track.slope * scanner.spacing[across]);

    const double lines = scanner.size[along], width = scanner.size[across];
    const double slope = std::abs(track.slope) < 1e-30 ? 1e-30 : track.slope;
    const double p = (-1 - track.offset) / slope, q = (width - track.offset) / slope;
    if (std::isfinite(p) && std::isfinite(q)) {
        track.first = int(std::clamp(std::ceil(std::min(p, q)), 0.0, lines));
        track.last = int(std::clamp(std::floor(std::max(p, q)) + 1, 0.0, lines));
    }
    return track;
}

// Fills in the bundle for these rays, and says whether they all fit in one window.
bool enclose(const Track* tracks, int rays, int window, kernels::Bundle& bundle) {
    bundle.rays = rays;
    bundle.first_line = tracks[0].first, bundle.last_line = tracks[0].last;
    for (int l = 1; l < rays; ++l) {
        bundle.first_line = std::min(bundle.first_line, tracks[l].first);
        bundle.last_line = std::max(bundle.last_line, tracks[l].last);
    }
    // Tracks are straight, so what holds on the first and the last line holds between them.
    const int ends[2] = {bundle.first_line, bundle.last_line - 1};
    double left[2];
    for (int e = 0; e < 2; ++e) {
        double right = left[e] = tracks[0].at(ends[e]);
        for (int l = 1; l < rays; ++l) {
            left[e] = std::min(left[e], tracks[l].at(ends[e]));
            right = std::max(right, tracks[l].at(ends[e]));
        }
        if (right - left[e] > window - 1.01) return false;
    }
    bundle.edge = left[0];
    bundle.edge_slope = (left[1] - left[0]) / std::max(ends[1] - ends[0], 1);
    return true;
}

template <class T>
void add_bundles(const std::vector<Track>& tracks, int64_t first_ray, int lanes, int window,
                 Sweep<T>* sweeps) {
    const int columns = int(tracks.size());
    for (int column = 0; column < columns;) {
        const Track* run = &tracks[column];
        int rays = 0;
        while (rays < lanes && column + rays < columns && run[rays].sweep == run->sweep &&
               run[rays].first < run[rays].last)
            ++rays;
        if (rays == 0) {
            ++column;
            continue;
        }
        kernels::Bundle bundle{};
        while (!enclose(run, rays, window, bundle)) --rays;
        bundle.first_ray = first_ray + column;
        Sweep<T>& sweep = sweeps[run->sweep];
        sweep.bundles.push_back(bundle);
        sweep.tracks.resize(sweep.tracks.size() + 2 * lanes);
        T* offsets = sweep.tracks.data() + sweep.tracks.size() - 2 * lanes;
        for (int l = 0; l < rays; ++l) {
            offsets[l] = T(run[l].at(bundle.first_line) - bundle.edge);
            offsets[lanes + l] = T(run[l].slope - bundle.edge_slope);
        }
        column += rays;
    }
}

}  // namespace

template <class T>
SlicePlan<T>::SlicePlan(const Scanner& scanner, int lanes, int window)
    : lengths(scanner.samples()), weights(scanner.samples()) {
    for (int s = 0; s < 2; ++s)
        sweeps[s].lines = scanner.size[1 - s], sweeps[s].width = scanner.size[s];
    const int64_t views = int64_t(scanner.views.size());
    for (auto& entries : map) entries.assign(cpu::round_up(views, lanes), T(1));

    std::vector<Track> tracks(scanner.columns);
    for (int64_t v = 0; v < views; ++v) {
        const View& view = scanner.views[v];
        const int64_t first_ray = v * scanner.columns;
        for (int column = 0; column < scanner.columns; ++column) {
            tracks[column] = trace(scanner, view, column);
            lengths[first_ray + column] = T(tracks[column].length);
            weights[first_ray + column] =
                T(scanner.sample_weight(Projection::pixel, view, column, 0));
        }
        add_bundles(tracks, first_ray, lanes, window, sweeps);
        for (int part = 0; part < 2; ++part) {
            const double* row = view.map[2 * part];
            map[3 * part][v] = T(row[3]), map[3 * part + 1][v] = T(row[0]),
                    map[3 * part + 2][v] = T(row[1]);
        }
    }
}

template struct SlicePlan<float>;
template struct SlicePlan<double>;

}  // namespace abba::projectors
