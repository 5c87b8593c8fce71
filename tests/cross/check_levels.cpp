// Compares every SIMD level of this CPU with the baseline, without Python, so that it can be
// cross-compiled and run under qemu-user or Wine. .ci/cross does that.
#include <cstdio>
#include <random>
#include <thread>

#include "cpu/backend.hpp"
#include "cpu/denoise.hpp"
#include "cpu/dispatch.hpp"
#include "cpu/threads.hpp"
#include "projectors/gridding.hpp"
#include "projectors/lanes.hpp"
#include "projectors/slice_projector.hpp"
#include "projectors/tiled_projector.hpp"
#include "projectors/volume_projector.hpp"
#include "solver/run.hpp"

using namespace abba;
using namespace abba::projectors;

namespace {

constexpr int views = 17, columns = 45;
constexpr double step = 0.37;  // radians between views

Scanner orbit(int rows, bool divergent) {
    std::vector<double> rays;
    for (int v = 0; v < views; ++v) {
        const double c = std::cos(step * v), s = std::sin(step * v), z = (rows - 1) / 2.0;
        const double source[9] = {18 + 90 * s, 15 - 90 * c, z};
        const double fan[9] = {-90 * s - 21 * c, 90 * c - 21 * s, -z, c, s, 0, 0, 0, 1};
        const double panel[9] = {18 - 21 * c, 15 - 21 * s, 0, c, s, 0, 0, 0, 1}, along[9] = {-s, c};
        for (const double* part : {divergent ? source : panel, divergent ? fan : along})
            rays.insert(rays.end(), part, part + 9);
    }
    return Scanner(rays.data(), views, rows, columns, {37, 31, rows}, {1, 1, 1}, divergent);
}

// Threads come and go, as they do for each slab of a stack.
template <class T>
void in_lanes(const SliceProjector& slice, const T* in, T* out) {
    constexpr int count = 4;
    for (int slab = 0; slab < 50; ++slab) {
        Lanes lanes(count);
        std::vector<std::thread> threads;
        for (int lane = 0; lane < count; ++lane)
            threads.emplace_back([&, lane] {
                lanes.enter();
                lanes.apply(lane, slice, Projection::forward, in + lane,
                            out + lane * slice.scanner.samples());
                lanes.leave();
            });
        for (std::thread& thread : threads) thread.join();
    }
}

template <class T>
void tiled(const T* in, T* out) {
    constexpr int few = 12;
    const double apart = 2 * std::acos(-1.0) / few;
    std::vector<std::array<double, 3>> sources;
    std::vector<double> places;
    for (int s = 0; s < few; ++s)
        sources.push_back({18 + 90 * std::sin(apart * s), 15 - 90 * std::cos(apart * s), 5});
    for (int v = 0; v < views; ++v) places.push_back(step * v / apart);
    const TiledProjector projector(orbit(11, true), sources, places, 16);
    const TiledProjector::Layout layout = projector.layout();
    const int64_t rows = projector.scanner.rows, columns = projector.scanner.columns;
    std::vector<T> padded(layout.size);
    const cpu::Rows<const T> given{in, {views, rows, columns}, {rows * columns, columns, 1}};
    const cpu::Rows<T> filtered{padded.data() + layout.first,
                                {views, rows, columns},
                                {layout.view_stride, 1, layout.column_stride}};
    const std::vector<T> response(61, T(1) / 120);
    cpu::RowFft(120).convolve(given, 2, response.data(), filtered);
    projector.apply(padded.data(), nullptr, out);
}

template <class T>
void gridded(const T* in, T* lines, T* image) {
    std::vector<double> steps, weights(in, in + kernels::gridding_steps * kernels::gridding_taps);
    for (int v = 0; v < views; ++v)
        steps.insert(steps.end(), {std::cos(step * v), std::sin(step * v)});
    const Gridding::Axis axis{48, std::vector<double>(37, 0.01)};
    const Gridding gridding(axis, axis, steps.data(), views, 24, weights.data());
    gridding.sample(in, lines);
    gridding.superpose(in, image);
}

// Wiener's pass and the last one. The first has a threshold, which rounding could tip.
void denoised(const float* in, float* out) {
    constexpr int depth = 6, height = 21, width = 37, pixels = height * width;
    const std::vector<float> ones(64, 1);
    cpu::Slices first{height, width, {}, {}, nullptr, 0, {}}, second = first;
    for (int z = 0; z < depth; ++z) {
        first.noisy.push_back(in + z * pixels);
        first.pilot.push_back(in + (depth + z) * pixels);
        first.out.push_back(out + z * pixels);
        second.pilot.push_back(first.out.back());
        second.out.push_back(out + (depth + z) * pixels);
    }
    second.noisy = first.noisy;
    cpu::shrink(first, {4, 4, {depth, ones.data()}, ones.data(), ones.data(), 3});
    cpu::restore(second, {0.25f, 0.5f, 0.25f}, {0.25f, 0.5f, 0.25f});
}

// One output for each kernel.
template <class T>
std::vector<std::vector<T>> outputs() {
    std::mt19937 random(1);
    std::vector<T> in(1 << 15);
    for (T& value : in) value = T(random() % 1000) / 1000;
    std::vector<std::vector<T>> results;
    const auto fresh = [&] { return results.emplace_back(in.size()).data(); };
    for (const bool divergent : {false, true}) {
        const SliceProjector slice(orbit(1, divergent));
        const VolumeProjector volume(orbit(11, divergent));
        for (const auto p :
             {Projection::forward, Projection::transpose, Projection::pixel, Projection::fbp}) {
            slice.apply(p, in.data(), fresh());
            volume.apply(p, in.data(), fresh());
            const int lanes = cpu::active_kernels<T>().stack_lanes;
            std::vector<T> others(in.size() * lanes);
            std::vector<const T*> sources;
            std::vector<T*> targets;
            for (int lane = 0; lane < lanes; ++lane) {
                sources.push_back(in.data() + lane);
                targets.push_back(lane == 3 ? fresh() : others.data() + lane * in.size());
            }
            slice.apply_stack(p, sources, targets);
        }
        in_lanes(slice, in.data(), fresh());
        const int64_t m = slice.scanner.samples(), n = slice.scanner.voxels();
        const OperatorOf A(m, n, [&](auto* x, auto* y) { slice.apply(Projection::forward, x, y); });
        const OperatorOf B(n, m, [&](auto* x, auto* y) { slice.apply(Projection::pixel, x, y); });
        Options options;
        options.lambda = 20, options.max_iterations = options.cycle = 8;
        const Problem<T> problem{{A, B, nullptr}, in.data(), nullptr, fresh()};
        cpu::Backend<T> backend;
        run(backend, problem, options, Observer<T>([](auto&, auto&) { return false; }));
    }
    tiled(in.data(), fresh());
    T* const lines = fresh();
    gridded(in.data(), lines, fresh());
    if constexpr (std::is_same_v<T, float>) denoised(in.data(), fresh());
    return results;
}

template <class T>
bool agrees(const std::string& level, double tolerance) {
    cpu::set_simd_level("baseline");
    const auto expected = outputs<T>();
    cpu::set_simd_level(level);
    const auto found = outputs<T>();
    double worst = 0, checksum = 0;  // the checksum is for comparing one CPU with another
    bool close = true;
    for (std::size_t k = 0; k < found.size(); ++k) {
        double difference = 0, size = 0;
        for (std::size_t i = 0; i < found[k].size(); ++i)
            difference += square(found[k][i] - expected[k][i]), size += square(expected[k][i]);
        checksum += std::log(size);
        worst = std::max(worst, std::sqrt(difference / size));
        close &= std::sqrt(difference / size) < tolerance;
    }
    std::printf(
        "%s, float%d: %zu outputs differ from the baseline by at most %.1e; checksum %.4f\n",
        level.c_str(), int(8 * sizeof(T)), found.size(), worst, checksum);
    return close;
}

}  // namespace

int main() {
    cpu::set_thread_count(2);
    const auto levels = cpu::simd_levels();
    bool good = levels.size() > 1;
    for (std::size_t l = 1; l < levels.size(); ++l)
        good &= agrees<float>(levels[l], 1e-3) && agrees<double>(levels[l], 1e-10);
    return !good;
}
